//! The session cookie, and the guard against other sites making use of it.

use std::time::Duration;

use cookie::{Cookie, SameSite};
use http::{HeaderMap, HeaderValue, Method, header};

use super::client::header_text;
use crate::domain::ApiError;

pub const SESSION: &str = "sendry_session";

/// A name comes more than once when a parent domain or another path has set it too.
pub fn read_all<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> {
    let lines = headers.get_all(header::COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    // Pair by pair, so that another program's odd cookie on this host does not hide ours.
    let cookies = pairs.filter_map(|pair| Cookie::parse(str::from_utf8(pair).ok()?).ok());
    cookies.filter(move |cookie| cookie.name() == name).filter_map(|cookie| cookie.value_raw())
}

/// A `Set-Cookie` value. With no lifetime left, it removes the cookie.
pub fn write(
    request: &HeaderMap,
    name: &str,
    value: &str,
    lifetime: Duration,
) -> Result<HeaderValue, ApiError> {
    let cookie = Cookie::build((name, value))
        .path("/")
        .http_only(true)
        .same_site(SameSite::Lax)
        .secure(is_https(request))
        .max_age(lifetime.try_into().unwrap_or_default());
    let mut value: HeaderValue = cookie.to_string().parse().map_err(|_| ApiError::unavailable())?;
    value.set_sensitive(true);
    Ok(value)
}

/// Believed from anyone: a false claim only makes the claimant's own cookie stricter.
pub fn is_https(request: &HeaderMap) -> bool {
    let starts = |name, prefix: &str| {
        header_text(request, name).is_some_and(|text| text.to_ascii_lowercase().starts_with(prefix))
    };
    let forwarded = header_text(request, header::FORWARDED).unwrap_or_default().replace('"', "");
    starts("x-forwarded-proto", "https")
        || starts("origin", "https://")
        || forwarded.split([',', ';']).any(|pair| pair.trim().eq_ignore_ascii_case("proto=https"))
}

/// Refuses a change that rests on the cookie, unless it shows that no other site sent it.
pub fn require_same_origin(method: &Method, headers: &HeaderMap) -> Result<(), ApiError> {
    // With neither header, the request must be of a kind that no page can send to another site.
    let needs_preflight = || {
        let content_type = header_text(headers, header::CONTENT_TYPE).unwrap_or_default();
        method != Method::POST || content_type.to_ascii_lowercase().starts_with("application/json")
    };
    if method.is_safe() || is_same_origin(headers).unwrap_or_else(needs_preflight) {
        return Ok(());
    }
    Err(cross_site())
}

/// Refuses a sign-in from another site's page, which would plant that site's choice of session.
pub fn refuse_other_origins(headers: &HeaderMap) -> Result<(), ApiError> {
    if is_same_origin(headers) == Some(false) { Err(cross_site()) } else { Ok(()) }
}

/// What the browser says of the request's source, if it says anything.
fn is_same_origin(headers: &HeaderMap) -> Option<bool> {
    if let Some(site) = headers.get("sec-fetch-site") {
        return Some(site == "same-origin" || site == "none");
    }
    let source = headers.get(header::ORIGIN).or(headers.get(header::REFERER))?;
    let source = source.to_str().ok().and_then(|url| url.split('/').nth(2));
    let hosts = source.zip(header_text(headers, header::HOST));
    Some(hosts.is_some_and(|(source, host)| source.eq_ignore_ascii_case(host)))
}

fn cross_site() -> ApiError {
    ApiError::forbidden(
        "This request may have come from another site. Send it from this one, or use the \
         Authorization header instead of the cookie.",
    )
}
