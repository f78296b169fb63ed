//! The tower service that the layer makes.

use std::{
    mem,
    sync::Arc,
    task::{Context, Poll},
};

use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::{HeaderValue, Request, StatusCode};
use tower::{Layer, Service};

use super::{Authorized, AuthzLayer, Settings};
use crate::domain::{Again, headers::REQUEST_ID};

/// A service behind an [`AuthzLayer`].
#[derive(Debug, Clone)]
pub struct Authz<S> {
    inner: S,
    settings: Arc<Settings>,
}

impl<S> Layer<S> for AuthzLayer {
    type Service = Authz<S>;

    fn layer(&self, inner: S) -> Authz<S> {
        Authz { inner, settings: self.0.clone() }
    }
}

impl<S, B> Service<Request<B>> for Authz<S>
where
    S: Service<Request<B>, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        // The service that was polled is the one that is ready, so that one takes the request.
        let spare = self.inner.clone();
        let mut inner = mem::replace(&mut self.inner, spare);
        let settings = self.settings.clone();
        Box::pin(async move {
            let mut check = settings.check_for(&request);
            // An outer layer has counted this request already.
            check.again = request.extensions().get::<Authorized>().map(|_| Again::Besides);
            let request_id = check.request_id.clone();
            let mut response = match settings.decide(&check).await {
                Ok(allow) => {
                    let rate = allow.rate;
                    request.extensions_mut().insert(Authorized::new(settings, check, allow));
                    let mut response = inner.call(request).await?.into_response();
                    rate.iter().for_each(|rate| rate.write_to(response.headers_mut()));
                    response
                }
                Err(error) => error.into_response(),
            };
            name_request_in_error(&mut response, &request_id);
            Ok(response)
        })
    }
}

/// Also in a handler's error, which may be the refusal that it got on asking again.
fn name_request_in_error(response: &mut Response, request_id: &str) {
    if response.status() >= StatusCode::BAD_REQUEST
        && let Ok(id) = HeaderValue::from_str(request_id)
    {
        response.headers_mut().entry(REQUEST_ID).or_insert(id);
    }
}
