//! Sends each request to its route, and adds tracing, timing and the common headers.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    body::{Body, HttpBody},
    extract::MatchedPath,
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use http::{HeaderValue, Method, Request, StatusCode, Uri, header};
use hyper::body::Incoming;
use opentelemetry::{Value, context::FutureExt};
use tower::ServiceExt;

use super::{
    App, authorize,
    client::{Client, REQUEST_ID},
    forward_auth::{self, Gateway},
};
use crate::{
    domain::headers::FORWARDED_PROTO,
    telemetry::{AUTHORIZE, RequestLabels},
};

pub struct Dispatcher {
    app: Arc<App>,
    router: Router,
}

impl Dispatcher {
    pub fn new(app: Arc<App>) -> Self {
        Self { router: super::router(app.clone()).layer(middleware::from_fn(record_route)), app }
    }

    pub async fn handle(&self, request: Request<Incoming>, peer: IpAddr) -> Response {
        let client = Client::new(peer, request.headers());
        let telemetry = &self.app.telemetry;
        let is_proxied = self.app.trusted_proxies.contains(client.peer);
        let labels = RequestLabels::new(
            request.method(),
            request.headers(),
            self.app.tls.is_some(),
            is_proxied,
        );
        let (route, mut response) = match &telemetry.traces {
            None => self.dispatch(request, &client).await,
            Some(traces) => {
                let span = traces.begin(labels, request.headers(), &client.request_id);
                let traced = Box::pin(self.dispatch(request, &client));
                let (route, response) = traced.with_context(span.context.clone()).await;
                span.end(&route, response.status());
                (route, response)
            }
        };
        if let Ok(id) = HeaderValue::from_str(&client.request_id) {
            response.headers_mut().entry(REQUEST_ID).or_insert(id);
        }
        // The other requests that have arrived are decided first, and then all answers are written
        // in a row. That keeps each kind of code in the processor's cache, and wakes a caller less often.
        tokio::task::yield_now().await;
        telemetry.time_request(labels, route, response.status(), client.started);
        response
    }

    /// The pattern of the route that answered, and its answer.
    async fn dispatch(&self, request: Request<Incoming>, client: &Client) -> (Value, Response) {
        // Every Sendry request waits for one of these, so they bypass the router.
        if request.method() == Method::POST && request.uri().path() == AUTHORIZE {
            let answer = authorize::answer(&self.app, client, request).await;
            return (AUTHORIZE.into(), answer.into_response());
        }
        let has_body = !request.body().is_end_stream();
        let (route, mut response) = match Gateway::at(request.uri().path()) {
            Some((gateway, route)) => {
                let (head, _) = request.into_parts();
                (route.into(), forward_auth::respond(gateway, &self.app, client, &head).await)
            }
            None => Box::pin(self.route(request.map(Body::new), client.clone())).await,
        };
        let is_refusal = response.status() >= StatusCode::BAD_REQUEST;
        let headers = response.headers_mut();
        // A refusal may leave the body unread, which ends the connection. The client must know.
        if has_body && is_refusal {
            headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        (route, response)
    }

    async fn route(&self, mut request: Request<Body>, client: Client) -> (Value, Response) {
        request.extensions_mut().insert(client);
        // In a target of the absolute form, the host counts instead of the `Host` header.
        if let Some(host) = host_of(request.uri()) {
            request.headers_mut().insert(header::HOST, host);
        }
        // Cookies and links then come out as they do behind a proxy that ends TLS.
        if self.app.tls.is_some() {
            request.headers_mut().insert(FORWARDED_PROTO, HeaderValue::from_static("https"));
        }
        if let Some(uri) = without_trailing_slash(request.uri()) {
            *request.uri_mut() = uri;
        }
        let Ok(response) = self.router.clone().oneshot(request).await;
        let route = response.extensions().get::<MatchedPath>();
        (route.map_or("unmatched".into(), |route| route.as_str().to_owned().into()), response)
    }
}

/// Only the router knows which pattern matched, so it leaves that on the response.
async fn record_route(request: Request<Body>, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().cloned();
    let mut response = next.run(request).await;
    route.map(|route| response.extensions_mut().insert(route));
    response
}

fn host_of(uri: &Uri) -> Option<HeaderValue> {
    uri.authority()?.as_str().rsplit('@').next()?.parse().ok()
}

/// One trailing slash is tolerated, as in the route table. A path that a gateway asks about is
/// left exactly as it is.
fn without_trailing_slash(uri: &Uri) -> Option<Uri> {
    let path = uri.path().strip_suffix('/')?;
    if path.is_empty() || path.starts_with("/forward-auth/") {
        return None;
    }
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    format!("{path}{query}").parse().ok()
}
