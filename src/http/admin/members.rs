//! Who belongs to which organization.

use axum::Json;
use http::Uri;
use serde::Deserialize;

use super::{Admin, Created, Missing, NotAdmin, TAG, created};
use crate::{
    accounts::members,
    domain::{ApiError, OrgId, Role, UserId},
    http::{
        State,
        body::JsonBody,
        query::{Ids, Paging, Query},
        v1::{DELETED, Deleted},
    },
    store::{Member, Page},
};

/// The role that a member should have.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MemberRole {
    role: Role,
}

/// List an organization's members
#[utoipa::path(
    get, path = "/admin/v1/orgs/{org_id}/members", operation_id = "list_members", tag = TAG,
    security(("admin_token" = [])),
    params(("org_id" = OrgId, Path), Paging),
    responses(
        (status = 200, description = "A page, newest first.", body = Page<Member>),
        NotAdmin,
        Missing,
    ),
)]
pub async fn of_org(
    app: State,
    _: Admin,
    Ids(id): Ids<OrgId>,
    uri: Uri,
) -> Result<Json<Page<Member>>, ApiError> {
    let (db, request) = (app.engine.store().read(), Query::paging(&uri)?);
    db.org(&id).await?.ok_or_else(|| ApiError::no_such(&id))?;
    Ok(Json(db.members(&id, &request).await?))
}

/// List a user's memberships
#[utoipa::path(
    get, path = "/admin/v1/users/{user_id}/memberships", operation_id = "list_memberships",
    tag = TAG,
    security(("admin_token" = [])),
    params(("user_id" = UserId, Path), Paging),
    responses(
        (status = 200, description = "A page, newest first.", body = Page<Member>),
        NotAdmin,
        Missing,
    ),
)]
pub async fn of_user(
    app: State,
    _: Admin,
    Ids(id): Ids<UserId>,
    uri: Uri,
) -> Result<Json<Page<Member>>, ApiError> {
    let (db, request) = (app.engine.store().read(), Query::paging(&uri)?);
    db.user(&id).await?.ok_or_else(|| ApiError::no_such(&id))?;
    Ok(Json(db.memberships(&id, &request).await?))
}

/// Read a membership
#[utoipa::path(
    get, path = "/admin/v1/orgs/{org_id}/members/{user_id}", operation_id = "get_member", tag = TAG,
    security(("admin_token" = [])),
    params(("org_id" = OrgId, Path), ("user_id" = UserId, Path)),
    responses((status = 200, description = "The membership.", body = Member), NotAdmin, Missing),
)]
pub async fn get(
    app: State,
    _: Admin,
    Ids((org, user)): Ids<(OrgId, UserId)>,
) -> Result<Json<Member>, ApiError> {
    let member = app.engine.store().read().member(&org, &user).await?;
    member.map(Json).ok_or_else(|| ApiError::no_such(format!("{user} in {org}")))
}

/// Add a member or change their role
#[utoipa::path(
    put, path = "/admin/v1/orgs/{org_id}/members/{user_id}", operation_id = "put_member", tag = TAG,
    security(("admin_token" = [])),
    params(("org_id" = OrgId, Path), ("user_id" = UserId, Path)),
    request_body = MemberRole,
    responses(
        (status = 201, description = "The user has joined.", body = Member),
        (status = 200, description = "The user was a member, and has this role.", body = Member),
        NotAdmin,
        Missing,
    ),
)]
pub async fn put(
    app: State,
    Admin(actor): Admin,
    Ids((org, user)): Ids<(OrgId, UserId)>,
    JsonBody(MemberRole { role }): JsonBody<MemberRole>,
) -> Created<Member> {
    members::put(app.engine.store(), &actor, &org, &user, role).await.map(created)
}

/// Remove a member
///
/// It also succeeds for a user who is not a member. The keys that the user made keep working.
#[utoipa::path(
    delete, path = "/admin/v1/orgs/{org_id}/members/{user_id}", operation_id = "remove_member",
    tag = TAG,
    security(("admin_token" = [])),
    params(("org_id" = OrgId, Path), ("user_id" = UserId, Path)),
    responses((status = 200, description = "The user is out.", body = Deleted), NotAdmin, Missing),
)]
pub async fn remove(
    app: State,
    Admin(actor): Admin,
    Ids((org, user)): Ids<(OrgId, UserId)>,
) -> Result<Json<Deleted>, ApiError> {
    members::remove(app.engine.store(), &actor, &org, &user).await.map(|_| DELETED)
}
