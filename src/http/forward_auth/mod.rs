//! `/forward-auth`: a gateway asks about a request before it passes it on.

mod answer;
mod described;
mod original;

use std::sync::{LazyLock, Once};

use axum::{extract::Request, response::Response, routing::any};
use http::{HeaderMap, HeaderName, StatusCode, request::Parts};
use utoipa::OpenApi;

use super::{App, Routes, State, client::Client};
use crate::{
    domain::{
        ApiError, Verdict,
        headers::{bearer, chosen_org, sole},
    },
    engine::{Check, Credential},
    layer::LogGate,
};
use described::{Answers, Customer, Forwarded, Original};
use original::Gateway;

const SERVICE_TOKEN: HeaderName = HeaderName::from_static("x-service-token");

#[derive(OpenApi)]
#[openapi(paths(nginx, caddy, traefik, envoy))]
struct Description;

/// Every route takes any method, since some gateways ask with the customer's own. `routes!` can
/// say neither that nor `{*path}`, so each is described once, as a GET.
pub fn router() -> Routes {
    Routes::with_openapi(Description::openapi())
        .route("/forward-auth/nginx", any(nginx))
        .route("/forward-auth/caddy", any(caddy))
        .route("/forward-auth/traefik", any(traefik))
        .route("/forward-auth/envoy/", any(envoy))
        .route("/forward-auth/envoy/{*path}", any(envoy))
}

/// Decide on a request that nginx holds
///
/// For `auth_request`, which drops the body and most statuses. So an error also has them in the
/// headers `X-Sendry-Error` and `X-Sendry-Status`.
#[utoipa::path(
    get, path = "/forward-auth/nginx", operation_id = "forward_auth_nginx", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(Original, Customer),
    responses(Answers),
)]
async fn nginx(app: State, client: Client, request: Request) -> Response {
    respond(Gateway::Nginx, &app, &client, request).await
}

/// Decide on a request that Caddy holds
///
/// For `forward_auth`.
#[utoipa::path(
    get, path = "/forward-auth/caddy", operation_id = "forward_auth_caddy", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(Forwarded, Customer),
    responses(Answers),
)]
async fn caddy(app: State, client: Client, request: Request) -> Response {
    respond(Gateway::Caddy, &app, &client, request).await
}

/// Decide on a request that Traefik holds
///
/// For the `forwardAuth` middleware.
#[utoipa::path(
    get, path = "/forward-auth/traefik", operation_id = "forward_auth_traefik", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(Forwarded, Customer),
    responses(Answers),
)]
async fn traefik(app: State, client: Client, request: Request) -> Response {
    respond(Gateway::Traefik, &app, &client, request).await
}

/// Decide on a request that Envoy holds
///
/// For the `ext_authz` filter. It takes any method, which counts as the customer's.
#[utoipa::path(
    get, path = "/forward-auth/envoy/{path}", operation_id = "forward_auth_envoy", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(("path" = String, Path, description = "The customer's path, slashes included."), Customer),
    responses(Answers),
)]
async fn envoy(app: State, client: Client, request: Request) -> Response {
    respond(Gateway::Envoy, &app, &client, request).await
}

async fn respond(gateway: Gateway, app: &App, client: &Client, request: Request) -> Response {
    let (head, _) = request.into_parts();
    match decide(gateway, app, client, &head).await {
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
    if !app.trusted_proxies.contains(client.peer) && headers.contains_key("x-forwarded-for") {
        WARNED.call_once(|| {
            tracing::warn!(
                peer = %client.peer,
                "a gateway is not in --trusted-proxies, so its own address counts as the customer's"
            );
        });
    }
}
