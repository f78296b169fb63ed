//! The JSON that goes to `/authorize` and comes back. Only a complete allow is an allow.

use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::SmolStr;

use crate::{
    domain::{ApiError, Obligations, Principal, redact},
    layer::inquiry::{Allow, Inquiry, Target},
};

#[derive(Serialize)]
struct Question<'a> {
    token: &'a str,
    #[serde(flatten)]
    ask: ActionRef<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    org_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target_org_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    session_org_id: Option<&'a str>,
    context: Map<String, Value>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum ActionRef<'a> {
    Name { action: &'a str },
    Route { method: &'a str, path: &'a str },
}

/// A decision, or the body of an HTTP error. Fields that a newer server adds are ignored.
#[derive(Deserialize)]
struct Answer {
    allowed: Option<bool>,
    action: Option<SmolStr>,
    principal: Option<Principal>,
    obligations: Option<Obligations>,
    status: Option<u16>,
    error: Option<ApiError>,
    #[serde(default)]
    stale: bool,
}

pub fn write_question(inquiry: &Inquiry) -> serde_json::Result<Vec<u8>> {
    let mut context = inquiry.facts.as_ref().map(|facts| facts.context.clone()).unwrap_or_default();
    if let Some(ip) = inquiry.ip.filter(|_| context.get("ip").is_none_or(Value::is_null)) {
        context.insert("ip".to_owned(), ip.to_string().into());
    }
    serde_json::to_vec(&Question {
        token: inquiry.token(),
        ask: match &inquiry.target {
            Target::Action(action) => ActionRef::Name { action },
            Target::Route(method, uri) => {
                ActionRef::Route { method: method.as_str(), path: uri.path() }
            }
        },
        org_id: inquiry.fact(|facts| &facts.org_id),
        key_id: inquiry.fact(|facts| &facts.key_id),
        target_org_id: inquiry.fact(|facts| &facts.target_org_id),
        session_org_id: inquiry.session_org_id.as_deref(),
        context,
    })
}

/// The outer error is for the log, the inner one for the customer.
pub fn read_answer(status: StatusCode, body: &[u8]) -> Result<Result<Allow, ApiError>, String> {
    let answer = serde_json::from_slice::<Answer>(body).ok();
    match status {
        StatusCode::OK => {
            answer.and_then(Answer::decision).ok_or_else(|| "the answer is no decision".to_owned())
        }
        StatusCode::UNAUTHORIZED => Err("the service token is unknown or revoked".to_owned()),
        _ => Err(match answer.and_then(|answer| answer.error) {
            Some(error) => format!("HTTP {status}: {:?}", redact(&error.message)),
            None => format!("HTTP {status}"),
        }),
    }
}

impl Answer {
    fn decision(self) -> Option<Result<Allow, ApiError>> {
        if self.allowed? {
            return Some(Ok(Allow {
                action: self.action?,
                principal: self.principal?,
                obligations: self.obligations?,
                is_stale: self.stale,
            }));
        }
        let status = StatusCode::from_u16(self.status?).ok();
        let status = status.filter(|code| code.is_client_error() || code.is_server_error())?;
        // A decision does not say how long to wait, and these statuses promise a `Retry-After`.
        let may_retry =
            matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE);
        Some(Err(ApiError { status, retry_after: may_retry.then_some(1), ..self.error? }))
    }
}
