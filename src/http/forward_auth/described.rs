//! The four routes in `/openapi.json`.

#![expect(dead_code, reason = "these items only describe")]

use utoipa::{IntoParams, IntoResponses, OpenApi};

#[derive(OpenApi)]
#[openapi(paths(nginx, caddy, traefik, envoy))]
pub struct Description;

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
fn nginx() {}

/// Decide on a request that Caddy holds
///
/// For `forward_auth`.
#[utoipa::path(
    get, path = "/forward-auth/caddy", operation_id = "forward_auth_caddy", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(Forwarded, Customer),
    responses(Answers),
)]
fn caddy() {}

/// Decide on a request that Traefik holds
///
/// For the `forwardAuth` middleware.
#[utoipa::path(
    get, path = "/forward-auth/traefik", operation_id = "forward_auth_traefik", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(Forwarded, Customer),
    responses(Answers),
)]
fn traefik() {}

/// Decide on a request that Envoy holds
///
/// For the `ext_authz` filter. It takes any method, which counts as the customer's.
#[utoipa::path(
    get, path = "/forward-auth/envoy/{path}", operation_id = "forward_auth_envoy", tag = "Gateways",
    security(("gateway_token" = [], "api_key" = []), ("gateway_token" = [], "session" = [])),
    params(("path" = String, Path, description = "The customer's path, slashes included."), Customer),
    responses(Answers),
)]
fn envoy() {}

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct Original {
    /// The method of the customer's request.
    #[param(rename = "X-Original-Method", value_type = String, example = "GET")]
    method: (),
    /// Its path and query, not decoded.
    #[param(rename = "X-Original-URI", value_type = String, example = "/v1/emails")]
    uri: (),
}

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct Forwarded {
    /// The method of the customer's request.
    #[param(rename = "X-Forwarded-Method", value_type = String, example = "GET")]
    method: (),
    /// Its path and query, not decoded.
    #[param(rename = "X-Forwarded-Uri", value_type = String, example = "/v1/emails")]
    uri: (),
}

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct Customer {
    /// The organization that a session acts in; by default the one that the user joined first.
    #[param(rename = "X-Org-Id", value_type = Option<String>, nullable = false)]
    org_id: (),
    /// The customer's address. It counts only from a gateway in `--trusted-proxies`.
    #[param(rename = "X-Forwarded-For", value_type = Option<String>, nullable = false)]
    address: (),
}

#[derive(IntoResponses)]
pub enum Answers {
    /// Allowed. The gateway copies these headers to the request that it passes on.
    #[response(status = 200, headers(
        ("X-Sendry-Principal-Id" = String, description = "The id of the key or user."),
        ("X-Sendry-Org-Id" = String, description = "The organization that it acts in."),
        ("X-Sendry-Scope" = String, description = "Its scope."),
        ("X-Sendry-Mode" = String, description = "`live` or `test`."),
        ("X-Sendry-Delivery" = String, description = "`live` or `capture`."),
        ("X-Sendry-Verify-Domain" = bool, description = "Whether the `from` domain must be verified."),
        ("X-Sendry-Obligations" = String, description = "All obligations, and any `allowed_domains`, as JSON."),
        ("X-Sendry-Stale" = bool, description = "Whether the cache answered without the database."),
        ("RateLimit-Limit" = u32, description = "For a key with a rate limit, as are the next two."),
        ("RateLimit-Remaining" = u32, description = "The requests that are left."),
        ("RateLimit-Reset" = u32, description = "Seconds until more are."),
    ))]
    Allowed,
    /// `bad_request`: the path is ambiguous, or a header that names it is missing or sent twice.
    #[response(status = 400)]
    BadRequest,
    /// The customer's credential is missing, unknown, revoked or expired.
    #[response(status = 401)]
    Unauthorized,
    /// The policies refuse the request.
    #[response(status = 403)]
    Forbidden,
    /// `not_found`: the route is not listed, or the thing is another organization's.
    #[response(status = 404)]
    NotFound,
    /// `rate_limited`: the key is over its rate limit.
    #[response(status = 429)]
    RateLimited,
    /// `unavailable`: the gateway's token is bad, or the database is out of reach.
    #[response(status = 503)]
    Unavailable,
}
