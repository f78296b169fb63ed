//! `/forward-auth`: a gateway asks about a request before it passes it on.

mod answer;
mod described;
mod original;

use std::sync::{LazyLock, Once};

use axum::response::Response;
use http::{HeaderMap, HeaderName, StatusCode, request::Parts};
use utoipa::OpenApi;

use super::{App, Routes, client::Client};
use crate::{
    domain::{
        ApiError,
        headers::{FORWARDED_FOR, bearer, chosen_org, sole},
    },
    engine::{Check, Credential, Verdict},
    layer::LogGate,
};
use described::Description;
pub use original::Gateway;

const SERVICE_TOKEN: HeaderName = HeaderName::from_static("x-service-token");

/// Every route takes any method, since some gateways ask with the customer's own, but is described
/// once, as a GET. The dispatcher calls [`respond`] for them itself.
pub fn description() -> Routes {
    Routes::with_openapi(Description::openapi())
}

pub async fn respond(gateway: Gateway, app: &App, client: &Client, head: &Parts) -> Response {
    match decide(gateway, app, client, head).await {
        Ok(verdict) => answer::to_verdict(gateway, &verdict),
        Err(error) => answer::refusal(gateway, error),
    }
}

async fn decide(
    gateway: Gateway,
    app: &App,
    client: &Client,
    head: &Parts,
) -> Result<Verdict, ApiError> {
    let headers = &head.headers;
    let service_token = sole(headers, SERVICE_TOKEN).and_then(|token| token.to_str().ok());
    let service =
        app.engine.authenticate_service(service_token.unwrap_or_default(), client.started);
    let service = service.await.map_err(|error| hide_gateway_fault(gateway, client, error))?;
    let action = gateway.original_request(head)?;
    warn_if_untrusted(app, client, headers);
    // Never the session cookie: a browser would attach it to another site's request as well.
    let credential = Credential::Token(bearer(headers).unwrap_or_default());
    let check = Check {
        session_org_id: chosen_org(headers),
        ip: app.trusted_proxies.client_address(client.peer, headers),
        request_id: &client.request_id,
        ..Check::new(credential, action, client.started).by(&service)
    };
    app.engine.check(&check).await.map_err(|error| hide_gateway_fault(gateway, client, error))
}

/// The gateway passes on what it is told, and a fault in its setup must not look like a bad key.
fn hide_gateway_fault(gateway: Gateway, client: &Client, error: ApiError) -> ApiError {
    static FAULTS: LazyLock<LogGate> = LazyLock::new(LogGate::default);
    let cause = match error.status {
        StatusCode::SERVICE_UNAVAILABLE => return error,
        StatusCode::UNAUTHORIZED => "its X-Service-Token is missing, unknown or revoked",
        _ => &error.message,
    };
    if FAULTS.is_open() {
        let (peer, request_id) = (client.peer, &*client.request_id);
        tracing::error!(?gateway, %peer, request_id, "answering 503 to a gateway: {cause}");
    }
    ApiError::unavailable()
}

fn warn_if_untrusted(app: &App, client: &Client, headers: &HeaderMap) {
    static WARNED: Once = Once::new();
    if !app.trusted_proxies.contains(client.peer) && headers.contains_key(FORWARDED_FOR) {
        WARNED.call_once(|| {
            tracing::warn!(
                peer = %client.peer,
                "a gateway is not in --trusted-proxies, so its own address counts as the customer's"
            );
        });
    }
}
