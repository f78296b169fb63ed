//! `/v1/sessions`: signing in and out.

use std::time::Duration;

use axum::{Json, response::IntoResponse};
use http::{HeaderMap, StatusCode, header::SET_COOKIE};
use serde::Deserialize;

use super::{DELETED, Deleted, Refusal};
use crate::{
    accounts::sessions::{self, Session},
    domain::{ApiError, Password},
    engine::Caller,
    http::{State, body::JsonBody, client::Client, cookie},
};

/// A person's credentials.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SignIn {
    /// In any letter case.
    #[schema(examples("name@example.com"))]
    email: String,
    password: Password,
}

/// Sign in
#[utoipa::path(
    post, path = "/v1/sessions", operation_id = "sign_in", tag = "Sessions",
    request_body = SignIn,
    responses(
        (status = 201, description = "The session.", body = Session,
            headers(("Set-Cookie" = String, description = "The same token, for browsers."))),
        (status = 401, description = "The email or password is wrong."),
        (status = 403, description = "The request came from another site's page."),
        (status = 429, description = "`rate_limited`: too many attempts."),
    ),
)]
pub async fn create(
    app: State,
    client: Client,
    headers: HeaderMap,
    JsonBody(SignIn { email, password }): JsonBody<SignIn>,
) -> Result<impl IntoResponse, ApiError> {
    cookie::refuse_other_origins(&headers)?;
    let (ip, lifetime) = (client.origin(&app, &headers).ip, app.session_lifetime);
    let session = sessions::sign_in(&app.engine, &email, password, ip, lifetime).await?;
    let cookie = cookie::write(&headers, cookie::SESSION, session.token.expose(), lifetime)?;
    Ok((StatusCode::CREATED, [(SET_COOKIE, cookie)], Json(session)))
}

/// Sign out
#[utoipa::path(
    delete, path = "/v1/sessions/current", operation_id = "sign_out", tag = "Sessions",
    security(("session" = []), ("session_cookie" = [])),
    responses((status = 200, description = "The session has ended.", body = Deleted), Refusal),
)]
pub async fn end(
    app: State,
    caller: Caller,
    headers: HeaderMap,
) -> Result<impl IntoResponse, ApiError> {
    sessions::sign_out(app.engine.store(), &caller).await?;
    let removal = cookie::write(&headers, cookie::SESSION, "", Duration::ZERO)?;
    Ok(([(SET_COOKIE, removal)], DELETED))
}
