//! `/v1`: the API with which customers manage their keys.

mod keys;
mod me;
mod sessions;

use std::sync::Arc;

use axum::{
    Json, Router,
    routing::{delete, get, post},
};
use serde::Serialize;

use super::App;

/// The thing is gone.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Deleted {
    deleted: bool,
}

pub const DELETED: Json<Deleted> = Json(Deleted { deleted: true });

pub fn router() -> Router<Arc<App>> {
    Router::new()
        .route("/v1/api-keys", post(keys::create).get(keys::list))
        .route("/v1/api-keys/{id}", get(keys::get).patch(keys::update).delete(keys::revoke))
        .route("/v1/api-keys/{id}/rotate", post(keys::rotate))
        .route("/v1/api-keys/{id}/transfer", post(keys::transfer))
        .route("/v1/api-keys/{id}/usage", get(keys::usage))
        .route("/v1/audit-events", get(keys::audit_events))
        .route("/v1/me", get(me::me))
        .route("/v1/sessions", post(sessions::create))
        .route("/v1/sessions/current", delete(sessions::end))
}
