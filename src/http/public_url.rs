//! The address under which this server is known.

use std::str::FromStr;

use http::{HeaderMap, header, uri::Authority};
use url::Url;

use super::{App, client::header_text};
use crate::domain::{ApiError, InvalidValue};

/// Where clients reach this server, with no trailing slash.
#[derive(Debug, Clone)]
pub struct PublicUrl(String);

impl FromStr for PublicUrl {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && !url.authority().contains('@')
                && url.query().or(url.fragment()).is_none()
        };
        let url = Url::parse(text).ok().filter(is_plain).ok_or_else(|| {
            let problem =
                "must be a URL such as https://authz.example.com, with no user, query or fragment";
            InvalidValue(problem.to_owned())
        })?;
        Ok(Self(url.as_str().trim_end_matches('/').to_owned()))
    }
}

impl PublicUrl {
    /// The URL that the client says it used. A false claim misleads only the claimant, since the
    /// answer may not be cached.
    fn of_request(headers: &HeaderMap) -> Option<Self> {
        let host: Authority = header_text(headers, header::HOST)?.parse().ok()?;
        let forwarded = header_text(headers, "x-forwarded-proto").unwrap_or_default();
        let is_https = forwarded.to_ascii_lowercase().starts_with("https");
        format!("{}://{host}", if is_https { "https" } else { "http" }).parse().ok()
    }
}

impl App {
    /// `--public-url`, else where this request was sent.
    pub(super) fn base_url(&self, headers: &HeaderMap) -> Result<String, ApiError> {
        let base = self.public_url.clone().or_else(|| PublicUrl::of_request(headers));
        base.map(|PublicUrl(base)| base)
            .ok_or_else(|| ApiError::bad_request("The Host header is missing or not valid."))
    }
}
