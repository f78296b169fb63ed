//! The standard's HTTP binding: its errors, its content type and its request id.

use std::sync::Arc;

use axum::{
    extract::{FromRequest, FromRequestParts, Request},
    middleware::Next,
    response::{IntoResponse, Response},
};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde::de::DeserializeOwned;

use crate::{
    domain::ApiError,
    http::{
        App,
        body::{parse_json, receive_body},
        body_budget::Sender,
        client::{Client, REQUEST_ID, header_text},
        coding::decode,
        credentials::bearer,
    },
    store::Service,
};

/// Leaves a kilobyte for each item of a full batch.
const MAX_BODY_BYTES: usize = 1 << 20;

/// An error about the request as a whole. The standard wants a bare message, and knows no 422.
pub struct Failure(ApiError);

impl From<ApiError> for Failure {
    fn from(mut error: ApiError) -> Self {
        if error.status == StatusCode::UNPROCESSABLE_ENTITY {
            error.status = StatusCode::BAD_REQUEST;
        }
        Self(error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let message = self.0.message.clone();
        let mut response = self.0.into_response().map(|_| message.into());
        let plain_text = HeaderValue::from_static("text/plain; charset=utf-8");
        response.headers_mut().insert(header::CONTENT_TYPE, plain_text);
        response
    }
}

/// The service that asks, and how its request came.
pub struct Asker {
    pub client: Client,
    pub service: Service,
}

/// A request that came with a good service token, and its body.
pub struct ServiceCall<T>(pub Asker, pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for ServiceCall<T> {
    type Rejection = Failure;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Failure> {
        let (mut head, body) = request.into_parts();
        let client = Client::from_request_parts(&mut head, app).await?;
        let token = bearer(&head.headers).unwrap_or_default();
        let service =
            Service::clone(&**app.engine.authenticate_service(token, client.started).await?);
        if !is_json(&head.headers) {
            return Err(ApiError::bad_request("The Content-Type must be application/json.").into());
        }
        let body = receive_body(app, Sender::Service, body, MAX_BODY_BYTES).await?;
        Ok(Self(
            Asker { client, service },
            parse_json(&decode(&head.headers, body, MAX_BODY_BYTES)?)?,
        ))
    }
}

fn is_json(headers: &HeaderMap) -> bool {
    let content_type = header_text(headers, header::CONTENT_TYPE).unwrap_or_default();
    let media_type = content_type.split(';').next().unwrap_or_default();
    media_type.trim().eq_ignore_ascii_case("application/json")
}

/// The standard wants any id back unchanged, also one that is not fit for the log.
pub async fn echo_request_id(request: Request, next: Next) -> Response {
    let id = request.headers().get(REQUEST_ID).filter(|id| !id.is_empty()).cloned();
    let mut response = next.run(request).await;
    response.headers_mut().extend(id.map(|id| (REQUEST_ID, id)));
    response
}
