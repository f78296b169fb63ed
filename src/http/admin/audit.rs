//! The whole audit log, with the events that belong to no organization.

use axum::Json;
use http::Uri;

use super::{Admin, NotAdmin, TAG};
use crate::{
    domain::{ApiError, KeyId, OrgId, UserId},
    http::{
        State,
        query::{Paging, Query},
    },
    store::{AuditEvent, AuditFilter, Page},
};

/// List all audit events
#[utoipa::path(
    get, path = "/admin/v1/audit-events", operation_id = "list_all_audit_events", tag = TAG,
    security(("admin_token" = [])),
    params(
        ("org_id" = Option<OrgId>, Query, description = "Only this organization's log."),
        ("user_id" = Option<UserId>, Query, description = "Only the events about this user."),
        ("key_id" = Option<KeyId>, Query, description = "Only the events about this key."),
        Paging,
    ),
    responses(
        (status = 200, description = "A page, newest first.", body = Page<AuditEvent>),
        NotAdmin,
    ),
)]
pub async fn list(app: State, _: Admin, uri: Uri) -> Result<Json<Page<AuditEvent>>, ApiError> {
    let query = Query::read(&uri, &["limit", "cursor", "org_id", "user_id", "key_id"])?;
    let org_id: Option<OrgId> = query.get("org_id")?;
    let user_id: Option<UserId> = query.get("user_id")?;
    let key_id: Option<KeyId> = query.get("key_id")?;
    let filter = AuditFilter {
        org_id: org_id.as_ref(),
        user_id: user_id.as_ref(),
        key_id: key_id.as_ref(),
        is_for_staff: true,
    };
    Ok(Json(app.engine.store().read().audit_events(filter, &query.page()?).await?))
}
