//! A call that issues a secret, which an `Idempotency-Key` makes safe to repeat.

use std::sync::Arc;

use axum::{
    Json,
    extract::{FromRequest, FromRequestParts, Request},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderValue, StatusCode};
use serde_json::{Value, json};

use crate::{
    domain::{ApiError, InvalidValue, headers::sole},
    engine::{Caller, Engine},
    http::{
        App,
        body::{RawBody, parse_json},
    },
    keys::{self, IdempotencyKey, Issued, IssuedKey},
};

const HEADER: &str = "Idempotency-Key";

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "it only describes a parameter")]
pub struct Repeatable {
    /// For 24 hours, a repeat with this value gives the same key, with a new secret in place of the first.
    #[param(rename = "Idempotency-Key", value_type = Option<String>, nullable = false, min_length = 1, max_length = 255)]
    key: (),
}

#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "it only describes a response")]
pub enum NotRepeatable {
    /// `conflict`: the first call under this `Idempotency-Key` still runs, or its secret was used or replaced.
    #[response(status = 409)]
    Conflict,
}

pub struct Issuing {
    engine: Engine,
    caller: Caller,
    key: Option<IdempotencyKey>,
    path: String,
    pub body: Bytes,
}

impl FromRequest<Arc<App>> for Issuing {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, ApiError> {
        let (mut head, body) = request.into_parts();
        let caller = Caller::from_request_parts(&mut head, app).await?;
        let text = sole(&head.headers, HEADER).and_then(|it| it.to_str().ok()).unwrap_or_default();
        let key = head.headers.contains_key(HEADER).then(|| text.parse()).transpose();
        let key = key.map_err(|why: InvalidValue| ApiError::invalid(HEADER, why))?;
        let path = head.uri.path().to_owned();
        let RawBody(body) = RawBody::from_request(Request::from_parts(head, body), app).await?;
        Ok(Self { engine: app.engine.clone(), caller, key, path, body })
    }
}

impl Issuing {
    pub async fn run<F>(
        self,
        action: &'static str,
        status: StatusCode,
        issue: F,
    ) -> Result<Response, ApiError>
    where
        F: for<'a> FnOnce(&'a Engine, &'a Caller) -> BoxFuture<'a, Result<IssuedKey, ApiError>>
            + Send
            + 'static,
    {
        let Self { engine, caller, key, path, body } = self;
        let Some(key) = key else {
            return Ok((status, Json(issue(&engine, &caller).await?)).into_response());
        };
        let mut fields: serde_json::Map<String, Value> = parse_json(&body).unwrap_or_default();
        fields.retain(|_, value| !value.is_null());
        // Spawned, so that a client that hangs up does not leave its call marked as running.
        let running = tokio::spawn(async move {
            keys::once(&engine, caller, key, action, json!([path, fields]), issue).await
        });
        let Issued { key, is_repeat } = running.await.map_err(|_| ApiError::unavailable())??;
        let mut response = (status, Json(key)).into_response();
        if is_repeat {
            response.headers_mut().insert("idempotent-replayed", HeaderValue::from_static("true"));
        }
        Ok(response)
    }
}
