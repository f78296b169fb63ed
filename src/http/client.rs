//! What is known of a request before any of it is trusted: its peer, its id and when it came.

use std::{
    net::IpAddr,
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use axum::extract::FromRequestParts;
use http::{HeaderMap, HeaderName, request::Parts};
use smol_str::SmolStr;

use super::App;
use crate::{
    domain::{ApiError, random_text, redact},
    engine::Origin,
};

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_REQUEST_ID_BYTES: usize = 200;

#[derive(Debug, Clone)]
pub struct Client {
    pub peer: IpAddr,
    /// The caller's own `X-Request-Id` if it is fit to repeat and to log, else a new one.
    pub request_id: SmolStr,
    pub started: Instant,
}

impl Client {
    pub fn new(peer: IpAddr, headers: &HeaderMap) -> Self {
        let given = header_text(headers, REQUEST_ID)
            .filter(|id| (1..=MAX_REQUEST_ID_BYTES).contains(&id.len()) && redact(id) == *id);
        let request_id = given.map_or_else(new_request_id, SmolStr::new);
        Self { peer: peer.to_canonical(), request_id, started: Instant::now() }
    }

    pub fn origin(&self, app: &App, headers: &HeaderMap) -> Origin {
        let ip = app.trusted_proxies.client_address(self.peer, headers);
        Origin { ip, request_id: self.request_id.clone() }
    }
}

impl<S: Sync> FromRequestParts<S> for Client {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parts.extensions.get().cloned().ok_or_else(ApiError::unavailable)
    }
}

/// A random part for the process and a count for the request: unique, and cheap to make.
pub fn new_request_id() -> SmolStr {
    static PROCESS: LazyLock<String> = LazyLock::new(|| format!("req_{}", random_text(9)));
    static COUNT: AtomicU64 = AtomicU64::new(0);
    smol_str::format_smolstr!("{}{:x}", *PROCESS, COUNT.fetch_add(1, Relaxed))
}

pub fn header_text(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
