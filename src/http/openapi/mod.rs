//! `/openapi.json`, made from the annotations of the routes, and `/docs`, made from that.
//!
//! A route states its own answers. Those that follow from having a credential, a body or a query
//! are added in [`responses`], as is the body of every error.

mod reference;
mod responses;

use std::sync::{Arc, OnceLock};

use axum::{Json, Router, response::Html, routing::get};
use bytes::Bytes;
use http::header::CONTENT_SECURITY_POLICY;
use serde_json::json;
use utoipa::{
    OpenApi,
    openapi::{
        self,
        security::{ApiKey, ApiKeyValue, HttpAuthScheme, HttpBuilder, SecurityScheme},
    },
};

use super::{App, Routes, cookie};
use crate::domain::{ApiError, KeyId, OrgId, Timestamp, UserId};

const LOAD_NOTHING: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Sendry authorization",
        description = "API keys and authorization for the Sendry email API.\n\n\
            Bodies are JSON. Times are RFC 3339. Every response carries `X-Request-Id`. An error is \
            `{\"error\": {\"code\", \"message\", \"details\"}}`, except under AuthZEN, where it is \
            a plain message. In the samples, `$URL` is the address of this server.",
    ),
    tags(
        (name = "Authorize", description = "Sendry's services ask whether a customer's request may go ahead."),
        (name = "Gateways", description = "nginx, Caddy, Traefik and Envoy ask before they pass a request on."),
        (name = "API keys", description = "Customers manage the keys of their organization."),
        (name = "Sessions", description = "People sign in and out."),
        (name = "AuthZEN", description = "The same decisions through the OpenID AuthZEN Authorization API 1.0."),
        (name = "Provisioning", description = "Sign-up and billing services manage organizations, users and members."),
        (name = "Leaks", description = "A scanner reports the keys that it found in public."),
        (name = "Health", description = "For load balancers and orchestrators."),
    ),
    // Types that only parameters or shared responses name are not collected from the routes.
    components(schemas(responses::ErrorBody, KeyId, OrgId, UserId, Timestamp)),
)]
struct Outline;

/// Serves `routes`, and the document that describes them.
pub fn describe(routes: Routes) -> Router<Arc<App>> {
    let (router, mut document) =
        Routes::with_openapi(Outline::openapi()).merge(routes).split_for_parts();
    add_security_schemes(&mut document);
    responses::complete(&mut document);
    let document = Arc::new(document);
    let page = Arc::new(ReferencePage { document: document.clone(), html: OnceLock::new() });
    let policy = [(CONTENT_SECURITY_POLICY, LOAD_NOTHING)];
    router
        .route("/openapi.json", get(async move || Json(document)))
        .route("/docs", get(async move || (policy, page.html())))
}

/// Rendered on first use, since most servers never show it.
struct ReferencePage {
    document: Arc<openapi::OpenApi>,
    html: OnceLock<Option<Bytes>>,
}

impl ReferencePage {
    fn html(&self) -> Result<Html<Bytes>, ApiError> {
        let render = || reference::render(&json!(self.document)).ok().map(Bytes::from);
        self.html.get_or_init(render).clone().map(Html).ok_or_else(ApiError::unavailable)
    }
}

fn add_security_schemes(document: &mut openapi::OpenApi) {
    let bearer = |format: &str, description: &str| {
        let scheme = HttpBuilder::new().scheme(HttpAuthScheme::Bearer).bearer_format(format);
        SecurityScheme::Http(scheme.description(Some(description)).build())
    };
    let cookie = ApiKeyValue::with_description(
        cookie::SESSION,
        "A session token in the cookie that signing in sets. Changes must come from the same origin.",
    );
    let gateway = ApiKeyValue::with_description("X-Service-Token", "A gateway's service token.");
    document.components.get_or_insert_default().add_security_schemes_from_iter([
        (
            "api_key",
            bearer("sn_live_…", "A customer's API key. A test key starts with `sn_test_`."),
        ),
        ("session", bearer("sn_sess_…", "The token of a signed-in user.")),
        ("session_cookie", SecurityScheme::ApiKey(ApiKey::Cookie(cookie))),
        ("service_token", bearer("sn_svc_…", "A token from `service create`.")),
        ("gateway_token", SecurityScheme::ApiKey(ApiKey::Header(gateway))),
        ("admin_token", bearer("sn_svc_…", "A token from `service create --admin`.")),
    ]);
}
