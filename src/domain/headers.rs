//! Reads a customer's headers, in one way for the server, the gateways and the layer.

use std::cell::Cell;

use http::{HeaderMap, HeaderName, HeaderValue, header};
use smol_str::{SmolStr, format_smolstr};

use super::{bearer_token, random_text, redact};

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
pub const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
const ORG_ID: HeaderName = HeaderName::from_static("x-org-id");
const MAX_REQUEST_ID_BYTES: usize = 200;
/// Far more than any credential or id has.
const MAX_VALUE_BYTES: usize = 1024;

/// The value of a header that was sent once. With two, servers could differ on which counts.
pub fn sole(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&HeaderValue> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none())
}

/// The token of the one `Authorization` header that is meant for this service.
pub fn bearer(headers: &HeaderMap) -> Option<&str> {
    bearer_in(authorization(headers)?)
}

/// The one `Authorization` header that is meant for this service. Of two, neither counts.
pub fn authorization(headers: &HeaderMap) -> Option<&HeaderValue> {
    let mut ours = authorizations(headers);
    ours.next().filter(|_| ours.next().is_none())
}

/// The `Authorization` headers, without those of other software, such as a proxy's sign-in.
pub fn authorizations(headers: &HeaderMap) -> impl Iterator<Item = &HeaderValue> {
    headers.get_all(header::AUTHORIZATION).into_iter().filter(|value| !is_foreign(value))
}

/// Another scheme, or a JSON Web Token. A garbled attempt at our own credential is not foreign:
/// its sender must get a 401, not the rights of a cookie that came along.
fn is_foreign(authorization: &HeaderValue) -> bool {
    let words = authorization.as_bytes().split(u8::is_ascii_whitespace);
    let mut words = words.filter(|word| !word.is_empty());
    if words.clone().any(|word| word.starts_with(b"sn_")) {
        return false;
    }
    match (words.next(), words.next()) {
        (Some(scheme), Some(token)) if scheme.eq_ignore_ascii_case(b"bearer") => {
            token.starts_with(b"eyJ") && token.contains(&b'.')
        }
        (Some(_), None) => false,
        (Some(_), Some(_)) | (None, _) => true,
    }
}

pub fn bearer_in(authorization: &HeaderValue) -> Option<&str> {
    bearer_token(short_text(authorization)?)
}

/// Where a session asks to act. A value that cannot be read names no organization, not the first.
pub fn chosen_org(headers: &HeaderMap) -> Option<&str> {
    Some(short_text(headers.get(ORG_ID)?).unwrap_or("?")).filter(|id| !id.is_empty())
}

/// The caller's own `X-Request-Id` if it is fit to repeat and to log, else a new one.
pub fn request_id(headers: &HeaderMap) -> SmolStr {
    let given = headers.get(REQUEST_ID).and_then(short_text);
    given
        .filter(|id| (1..=MAX_REQUEST_ID_BYTES).contains(&id.len()) && redact(id) == *id)
        .map_or_else(new_request_id, SmolStr::new)
}

/// A random part for the thread and a count for the request: unique, and shared with no other core.
pub fn new_request_id() -> SmolStr {
    thread_local! {
        static THREAD: (String, Cell<u64>) = (format!("req_{}", random_text(9)), Cell::new(0));
    }
    THREAD.with(|(prefix, count)| format_smolstr!("{prefix}{:x}", count.replace(count.get() + 1)))
}

fn short_text(value: &HeaderValue) -> Option<&str> {
    Some(value).filter(|value| value.len() <= MAX_VALUE_BYTES)?.to_str().ok()
}
