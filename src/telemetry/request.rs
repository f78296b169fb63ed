//! The attributes that the HTTP semantic conventions ask of a request's span and its duration.

use http::{HeaderMap, Method, StatusCode};
use opentelemetry::{KeyValue, Value};
use smallvec::{SmallVec, smallvec};

use crate::domain::headers::FORWARDED_PROTO;

const KNOWN_METHODS: [&str; 9] =
    ["POST", "GET", "HEAD", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"];
const OTHER_METHOD: &str = "_OTHER";

/// Both come from fixed lists, so that callers cannot add series.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RequestLabels {
    method: &'static str,
    scheme: &'static str,
}

impl RequestLabels {
    /// On a plain connection, only a trusted proxy can say that the client used TLS.
    pub fn new(
        method: &Method,
        headers: &HeaderMap,
        is_tls: bool,
        is_from_trusted_proxy: bool,
    ) -> Self {
        let forwarded = || headers.get(FORWARDED_PROTO)?.to_str().ok()?.split(',').next();
        let is_https = is_tls
            || is_from_trusted_proxy
                && forwarded().is_some_and(|scheme| scheme.trim().eq_ignore_ascii_case("https"));
        Self {
            method: KNOWN_METHODS.into_iter().find(|known| method == known).unwrap_or(OTHER_METHOD),
            scheme: if is_https { "https" } else { "http" },
        }
    }

    pub(super) fn span_name(self) -> &'static str {
        if self.method == OTHER_METHOD { "HTTP" } else { self.method }
    }

    pub(super) fn answered(self, route: Value, status: StatusCode) -> SmallVec<[KeyValue; 5]> {
        let mut attributes: SmallVec<_> = smallvec![
            KeyValue::new("http.request.method", self.method),
            KeyValue::new("http.response.status_code", i64::from(status.as_u16())),
            KeyValue::new("http.route", route),
            KeyValue::new("url.scheme", self.scheme),
        ];
        if status.is_server_error() {
            attributes.push(KeyValue::new("error.type", status.as_str().to_owned()));
        }
        attributes
    }
}
