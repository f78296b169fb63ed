//! Finds the credential in a request.

use std::sync::{Arc, OnceLock};

use axum::extract::FromRequestParts;
use http::{HeaderMap, StatusCode, request::Parts};

use super::{App, client::Client, cookie};
pub use crate::domain::headers::{bearer, chosen_org};
use crate::{
    domain::{ApiError, SecretKind, headers::authorizations},
    engine::{ActionRef, Caller, Check, Credential},
};

/// On a route that is held to rate limits: the caller, once its call has been counted.
#[derive(Clone)]
pub struct Admitted(pub Arc<OnceLock<Caller>>);

/// The session token in the cookie. A cookie never carries a key.
pub fn session_cookie(headers: &HeaderMap) -> Option<&str> {
    let mut tokens = cookie::read_all(headers, cookie::SESSION);
    tokens.find(|token| SecretKind::of(token) == Some(SecretKind::Session))
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, ApiError> {
        let client = Client::from_request_parts(parts, app).await?;
        let headers = &parts.headers;
        let token = match session_cookie(headers) {
            Some(token) if authorizations(headers).next().is_none() => {
                cookie::require_same_origin(&parts.method, headers)?;
                token
            }
            _ => bearer(headers).unwrap_or_default(),
        };
        let origin = client.origin(app, headers);
        let caller = app.engine.authenticate(token, chosen_org(headers), origin.clone()).await;
        if caller.as_ref().is_err_and(|error| error.status == StatusCode::UNAUTHORIZED) {
            // Only a check records the refusal in usage, metrics and the decision log.
            let action = ActionRef::Route { method: parts.method.as_str(), path: parts.uri.path() };
            let check = Check::new(Credential::Token(token), action, client.started);
            let check = Check { ip: origin.ip, request_id: &origin.request_id, ..check };
            _ = app.engine.check(&check).await;
        }
        let mut caller = caller?;
        if let Some(Admitted(admitted)) = parts.extensions.get() {
            app.engine.admit(&mut caller).await;
            admitted.get_or_init(|| caller.clone());
        }
        Ok(caller)
    }
}
