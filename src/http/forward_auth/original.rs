//! Where each gateway says what the customer asked for.

use http::{HeaderMap, HeaderName, request::Parts};

use crate::{
    domain::{ApiError, headers::sole},
    engine::ActionRef,
};

const ENVOY_PREFIX: &str = "/forward-auth/envoy";
/// The headers of the method and the path, each also as people write it.
static ORIGINAL: [(HeaderName, &str); 2] = [
    (HeaderName::from_static("x-original-method"), "X-Original-Method"),
    (HeaderName::from_static("x-original-uri"), "X-Original-URI"),
];
static FORWARDED: [(HeaderName, &str); 2] = [
    (HeaderName::from_static("x-forwarded-method"), "X-Forwarded-Method"),
    (HeaderName::from_static("x-forwarded-uri"), "X-Forwarded-Uri"),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gateway {
    Nginx,
    Caddy,
    Traefik,
    Envoy,
}

impl Gateway {
    /// The one that asks at `path`, with the pattern of its route.
    pub fn at(path: &str) -> Option<(Self, &'static str)> {
        Some(match path.strip_prefix("/forward-auth/")? {
            "nginx" => (Self::Nginx, "/forward-auth/nginx"),
            "caddy" => (Self::Caddy, "/forward-auth/caddy"),
            "traefik" => (Self::Traefik, "/forward-auth/traefik"),
            "envoy/" => (Self::Envoy, "/forward-auth/envoy/"),
            rest if rest.starts_with("envoy/") => (Self::Envoy, "/forward-auth/envoy/{*path}"),
            _ => return None,
        })
    }

    /// Reads only what this gateway sets. The headers of the others could be the customer's.
    pub fn original_request(self, head: &Parts) -> Result<ActionRef<'_>, ApiError> {
        let [method, uri] = match self {
            Self::Nginx => &ORIGINAL,
            Self::Caddy | Self::Traefik => &FORWARDED,
            Self::Envoy => {
                // Not axum's `Path`, which would decode the escapes that make a path ambiguous.
                let path = head.uri.path().strip_prefix(ENVOY_PREFIX).unwrap_or_default();
                return Ok(ActionRef::Route { method: head.method.as_str(), path });
            }
        };
        let (method, uri) = (required(&head.headers, method)?, required(&head.headers, uri)?);
        // The query is ignored, so it may hold any bytes.
        let path = uri.split(|&byte| byte == b'?').next().unwrap_or_default();
        let text = |bytes| {
            str::from_utf8(bytes)
                .map_err(|_| ApiError::bad_request("The method and path must be text in UTF-8."))
        };
        Ok(ActionRef::Route { method: text(method)?, path: text(path)? })
    }
}

fn required<'a>(
    headers: &'a HeaderMap,
    (header, name): &(HeaderName, &str),
) -> Result<&'a [u8], ApiError> {
    let value = sole(headers, header).filter(|value| !value.is_empty());
    let missing = || ApiError::bad_request(format!("The gateway must send {name} exactly once."));
    value.map(|value| value.as_bytes()).ok_or_else(missing)
}
