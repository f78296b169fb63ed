//! The JSON that goes to `/authorize` and comes back. Only a complete allow is an allow.

use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::SmolStr;

use crate::{
    domain::{Again, ApiError, Obligations, Principal, RateStatus, ResourceRef, redact},
    layer::check::{Action, Allow, Failure, OwnedCheck},
};

#[derive(Serialize)]
struct CheckBody<'a> {
    token: &'a str,
    #[serde(flatten)]
    action: ActionRef<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    org_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target_org_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    session_org_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<&'a ResourceRef>,
    #[serde(skip_serializing_if = "Option::is_none")]
    again: Option<Again>,
    #[serde(skip_serializing_if = "Option::is_none")]
    age_ms: Option<u32>,
    context: Map<String, Value>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum ActionRef<'a> {
    Name { action: &'a str },
    Route { method: &'a str, path: &'a str },
}

/// A verdict, or the body of an HTTP error. Fields that a newer server adds are ignored.
#[derive(Deserialize)]
struct VerdictBody {
    allowed: Option<bool>,
    action: Option<SmolStr>,
    principal: Option<Principal>,
    obligations: Option<Obligations>,
    status: Option<u16>,
    error: Option<ApiError>,
    #[serde(default)]
    stale: bool,
    rate_limit: Option<RateStatus>,
}

pub fn write_check(check: &OwnedCheck) -> serde_json::Result<Vec<u8>> {
    let mut context = check.facts.as_ref().map(|facts| facts.context.clone()).unwrap_or_default();
    if let Some(ip) = check.ip.filter(|_| context.get("ip").is_none_or(Value::is_null)) {
        context.insert("ip".to_owned(), ip.to_string().into());
    }
    if check.checks_domains {
        context.insert("checks_domains".to_owned(), true.into());
    }
    serde_json::to_vec(&CheckBody {
        token: check.token(),
        action: match &check.action {
            Action::Name(action) => ActionRef::Name { action },
            Action::Route(method, uri) => {
                ActionRef::Route { method: method.as_str(), path: uri.path() }
            }
        },
        org_id: check.fact(|facts| &facts.org_id),
        key_id: check.fact(|facts| &facts.key_id),
        target_org_id: check.fact(|facts| &facts.target_org_id),
        session_org_id: check.session_org_id.as_deref(),
        resource: check.resource(),
        again: check.again,
        age_ms: check.age().and_then(|age| age.as_millis().try_into().ok()),
        context,
    })
}

pub fn read_verdict(status: StatusCode, body: &[u8]) -> Result<Allow, Failure> {
    let body = serde_json::from_slice::<VerdictBody>(body).ok();
    Err(Failure::Fault(match status {
        StatusCode::OK => match body.and_then(VerdictBody::outcome) {
            Some(outcome) => return outcome.map_err(Failure::Denied),
            None => "the answer is no decision".to_owned(),
        },
        StatusCode::UNAUTHORIZED => "the service token is unknown or revoked".to_owned(),
        _ => match body.and_then(|body| body.error) {
            Some(error) => format!("HTTP {status}: {:?}", redact(&error.message)),
            None => format!("HTTP {status}"),
        },
    }))
}

impl VerdictBody {
    fn outcome(self) -> Option<Result<Allow, ApiError>> {
        if self.allowed? {
            return Some(Ok(Allow {
                action: self.action?,
                principal: self.principal?,
                obligations: self.obligations?,
                is_stale: self.stale,
                rate: self.rate_limit,
            }));
        }
        let status = StatusCode::from_u16(self.status?).ok();
        let status = status.filter(|code| code.is_client_error() || code.is_server_error())?;
        // These statuses promise a `Retry-After`, and only a rate limit says how long to wait.
        let may_retry =
            matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE);
        let retry_after = may_retry.then(|| self.rate_limit.map_or(1, |rate| rate.reset));
        Some(Err(ApiError { status, retry_after, rate: self.rate_limit, ..self.error? }))
    }
}
