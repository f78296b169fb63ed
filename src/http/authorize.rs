//! `POST /authorize`: a service asks about one of its requests.

use std::borrow::Cow;

use axum::{extract::Request, response::Response};
use bytes::Bytes;
use http::{HeaderValue, header};
use hyper::body::Body;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::SmolStr;

use super::{
    App, State,
    body::{MAX_BODY_BYTES, parse_json, read_body},
    client::Client,
    credentials::{bearer, chosen_org},
};
use crate::{
    domain::{ApiError, Obligations, Principal, Verdict},
    engine::{Ask, Check, Credential},
};

/// A string that is not copied out of the body unless it holds escapes.
#[derive(Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
struct Question<'a> {
    token: Option<Text<'a>>,
    action: Option<Text<'a>>,
    method: Option<Text<'a>>,
    path: Option<Text<'a>>,
    org_id: Option<Text<'a>>,
    key_id: Option<Text<'a>>,
    session_org_id: Option<Text<'a>>,
    target_org_id: Option<Text<'a>>,
    context: Option<Map<String, Value>>,
}

#[derive(Serialize)]
struct Answer<'a> {
    allowed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    action: Option<&'a str>,
    #[serde(flatten)]
    outcome: Outcome<'a>,
    policies: &'a [SmolStr],
    policy_version: &'a str,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    stale: bool,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Outcome<'a> {
    Allowed { principal: &'a Principal, obligations: &'a Obligations },
    Denied { status: u16, error: &'a ApiError },
}

pub async fn routed(app: State, client: Client, request: Request) -> Result<Response, ApiError> {
    answer(&app, &client, request).await
}

pub async fn answer(
    app: &App,
    client: &Client,
    request: Request<impl Body<Data = Bytes>>,
) -> Result<Response, ApiError> {
    let (head, body) = request.into_parts();
    let service_token = bearer(&head.headers).unwrap_or_default();
    app.engine.authenticate_service(service_token, client.started).await?;
    let body = read_body(body, MAX_BODY_BYTES).await?;
    let question: Question<'_> = parse_json(&body)?;
    let credential = Credential::Token(text(&question.token).unwrap_or_default());
    let check = Check {
        org_id: text(&question.org_id),
        key_id: text(&question.key_id),
        session_org_id: text(&question.session_org_id).or_else(|| chosen_org(&head.headers)),
        target_org_id: text(&question.target_org_id),
        context: question.context.as_ref(),
        request_id: &client.request_id,
        ..Check::new(credential, question.ask()?, client.started)
    };
    render(&app.engine.check(&check).await?)
}

impl Question<'_> {
    fn ask(&self) -> Result<Ask<'_>, ApiError> {
        let (field, problem) = match (text(&self.action), text(&self.method), text(&self.path)) {
            (Some(action), None, None) => return Ok(Ask::Action(action)),
            (None, Some(method), Some(path)) => return Ok(Ask::Route { method, path }),
            (Some(_), ..) => ("action", "cannot be given together with `method` or `path`"),
            (None, None, None) => ("action", "is required, or else `method` and `path`"),
            (None, None, Some(_)) => ("method", "is required with `path`"),
            (None, Some(_), None) => ("path", "is required with `method`"),
        };
        Err(ApiError::invalid(field, problem))
    }
}

fn text<'a>(field: &'a Option<Text<'_>>) -> Option<&'a str> {
    field.as_ref().map(|text| &*text.0)
}

fn render(verdict: &Verdict) -> Result<Response, ApiError> {
    let outcome = match (&verdict.decision.outcome, &verdict.principal) {
        (Ok(obligations), Some(principal)) => Outcome::Allowed { principal, obligations },
        (Ok(_), None) => return Err(ApiError::unavailable()),
        (Err(error), _) => Outcome::Denied { status: error.status.as_u16(), error },
    };
    let answer = Answer {
        allowed: verdict.is_allowed(),
        action: verdict.action.as_deref(),
        outcome,
        policies: &verdict.decision.policies,
        policy_version: &verdict.policy_version,
        stale: verdict.stale,
    };
    let mut json = Vec::with_capacity(512);
    serde_json::to_writer(&mut json, &answer).map_err(|_| ApiError::unavailable())?;
    let mut response = Response::new(json.into());
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    Ok(response)
}
