//! Reads request bodies within their limits, and says exactly what is wrong with bad JSON.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use futures_util::future::poll_immediate;
use http::StatusCode;
use http_body_util::BodyExt;
use hyper::body::Body;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use super::{App, body_budget::Sender, coding::decode};
use crate::domain::ApiError;

pub const MAX_BODY_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const GZIP_MAGIC: &[u8] = b"\x1F\x8B";

/// A JSON object, whatever the `Content-Type` says: people paste curl lines that leave it out.
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, ApiError> {
        parse_json(&RawBody::from_request(request, app).await?.0).map(Self)
    }
}

/// A whole body, with any compression undone.
pub struct RawBody(pub Bytes);

impl FromRequest<Arc<App>> for RawBody {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, ApiError> {
        let (head, body) = request.into_parts();
        let body = receive_body(app, Sender::Public, body, MAX_BODY_BYTES).await?;
        decode(&head.headers, body, MAX_BODY_BYTES).map(Self)
    }
}

/// The bytes as they were sent. After an error, the rest of them is left unread.
pub async fn receive_body(
    app: &App,
    sender: Sender,
    body: impl Body<Data = Bytes>,
    limit: usize,
) -> Result<Bytes, ApiError> {
    let too_large = || {
        let message = format!("The body is larger than the limit of {limit} bytes.");
        ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "payload_too_large", message)
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let reading = async {
        let mut body = pin!(body);
        let mut whole = Vec::new();
        let mut share = app.body_budget.share(sender);
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| ApiError::bad_request("The body was cut short."))?;
            let Ok(data) = frame.into_data() else { continue };
            if whole.len() + data.len() > limit {
                return Err(too_large());
            }
            if whole.is_empty() && body.is_end_stream() {
                return Ok(data);
            }
            whole.extend_from_slice(&data);
            if !body.is_end_stream() && !share.grow_to(whole.capacity()) {
                app.engine.stats().shed.add(1);
                return Err(ApiError::unavailable());
            }
        }
        Ok(whole.into())
    };
    let mut reading = pin!(reading);
    // Most bodies come with their head, and need no timer.
    if let Some(read) = poll_immediate(&mut reading).await {
        return read;
    }
    Box::pin(tokio::time::timeout(BODY_TIMEOUT, reading)).await.unwrap_or_else(|_| {
        let message = format!("The body did not arrive within {} s.", BODY_TIMEOUT.as_secs());
        Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, "request_timeout", message))
    })
}

/// A 400 if `bytes` is not JSON, and a 422 that names the field if it is not a `T`.
pub fn parse_json<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, ApiError> {
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii_start();
    // Serde would also take a list for a struct, field by field.
    if bytes.starts_with(b"{")
        && let Ok(value) = serde_json::from_slice(bytes)
    {
        return Ok(value);
    }
    match serde_json::from_slice(bytes) {
        Ok(Value::Object(_)) => {
            let deserializer = &mut serde_json::Deserializer::from_slice(bytes);
            serde_path_to_error::deserialize(deserializer).map_err(|error| explain(&error))
        }
        Ok(_) => Err(ApiError::invalid("body", "must be a JSON object")),
        Err(_) if bytes.starts_with(GZIP_MAGIC) => Err(ApiError::bad_request(
            "The body is not JSON. It looks like gzip, which needs `Content-Encoding: gzip`.",
        )),
        Err(error) => {
            Err(ApiError::bad_request(format!("The body is not JSON in UTF-8: {error}.")))
        }
    }
}

/// Rewords serde's message. The value is never repeated, since it may be a password.
fn explain(error: &serde_path_to_error::Error<serde_json::Error>) -> ApiError {
    let (path, message) = (error.path().to_string(), error.inner().to_string());
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    let expected = message.rsplit_once(", expected ").map_or("", |(_, expected)| expected);
    let choices: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    let inner_field = || {
        let name = message.split('`').nth(1).unwrap_or_default();
        if path == "." { name.to_owned() } else { format!("{path}.{name}") }
    };
    let mut words = message.split([' ', ':']);
    match (words.next(), words.next()) {
        (Some("unknown"), Some("field")) => {
            ApiError::invalid_choice(&path, "is not a known field", &choices)
        }
        (Some("unknown"), Some("variant")) => {
            ApiError::invalid_choice(&path, "is not a known value", &choices)
        }
        (Some("missing"), Some("field")) => ApiError::invalid(&inner_field(), "is required"),
        (Some("duplicate"), Some("field")) => ApiError::invalid(&inner_field(), "is given twice"),
        (Some("invalid"), _) => ApiError::invalid(&path, format!("must be {}", plain(expected))),
        (Some("expected"), _) => ApiError::invalid(&path, "must be a string"),
        _ => ApiError::invalid(&path, message),
    }
}

fn plain(expected: &str) -> &str {
    match expected {
        "a sequence" => "a list",
        "a boolean" => "true or false",
        "i64" => "a whole number",
        "u32" | "u64" | "usize" => "a whole number, not negative",
        _ if expected == "a map" || expected.starts_with("struct") => "an object",
        _ => expected,
    }
}

/// For a body that may be left out. Generated clients send `null` for that.
pub fn parse_optional_json<T: DeserializeOwned + Default>(body: &[u8]) -> Result<T, ApiError> {
    match body.trim_ascii() {
        b"" | b"null" => Ok(T::default()),
        _ => parse_json(body),
    }
}

pub struct OptionalJsonBody<T>(pub T);

impl<T: DeserializeOwned + Default> FromRequest<Arc<App>> for OptionalJsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, ApiError> {
        parse_optional_json(&RawBody::from_request(request, app).await?.0).map(Self)
    }
}
