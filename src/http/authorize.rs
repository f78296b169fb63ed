//! `POST /authorize`: a service asks about one of its requests.

use std::{borrow::Cow, fmt, net::IpAddr, time::Duration};

use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header};
use hyper::body::Body;
use serde::{Deserialize, Deserializer, de};
use serde_json::{Map, Value};

use super::{
    App, State,
    body::{MAX_BODY_BYTES, parse_json, receive_body},
    body_budget::Sender,
    client::Client,
    coding::decode,
    credentials::{bearer, chosen_org},
    verdict_body::{VerdictBody, write_verdict},
};
use crate::{
    domain::{Again, ApiError, ResourceRef, parse_address},
    engine::{ActionRef, CallingService, Check, Credential, Verdict},
    store::Service,
};

/// A string that is not copied out of the body unless it holds escapes.
#[derive(Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// A customer's request. Give `action`, or `method` and `path`.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
#[schema(as = Question)]
pub struct CheckBody<'a> {
    /// The customer's key or session token, bare or as `Bearer …`. Without one it is a denial.
    #[schema(value_type = Option<String>, examples("sn_test_…"))]
    token: Option<Text<'a>>,
    /// An action of the Cedar schema.
    #[schema(value_type = Option<String>, examples("emails:send"))]
    action: Option<Text<'a>>,
    /// The method of the customer's request.
    #[schema(value_type = Option<String>)]
    method: Option<Text<'a>>,
    /// Its path, which the route table turns into an action.
    #[schema(value_type = Option<String>)]
    path: Option<Text<'a>>,
    /// The owner of the thing acted on; by default the credential's own organization.
    #[schema(value_type = Option<String>)]
    org_id: Option<Text<'a>>,
    /// The key acted on, unless `path` names it.
    #[schema(value_type = Option<String>)]
    key_id: Option<Text<'a>>,
    /// Your own thing that is acted on, for policies that read its attributes.
    resource: Option<Box<ResourceRef>>,
    /// Where a session acts: the customer's `X-Org-Id`.
    #[schema(value_type = Option<String>)]
    session_org_id: Option<Text<'a>>,
    /// Where a transfer would move the key.
    #[schema(value_type = Option<String>)]
    target_org_id: Option<Text<'a>>,
    /// `ip`, `domain_verified`, `from_domain`, `checks_domains` and any other field that the Cedar schema declares.
    #[schema(value_type = Option<Object>)]
    context: Option<Context<'a>>,
    /// Set it when you ask again about a request that was allowed, so that it counts once.
    again: Option<Again>,
    /// With `again`: how long ago you sent the first check. A denial needs it to give back what that spent.
    age_ms: Option<u32>,
}

/// `ip` has a field of its own, so that the usual context allocates no map.
struct Context<'a> {
    ip: Option<Text<'a>>,
    others: Option<Box<Map<String, Value>>>,
}

/// By hand, since `#[serde(flatten)]` would copy each of the other fields twice.
impl<'de: 'a, 'a> Deserialize<'de> for Context<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ContextVisitor)
    }
}

struct ContextVisitor;

impl<'de> de::Visitor<'de> for ContextVisitor {
    type Value = Context<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut fields: A) -> Result<Context<'de>, A::Error> {
        let (mut ip, mut others) = (None, None::<Box<Map<_, _>>>);
        while let Some(Text(name)) = fields.next_key()? {
            if name != "ip" {
                others.get_or_insert_default().insert(name.into_owned(), fields.next_value()?);
            } else if ip.is_none() {
                ip = Some(fields.next_value()?);
            } else {
                return Err(de::Error::duplicate_field("ip"));
            }
        }
        Ok(Context { ip: ip.flatten(), others })
    }
}

/// Decide on a customer's request
///
/// A decision, either way, is a 200. A 401 is about the service token, never about the customer.
#[utoipa::path(
    post, path = "/authorize", operation_id = "authorize", tag = "Authorize",
    security(("service_token" = [])),
    request_body = CheckBody,
    responses((status = 200, description = "The decision.", body = VerdictBody)),
)]
pub async fn routed(app: State, client: Client, request: Request) -> Result<Response, ApiError> {
    answer(&app, &client, request).await
}

