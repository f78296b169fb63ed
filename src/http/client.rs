//! What is known of a request before any of it is trusted: its peer, its id and when it came.

use std::{net::IpAddr, time::Instant};

use axum::extract::FromRequestParts;
use http::{HeaderMap, request::Parts};
use smol_str::SmolStr;

use super::App;
pub use crate::domain::headers::{REQUEST_ID, new_request_id};
use crate::{
    domain::{ApiError, headers::request_id},
    engine::Origin,
};

#[derive(Debug, Clone)]
pub struct Client {
    pub peer: IpAddr,
    /// The caller's own `X-Request-Id` if it is fit to repeat and to log, else a new one.
    pub request_id: SmolStr,
    pub started: Instant,
}

impl Client {
    pub fn new(peer: IpAddr, headers: &HeaderMap) -> Self {
        Self { peer: peer.to_canonical(), request_id: request_id(headers), started: Instant::now() }
    }

    pub fn origin(&self, app: &App, headers: &HeaderMap) -> Origin {
        let ip = app.trusted_proxies.client_address(self.peer, headers);
        Origin { ip, request_id: self.request_id.clone(), ..Origin::default() }
    }
}

impl<S: Sync> FromRequestParts<S> for Client {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parts.extensions.get().cloned().ok_or_else(ApiError::unavailable)
    }
}

pub fn header_text(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
