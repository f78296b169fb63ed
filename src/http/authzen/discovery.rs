//! The metadata by which a client finds the endpoints.

use axum::Json;
use http::HeaderMap;
use serde::Serialize;

use super::{TAG, transport::Failure};
use crate::http::State;

/// The endpoints of this decision point.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Metadata {
    policy_decision_point: String,
    access_evaluation_endpoint: String,
    access_evaluations_endpoint: String,
    search_action_endpoint: String,
}

/// Discover the endpoints
///
/// The URLs start with `--public-url`, or else with the host that this request was sent to.
#[utoipa::path(
    get, path = "/.well-known/authzen-configuration", operation_id = "discover", tag = TAG,
    responses(
        (status = 200, description = "The metadata.", body = Metadata),
        (status = 400, description = "There is no `--public-url` and no usable `Host` header."),
    ),
)]
pub async fn metadata(app: State, headers: HeaderMap) -> Result<Json<Metadata>, Failure> {
    let base = app.base_url(&headers)?;
    Ok(Json(Metadata {
        access_evaluation_endpoint: format!("{base}/access/v1/evaluation"),
        access_evaluations_endpoint: format!("{base}/access/v1/evaluations"),
        search_action_endpoint: format!("{base}/access/v1/search/action"),
        policy_decision_point: base,
    }))
}
