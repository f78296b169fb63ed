//! The error that a customer sees, whichever way the request came in.

use std::fmt::Display;

use axum::response::{IntoResponse, Response};
use http::{HeaderValue, StatusCode, header};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use smol_str::SmolStr;

use super::{RateStatus, Scope, redact};

/// How much of a caller's own text an error repeats.
const MAX_ECHO_CHARS: usize = 100;

/// A refusal or failure. As a response it is `{"error": {"code", "message", "details"?}}`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, thiserror::Error)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[error("{message} ({code})")]
#[non_exhaustive]
pub struct ApiError {
    /// The HTTP status. It travels beside the JSON, not in it.
    #[serde(skip, default = "unknown_status")]
    pub status: StatusCode,
    /// A stable word for programs, such as `insufficient_scope`.
    #[cfg_attr(feature = "engine", schema(value_type = String))]
    pub code: SmolStr,
    /// A sentence for people.
    pub message: String,
    /// Facts that depend on the code.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "engine", schema(value_type = Option<Object>))]
    pub details: Option<Box<Value>>,
    /// Whole seconds for the `Retry-After` header.
    #[serde(skip)]
    pub retry_after: Option<u32>,
    /// For the `RateLimit-*` headers.
    #[serde(skip)]
    pub rate: Option<RateStatus>,
}

/// The codes that our own code branches on. The code stays text, since policies define their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    NotFound,
    Forbidden,
    SessionRequired,
    InsufficientScope,
    KeyDisabled,
    OrgSuspended,
    PlanLimitReached,
    RateLimited,
    Unavailable,
    Other,
}

fn unknown_status() -> StatusCode {
    StatusCode::SERVICE_UNAVAILABLE
}

impl ApiError {
    /// An error with no details. Anything in `message` that looks like a secret is masked.
    pub fn new(status: StatusCode, code: &str, message: impl AsRef<str>) -> Self {
        let message = redact(message.as_ref()).into_owned();
        Self { status, code: code.into(), message, details: None, retry_after: None, rate: None }
    }

    /// Adds `details`.
    #[must_use]
    pub fn with_details(self, details: Value) -> Self {
        Self { details: Some(Box::new(details)), ..self }
    }

    /// 400: the request cannot be read.
    pub fn bad_request(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", message)
    }

    /// 401: no credential, or an unknown or revoked one.
    pub fn unauthorized(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "unauthorized", message)
    }

    /// 401: the key has expired.
    pub fn expired_key() -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "expired_key", "This API key has expired.")
    }

    /// 403: refused for a reason that has no code of its own.
    pub fn forbidden(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    /// 403: a higher scope would do.
    pub fn insufficient_scope(required: Scope, actual: Scope) -> Self {
        let message = format!("This needs the {required} scope, but the credential has {actual}.");
        Self::new(StatusCode::FORBIDDEN, "insufficient_scope", message)
            .with_details(json!({ "required": required, "actual": actual }))
    }

    /// 404, in one wording, so that another organization's things look like missing ones.
    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", "No such resource.")
    }

    /// 404 that names the id, for operators, from whom nothing is hidden.
    pub fn no_such(id: impl Display) -> Self {
        let id: String = id.to_string().chars().take(MAX_ECHO_CHARS).collect();
        Self::new(StatusCode::NOT_FOUND, "not_found", format!("There is no {id}."))
    }

    /// 409: the change clashes with what is stored.
    pub fn conflict(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::CONFLICT, "conflict", message)
    }

    /// 422: `problem` continues a sentence that starts with the field's name.
    pub fn invalid(field: &str, problem: impl Display) -> Self {
        let field: String = redact(field).chars().take(MAX_ECHO_CHARS).collect();
        let message = format!("`{field}` {problem}.");
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "validation_error", message)
            .with_details(json!({ "field": field }))
    }

    /// 422, for a field or value that is not one of `accepted`.
    pub fn invalid_choice<T: AsRef<str>>(field: &str, problem: &str, accepted: &[T]) -> Self {
        let accepted: Vec<&str> = accepted.iter().map(AsRef::as_ref).collect();
        let listed = if accepted.is_empty() { "none".to_owned() } else { accepted.join(", ") };
        let mut error = Self::invalid(field, format!("{problem}; accepted: {listed}"));
        if let Some(Value::Object(details)) = error.details.as_deref_mut() {
            details.insert("accepted".to_owned(), accepted.into());
        }
        error
    }

    /// 429, with the seconds to wait.
    pub fn rate_limited(message: impl AsRef<str>, retry_after: u32) -> Self {
        let error = Self::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", message);
        Self { retry_after: Some(retry_after.max(1)), ..error }
    }

    /// 503: no trustworthy answer can be given. The cause belongs in the log, not here.
    pub fn unavailable() -> Self {
        let message = "The authorization service cannot answer right now. Try again shortly.";
        let error = Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message);
        Self { retry_after: Some(1), ..error }
    }

    #[doc(hidden)]
    pub fn kind(&self) -> ErrorKind {
        match self.code.as_str() {
            "not_found" => ErrorKind::NotFound,
            "forbidden" => ErrorKind::Forbidden,
            "session_required" => ErrorKind::SessionRequired,
            "insufficient_scope" => ErrorKind::InsufficientScope,
            "key_disabled" => ErrorKind::KeyDisabled,
            "org_suspended" => ErrorKind::OrgSuspended,
            "plan_limit_reached" => ErrorKind::PlanLimitReached,
            "rate_limited" => ErrorKind::RateLimited,
            "unavailable" => ErrorKind::Unavailable,
            _ => ErrorKind::Other,
        }
    }

    /// The field that a validation error names.
    pub fn field(&self) -> Option<&str> {
        self.details.as_ref()?.get("field")?.as_str()
    }

    /// The JSON that a response has for it.
    pub(crate) fn body(&self) -> String {
        json!({ "error": self }).to_string()
    }

    /// Its status and headers, around a `body` that equals [`Self::body`].
    pub(crate) fn response_with(&self, body: String) -> Response {
        let mut response = Response::new(body.into());
        *response.status_mut() = self.status;
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        if self.status == StatusCode::UNAUTHORIZED {
            headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        // The rest of the body is never read, so a client must not send its next request here.
        if matches!(self.status, StatusCode::PAYLOAD_TOO_LARGE | StatusCode::REQUEST_TIMEOUT) {
            headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        if self.status == StatusCode::UNSUPPORTED_MEDIA_TYPE {
            headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("gzip, deflate"));
        }
        if let Some(seconds) = self.retry_after {
            headers.insert(header::RETRY_AFTER, seconds.into());
        }
        self.rate.iter().for_each(|rate| rate.write_to(headers));
        response
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        self.response_with(self.body())
    }
}