pub async fn answer(
    app: &App,
    client: &Client,
    request: Request<impl Body<Data = Bytes>>,
) -> Result<Response, ApiError> {
    let (head, body) = request.into_parts();
    let (service, json) = match receive(app, client, &head.headers, body, MAX_BODY_BYTES).await {
        Ok(received) => received,
        Err(refusal) => return Ok(*refusal),
    };
    let verdict = decide(app, client, &head.headers, &service, &json).await?;
    let mut json = Vec::with_capacity(512);
    write_verdict(&verdict, &mut json)?;
    Ok(json_response(json))
}

/// The service that asks, and its body.
pub async fn receive<B: Body<Data = Bytes>>(
    app: &App,
    client: &Client,
    headers: &HeaderMap,
    body: B,
    limit: usize,
) -> Result<(CallingService, Bytes), Box<Response>> {
    let service_token = bearer(headers).unwrap_or_default();
    let service = app.engine.authenticate_service(service_token, client.started).await;
    let (sender, limit) =
        if service.is_ok() { (Sender::Service, limit) } else { (Sender::Public, MAX_BODY_BYTES) };
    // Read even if the service token is refused: an unread body would close the connection.
    match receive_body(app, sender, body, limit).await {
        Ok(body) => (service.and_then(|service| Ok((service, decode(headers, body, limit)?))))
            .map_err(|error| Box::new(error.into_response())),
        Err(error) => {
            let error = service.err().unwrap_or(error);
            Err(Box::new(([(header::CONNECTION, "close")], error).into_response()))
        }
    }
}

pub async fn decide(
    app: &App,
    client: &Client,
    headers: &HeaderMap,
    service: &Service,
    json: &[u8],
) -> Result<Verdict, ApiError> {
    let body: CheckBody<'_> = parse_json(json)?;
    let credential = Credential::Token(text(&body.token).unwrap_or_default());
    let check = Check {
        org_id: text(&body.org_id),
        key_id: text(&body.key_id),
        resource: body.resource.as_deref(),
        session_org_id: text(&body.session_org_id)
            .filter(|id| !id.is_empty())
            .or_else(|| chosen_org(headers)),
        target_org_id: text(&body.target_org_id),
        ip: body.ip()?,
        context: body.context.as_ref().and_then(|context| context.others.as_deref()),
        again: body.again,
        age: body.age_ms.map(|millis| Duration::from_millis(millis.into())),
        request_id: &client.request_id,
        ..Check::new(credential, body.action()?, client.started).by(service)
    };
    app.engine.check(&check).await
}

impl CheckBody<'_> {
    fn action(&self) -> Result<ActionRef<'_>, ApiError> {
        let (field, problem) = match (text(&self.action), text(&self.method), text(&self.path)) {
            (Some(action), None, None) => return Ok(ActionRef::Name(action)),
            (None, Some(method), Some(path)) => return Ok(ActionRef::Route { method, path }),
            (Some(_), ..) => ("action", "cannot be given together with `method` or `path`"),
            (None, None, None) => ("action", "is required, or else `method` and `path`"),
            (None, None, Some(_)) => ("method", "is required with `path`"),
            (None, Some(_), None) => ("path", "is required with `method`"),
        };
        Err(ApiError::invalid(field, problem))
    }

    fn ip(&self) -> Result<Option<IpAddr>, ApiError> {
        let address = self.context.as_ref().and_then(|context| text(&context.ip));
        let address = address.map(parse_address).transpose();
        address.map_err(|problem| ApiError::invalid("context.ip", problem))
    }
}

fn text<'a>(field: &'a Option<Text<'_>>) -> Option<&'a str> {
    field.as_ref().map(|text| &*text.0)
}

pub fn json_response(json: Vec<u8>) -> Response {
    let mut response = Response::new(json.into());
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}
