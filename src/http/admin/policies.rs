//! The policies that are live.

use axum::Json;

use super::{Admin, NotAdmin, TAG};
use crate::{engine::LivePolicies, http::State};

/// Read the loaded policies
///
/// Each replica has its own counts.
#[utoipa::path(
    get, path = "/admin/v1/policies", operation_id = "get_live_policies", tag = TAG,
    security(("admin_token" = [])),
    responses((status = 200, description = "What this replica has loaded.", body = LivePolicies), NotAdmin),
)]
pub async fn get(app: State, _: Admin) -> Json<LivePolicies> {
    Json(app.engine.live_policies())
}
