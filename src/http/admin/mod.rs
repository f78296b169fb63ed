//! `/admin/v1`: the API with which Sendry's sign-up and billing services manage accounts.

mod audit;
mod keys;
mod members;
mod orgs;
mod policies;
mod sessions;
mod users;

use std::sync::Arc;

use axum::{Json, extract::FromRequestParts};
use http::{StatusCode, request::Parts};
use utoipa_axum::routes;

use super::{App, Routes, client::Client, credentials::bearer};
use crate::{accounts::Ensured, domain::ApiError, store::AuditActor};

const TAG: &str = "Provisioning";

pub fn router() -> Routes {
    Routes::default()
        .routes(routes!(orgs::create, orgs::list))
        .routes(routes!(orgs::get, orgs::update))
        .routes(routes!(orgs::plans))
        .routes(routes!(users::create, users::list))
        .routes(routes!(users::get, users::update))
        .routes(routes!(sessions::create))
        .routes(routes!(keys::list))
        .routes(routes!(keys::lookup))
        .routes(routes!(keys::get, keys::update, keys::revoke))
        .routes(routes!(keys::end_review))
        .routes(routes!(members::of_org))
        .routes(routes!(members::of_user))
        .routes(routes!(members::get, members::put, members::remove))
        .routes(routes!(audit::list))
        .routes(routes!(policies::get))
}

/// A service that showed an admin token.
struct Admin(AuditActor);

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, ApiError> {
        let client = Client::from_request_parts(parts, app).await?;
        // The stale window is for checks. A token that may have been revoked must change nothing.
        if !app.engine.is_ready().await {
            return Err(ApiError::unavailable());
        }
        let token = bearer(&parts.headers).unwrap_or_default();
        let service = app.engine.authenticate_service(token, client.started).await?;
        if !service.admin {
            return Err(ApiError::forbidden("This needs a token from `service create --admin`."));
        }
        Ok(Self(AuditActor::service(&service, client.origin(app, &parts.headers).ip)))
    }
}

#[derive(utoipa::IntoResponses)]
#[response(status = 403, description = "`forbidden`: the service token is not an admin token.")]
struct NotAdmin;

#[derive(utoipa::IntoResponses)]
#[response(status = 404, description = "`not_found`: the path names something that is not there.")]
struct Missing;

type Created<T> = Result<(StatusCode, Json<T>), ApiError>;

/// 201 for what is new, 200 for what an earlier call made.
fn created<T>(Ensured { value, is_new }: Ensured<T>) -> (StatusCode, Json<T>) {
    (if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(value))
}
