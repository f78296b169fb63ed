//! Finds the credential in a request.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::{HeaderMap, header, request::Parts};

use super::{
    App,
    client::{Client, header_text},
    cookie,
};
use crate::{
    domain::{ApiError, SecretKind, bearer_token},
    engine::Caller,
};

/// The token of the one `Authorization` header. With two, servers could differ on which counts.
pub fn bearer(headers: &HeaderMap) -> Option<&str> {
    let mut values = headers.get_all(header::AUTHORIZATION).into_iter();
    let only = values.next().filter(|_| values.next().is_none())?;
    bearer_token(only.to_str().ok()?)
}

/// The session token in the cookie. A cookie never carries a key.
pub fn session_cookie(headers: &HeaderMap) -> Option<&str> {
    let token = cookie::read(headers, cookie::SESSION);
    token.filter(|token| SecretKind::of(token) == Some(SecretKind::Session))
}

/// Where a session asks to act. A value that cannot be read names no organization, not the first.
pub fn chosen_org(headers: &HeaderMap) -> Option<&str> {
    headers
        .contains_key("x-org-id")
        .then(|| header_text(headers, "x-org-id").unwrap_or("?"))
        .filter(|id| !id.is_empty())
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, ApiError> {
        let client = Client::from_request_parts(parts, app).await?;
        let headers = &parts.headers;
        let token = match session_cookie(headers) {
            Some(token) if !headers.contains_key(header::AUTHORIZATION) => {
                cookie::require_same_origin(&parts.method, headers)?;
                token
            }
            _ => bearer(headers).unwrap_or_default(),
        };
        app.engine.authenticate(token, chosen_org(headers), client.origin(app, headers)).await
    }
}
