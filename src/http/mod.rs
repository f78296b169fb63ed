//! The HTTP server. It translates to and from the outside, and knows nothing of SQL or Cedar.

mod admin;
mod audit_csv;
mod audit_query;
mod authorize;
mod authzen;
mod batch;
mod body;
mod body_budget;
mod client;
mod coding;
mod connection;
mod cookie;
mod credentials;
mod dashboard;
mod dispatcher;
mod forward_auth;
mod health;
mod key_query;
mod metrics;
mod openapi;
mod public_url;
mod query;
mod scanning;
mod server;
mod tls;
mod v1;
mod verdict_body;

use std::{sync::Arc, time::Duration};

use axum::Router;
use http::StatusCode;
use tokio_util::sync::CancellationToken;
use utoipa_axum::{router::OpenApiRouter, routes};

pub use body_budget::BodyBudget;
pub use dashboard::Links;
pub use public_url::PublicUrl;
pub use scanning::{Scanning, ScanningOptions};
pub use server::serve;
pub use tls::{Tls, TlsOptions};

use crate::{
    domain::{ApiError, TrustedProxies},
    engine::Engine,
    telemetry::Telemetry,
};

/// What every handler shares.
#[derive(Debug)]
pub struct App {
    pub engine: Engine,
    pub telemetry: Arc<Telemetry>,
    pub trusted_proxies: TrustedProxies,
    pub public_url: Option<PublicUrl>,
    pub links: Links,
    pub scanning: Option<Scanning>,
    pub tls: Option<Arc<Tls>>,
    pub session_lifetime: Duration,
    pub max_connections: usize,
    pub idle_timeout: Duration,
    pub body_budget: BodyBudget,
    /// Cancelled once the server is told to stop, which may be a while before it does.
    pub stopping: CancellationToken,
}

type State = axum::extract::State<Arc<App>>;
/// Routes that `/openapi.json` describes.
type Routes = OpenApiRouter<Arc<App>>;

fn router(app: Arc<App>) -> Router {
    let described = Routes::default()
        .routes(routes!(authorize::routed))
        .routes(routes!(batch::answer))
        .routes(routes!(health::live))
        .routes(routes!(health::ready))
        .routes(routes!(metrics::scrape))
        .routes(routes!(scanning::github))
        .merge(forward_auth::description())
        .merge(v1::router(&app))
        .merge(admin::router())
        .merge(authzen::router());
    openapi::describe(described)
        .merge(dashboard::router(&app))
        .fallback(async || ApiError::not_found())
        .method_not_allowed_fallback(async || {
            let message = "This path does not take this method.";
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message)
        })
        .with_state(app)
}
