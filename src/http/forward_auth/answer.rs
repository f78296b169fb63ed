//! A verdict as a gateway needs it: in the status and the headers.

use std::fmt::Write;

use axum::response::Response;
use http::{HeaderName, HeaderValue};

use super::Gateway;
use crate::{domain::ApiError, engine::Verdict};

const PRINCIPAL_ID: HeaderName = HeaderName::from_static("x-sendry-principal-id");
const ORG_ID: HeaderName = HeaderName::from_static("x-sendry-org-id");
const SCOPE: HeaderName = HeaderName::from_static("x-sendry-scope");
const MODE: HeaderName = HeaderName::from_static("x-sendry-mode");
const DELIVERY: HeaderName = HeaderName::from_static("x-sendry-delivery");
const VERIFY_DOMAIN: HeaderName = HeaderName::from_static("x-sendry-verify-domain");
const OBLIGATIONS: HeaderName = HeaderName::from_static("x-sendry-obligations");
const STALE: HeaderName = HeaderName::from_static("x-sendry-stale");
const STATUS: HeaderName = HeaderName::from_static("x-sendry-status");
const ERROR: HeaderName = HeaderName::from_static("x-sendry-error");
/// With those that are added later.
const MAX_HEADERS: usize = 14;

pub fn to_verdict(gateway: Gateway, verdict: &Verdict) -> Response {
    let response = verdict.decision.json().and_then(|kept| match &verdict.decision.outcome {
        Ok(_) => allowance(verdict, &kept.outcome),
        Err(error) => Ok(denial(gateway, error, format!(r#"{{"error":{}}}"#, kept.outcome))),
    });
    let mut response = response.unwrap_or_else(|error| refusal(gateway, error));
    verdict.rate.iter().for_each(|rate| rate.write_to(response.headers_mut()));
    response.headers_mut().insert(STALE, flag(verdict.stale));
    response
}

/// Every header is always set, so that a gateway that copies it overwrites the customer's own.
fn allowance(verdict: &Verdict, obligations_json: &str) -> Result<Response, ApiError> {
    let (principal, obligations) = verdict.outcome()?;
    let word = HeaderValue::from_static;
    let headers = [
        (PRINCIPAL_ID, text(&principal.id)?),
        (ORG_ID, text(principal.org_id.as_str())?),
        (SCOPE, word(principal.scope.as_str())),
        (MODE, word(principal.mode.as_str())),
        (DELIVERY, word(obligations.delivery.as_str())),
        (VERIFY_DOMAIN, flag(obligations.verify_domain)),
        (OBLIGATIONS, ascii_json(obligations_json)?),
    ];
    let mut response = Response::default();
    response.headers_mut().reserve(MAX_HEADERS);
    response.headers_mut().extend(headers);
    Ok(response)
}

pub fn refusal(gateway: Gateway, error: ApiError) -> Response {
    denial(gateway, &error, error.body())
}

/// nginx drops the body and most statuses, so for it both are repeated in headers.
fn denial(gateway: Gateway, error: &ApiError, body: String) -> Response {
    let repeated = (gateway == Gateway::Nginx).then(|| ascii_json(&body));
    let mut response = error.response_with(body);
    if let Some(Ok(body)) = repeated {
        response.headers_mut().extend([(STATUS, error.status.as_u16().into()), (ERROR, body)]);
    }
    response
}

fn flag(is_set: bool) -> HeaderValue {
    HeaderValue::from_static(if is_set { "true" } else { "false" })
}

fn text(value: &str) -> Result<HeaderValue, ApiError> {
    HeaderValue::from_str(value).map_err(|_| ApiError::unavailable())
}

/// JSON with `\u` escapes for all that a header cannot safely hold.
fn ascii_json(json: &str) -> Result<HeaderValue, ApiError> {
    if let Some(Ok(value)) = json.is_ascii().then(|| HeaderValue::from_str(json)) {
        return Ok(value);
    }
    let mut ascii = String::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => ascii.push(byte.into()),
            _ => _ = write!(ascii, "\\u{unit:04x}"),
        }
    }
    text(&ascii)
}
