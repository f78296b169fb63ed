//! `/healthz` and `/readyz`.

use axum::Json;
use http::StatusCode;
use serde::Serialize;
use smol_str::SmolStr;

use super::State;
use crate::{domain::ApiError, engine::ReloadStatus};

/// The process is running.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Liveness {
    #[schema(examples("ok"))]
    status: &'static str,
}

/// Whether this replica should get traffic.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Readiness {
    /// `ready`; `degraded` while the files on disk are refused and the last good set serves;
    /// `unavailable` while the database is out of reach; or `stopping` after SIGTERM.
    #[schema(examples("ready"))]
    status: &'static str,
    #[schema(value_type = String)]
    policy_version: SmolStr,
    policies: ReloadStatus,
    database: DatabaseStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    shadow_policies: Option<ReloadStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ApiError>,
}

/// Whether changes, revocations among them, can be written. While they cannot, the status is `degraded`.
#[derive(Serialize, utoipa::ToSchema)]
pub struct DatabaseStatus {
    writable: bool,
    /// Why not.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// Check that the process runs
#[utoipa::path(
    get, path = "/healthz", operation_id = "check_liveness", tag = "Health",
    responses((status = 200, description = "It runs.", body = Liveness)),
)]
pub async fn live() -> Json<Liveness> {
    Json(Liveness { status: "ok" })
}

/// Check that this replica should get traffic
#[utoipa::path(
    get, path = "/readyz", operation_id = "check_readiness", tag = "Health",
    responses(
        (status = 200, description = "It can answer.", body = Readiness),
        (status = 503, description = "The database is out of reach, or the server is stopping.", body = Readiness),
    ),
)]
pub async fn ready(app: State) -> (StatusCode, Json<Readiness>) {
    let policies = app.engine.reload_status();
    let fault = app.engine.store().write_fault().map(|fault| fault.to_string());
    let database = DatabaseStatus { writable: fault.is_none(), error: fault };
    let is_stopping = app.stopping.is_cancelled();
    let is_ready = !is_stopping && app.engine.is_ready().await;
    let (code, status, error) = match (is_ready, &policies.error) {
        (true, None) if database.writable => (StatusCode::OK, "ready", None),
        (true, _) => (StatusCode::OK, "degraded", None),
        (false, _) => {
            let status = if is_stopping { "stopping" } else { "unavailable" };
            (StatusCode::SERVICE_UNAVAILABLE, status, Some(ApiError::unavailable()))
        }
    };
    let (policy_version, shadow_policies) = (policies.version.clone(), app.engine.shadow_status());
    (code, Json(Readiness { status, policy_version, policies, database, shadow_policies, error }))
}
