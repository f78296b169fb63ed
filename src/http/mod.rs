//! The HTTP server. It translates to and from the outside, and knows nothing of SQL or Cedar.

mod authorize;
mod body;
mod client;
mod connection;
mod cookie;
mod credentials;
mod front;
mod health;
mod query;
mod server;
mod v1;

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    routing::{get, post},
};
use http::StatusCode;

pub use server::serve;

use crate::{
    domain::{ApiError, TrustedProxies},
    engine::Engine,
};

/// What every handler shares.
#[derive(Debug)]
pub struct App {
    pub engine: Engine,
    pub trusted_proxies: TrustedProxies,
    pub session_lifetime: Duration,
    pub max_connections: usize,
}

type State = axum::extract::State<Arc<App>>;

fn router(app: Arc<App>) -> Router {
    Router::new()
        .route("/authorize", post(authorize::routed))
        .route("/healthz", get(health::live))
        .route("/readyz", get(health::ready))
        .merge(v1::router())
        .fallback(async || ApiError::not_found())
        .method_not_allowed_fallback(async || {
            let message = "This path does not take this method.";
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message)
        })
        .with_state(app)
}
