//! What every request passes through, before and after its route.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    body::Body,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, Method, Request, Uri, header};
use hyper::body::Incoming;
use tower::ServiceExt;

use super::{
    App, authorize,
    client::{Client, REQUEST_ID},
};

pub struct Front {
    app: Arc<App>,
    router: Router,
}

impl Front {
    pub fn new(app: Arc<App>) -> Self {
        Self { router: super::router(app.clone()), app }
    }

    pub async fn answer(&self, request: Request<Incoming>, peer: IpAddr) -> Response {
        let client = Client::new(peer, request.headers());
        // The one route that is on every Sendry request's path does not pay for the router.
        let mut response =
            if request.method() == Method::POST && request.uri().path() == "/authorize" {
                authorize::answer(&self.app, &client, request).await.into_response()
            } else {
                Box::pin(self.route(request.map(Body::new), client.clone())).await
            };
        if let Ok(id) = HeaderValue::from_str(&client.request_id) {
            response.headers_mut().entry(REQUEST_ID).or_insert(id);
        }
        response
    }

    async fn route(&self, mut request: Request<Body>, client: Client) -> Response {
        request.extensions_mut().insert(client);
        if let Some(uri) = without_trailing_slash(request.uri()) {
            *request.uri_mut() = uri;
        }
        let Ok(mut response) = self.router.clone().oneshot(request).await;
        let headers = response.headers_mut();
        headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }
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
