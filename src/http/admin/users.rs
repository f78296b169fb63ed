//! Users.

use axum::Json;
use http::Uri;

use super::{Admin, Created, Missing, NotAdmin, TAG, created};
use crate::{
    accounts::users::{self, NewUser, UserPatch},
    domain::{ApiError, Email, UserId},
    http::{
        State,
        body::JsonBody,
        query::{Ids, Paging, Query},
    },
    store::{Page, User},
};

/// Create a user
///
/// With an `id` of your own, the call is safe to retry. A retry leaves the password as it is.
#[utoipa::path(
    post, path = "/admin/v1/users", operation_id = "create_user", tag = TAG,
    security(("admin_token" = [])),
    request_body = NewUser,
    responses(
        (status = 201, description = "The new user.", body = User),
        (status = 200, description = "The user was there, with this id and email.", body = User),
        (status = 409, description = "`conflict`: the id or the email is another user's."),
        (status = 429, description = "`rate_limited`: too many passwords are being hashed."),
        NotAdmin,
    ),
)]
pub async fn create(app: State, Admin(actor): Admin, new: JsonBody<NewUser>) -> Created<User> {
    let policies = app.engine.policy_set();
    users::create(app.engine.store(), Some(policies.catalog()), &actor, new.0).await.map(created)
}

/// List the users
#[utoipa::path(
    get, path = "/admin/v1/users", operation_id = "list_users", tag = TAG,
    security(("admin_token" = [])),
    params(("email" = Option<Email>, Query, description = "Only the user with this email."), Paging),
    responses((status = 200, description = "A page, newest first.", body = Page<User>), NotAdmin),
)]
pub async fn list(app: State, _: Admin, uri: Uri) -> Result<Json<Page<User>>, ApiError> {
    let query = Query::read(&uri, &["limit", "cursor", "email"])?;
    let (db, request) = (app.engine.store().read(), query.page()?);
    // An empty filter must not list everyone: the caller would take the first user for the match.
    let Some(email) = query.given("email") else { return Ok(Json(db.users(&request).await?)) };
    // A `+` that was not escaped arrives as a space, which no address has.
    let email = email.replace(' ', "+").parse::<Email>();
    let user = db.user_by_email(&email.map_err(|why| ApiError::invalid("email", why))?).await?;
    Ok(Json(Page { data: user.into_iter().collect(), has_more: false, next_cursor: None }))
}

/// Read a user
#[utoipa::path(
    get, path = "/admin/v1/users/{user_id}", operation_id = "get_user", tag = TAG,
    security(("admin_token" = [])),
    params(("user_id" = UserId, Path)),
    responses((status = 200, description = "The user.", body = User), NotAdmin, Missing),
)]
pub async fn get(app: State, _: Admin, Ids(id): Ids<UserId>) -> Result<Json<User>, ApiError> {
    app.engine.store().read().user(&id).await?.map(Json).ok_or_else(|| ApiError::no_such(&id))
}

/// Change or disable a user
///
/// Disabling the user or setting a password ends their sessions by the time of the response.
#[utoipa::path(
    patch, path = "/admin/v1/users/{user_id}", operation_id = "update_user", tag = TAG,
    security(("admin_token" = [])),
    params(("user_id" = UserId, Path)),
    request_body = UserPatch,
    responses(
        (status = 200, description = "As the user is now.", body = User),
        (status = 409, description = "`conflict`: the email is another user's."),
        (status = 429, description = "`rate_limited`: too many passwords are being hashed."),
        NotAdmin,
        Missing,
    ),
)]
pub async fn update(
    app: State,
    Admin(actor): Admin,
    Ids(id): Ids<UserId>,
    JsonBody(patch): JsonBody<UserPatch>,
) -> Result<Json<User>, ApiError> {
    let policies = app.engine.policy_set();
    users::update(app.engine.store(), Some(policies.catalog()), &actor, &id, patch).await.map(Json)
}
