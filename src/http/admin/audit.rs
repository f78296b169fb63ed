//! The whole audit log, with the events that belong to no organization.

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::Uri;

use super::{Admin, NotAdmin, TAG};
use crate::{
    domain::{ApiError, KeyId, OrgId, UserId},
    http::{
        State, audit_query,
        query::{Paging, Query},
    },
    store::{AuditEvent, AuditFilter, Page},
};

/// List all audit events
///
/// To follow the log, ask with `order=commit`, and then always with the last `next_cursor`. No event
/// is missed or repeated, whichever replica wrote it.
#[utoipa::path(
    get, path = "/admin/v1/audit-events", operation_id = "list_all_audit_events", tag = TAG,
    security(("admin_token" = [])),
    params(
        ("org_id" = Option<OrgId>, Query, description = "Only this organization's log."),
        ("user_id" = Option<UserId>, Query, description = "Only the events about this user."),
        ("key_id" = Option<KeyId>, Query, description = "Only the events about this key."),
        ("order" = Option<String>, Query, pattern = "^(newest|commit)$", description = "By default `newest` first. With `commit`, the last page has a `next_cursor` too."),
        audit_query::Filtering,
        Paging,
    ),
    responses(
        (status = 200, description = "A page.", content((Page<AuditEvent> = "application/json"), (String = "text/csv"))),
        NotAdmin,
    ),
)]
pub async fn list(app: State, _: Admin, uri: Uri) -> Result<Response, ApiError> {
    let query =
        Query::read(&uri, &[&audit_query::LIST[..], &["org_id", "user_id", "order"]].concat())?;
    let filter = AuditFilter {
        org_id: query.get("org_id")?,
        user_id: query.get("user_id")?,
        key_id: query.get("key_id")?,
        is_for_staff: true,
        ..audit_query::filter(&query)?
    };
    let store = app.engine.store();
    let order = query.one_of("order", &["newest", "commit"])?;
    if audit_query::wants_csv(&query)? || order != Some("commit") {
        return audit_query::answer(store, &query, filter).await;
    }
    let page = store.follow_audit_events(&filter, &query.page()?).await?.ok_or_else(|| {
        let problem = "is no place in this log's commit order. If the database was restored, start again without one";
        ApiError::invalid("cursor", problem)
    })?;
    Ok(Json(page).into_response())
}
