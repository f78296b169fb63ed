//! Organizations and the plans that they can be on.

use axum::Json;
use http::Uri;
use serde::Serialize;

use super::{Admin, Created, Missing, NotAdmin, TAG, created};
use crate::{
    accounts::orgs::{self, NewOrg, OrgPatch},
    domain::{ApiError, OrgId},
    http::{
        State,
        body::JsonBody,
        query::{Ids, Paging, Query},
    },
    store::{Org, Page},
};

/// The plans in `plans.json`, sorted by name.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Plans {
    data: Vec<Plan>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct Plan {
    #[schema(examples("pro"))]
    name: String,
    /// `null` for no limit.
    #[schema(required)]
    max_keys: Option<i64>,
}

/// Create an organization
///
/// With an `id` of your own, the call is safe to retry.
#[utoipa::path(
    post, path = "/admin/v1/orgs", operation_id = "create_org", tag = TAG,
    security(("admin_token" = [])),
    request_body = NewOrg,
    responses(
        (status = 201, description = "The new organization.", body = Org),
        (status = 200, description = "It was there, with this id, name and plan.", body = Org),
        (status = 409, description = "`conflict`: the id exists with another name or plan."),
        NotAdmin,
    ),
)]
pub async fn create(app: State, Admin(actor): Admin, new: JsonBody<NewOrg>) -> Created<Org> {
    let (store, policies) = (app.engine.store(), app.engine.policy_set());
    orgs::create(store, policies.catalog(), &actor, new.0).await.map(created)
}

/// List the organizations
#[utoipa::path(
    get, path = "/admin/v1/orgs", operation_id = "list_orgs", tag = TAG,
    security(("admin_token" = [])),
    params(Paging),
    responses((status = 200, description = "A page, newest first.", body = Page<Org>), NotAdmin),
)]
pub async fn list(app: State, _: Admin, uri: Uri) -> Result<Json<Page<Org>>, ApiError> {
    Ok(Json(app.engine.store().read().orgs(&Query::paging(&uri)?).await?))
}

/// Read an organization
#[utoipa::path(
    get, path = "/admin/v1/orgs/{org_id}", operation_id = "get_org", tag = TAG,
    security(("admin_token" = [])),
    params(("org_id" = OrgId, Path)),
    responses((status = 200, description = "The organization.", body = Org), NotAdmin, Missing),
)]
pub async fn get(app: State, _: Admin, Ids(id): Ids<OrgId>) -> Result<Json<Org>, ApiError> {
    app.engine.store().read().org(&id).await?.map(Json).ok_or_else(|| ApiError::no_such(&id))
}

/// Rename, suspend or change the plan
///
/// By the time of the response, every replica decides by the new values.
#[utoipa::path(
    patch, path = "/admin/v1/orgs/{org_id}", operation_id = "update_org", tag = TAG,
    security(("admin_token" = [])),
    params(("org_id" = OrgId, Path)),
    request_body = OrgPatch,
    responses((status = 200, description = "As it is now.", body = Org), NotAdmin, Missing),
)]
pub async fn update(
    app: State,
    Admin(actor): Admin,
    Ids(id): Ids<OrgId>,
    JsonBody(patch): JsonBody<OrgPatch>,
) -> Result<Json<Org>, ApiError> {
    let (store, policies) = (app.engine.store(), app.engine.policy_set());
    orgs::update(store, policies.catalog(), &actor, &id, patch).await.map(Json)
}

/// List the plans
#[utoipa::path(
    get, path = "/admin/v1/plans", operation_id = "list_plans", tag = TAG,
    security(("admin_token" = [])),
    responses((status = 200, description = "All plans.", body = Plans), NotAdmin),
)]
pub async fn plans(app: State, _: Admin) -> Json<Plans> {
    let policies = app.engine.policy_set();
    let plan =
        |name: &str| Plan { name: name.into(), max_keys: policies.catalog().key_limit(name) };
    Json(Plans { data: policies.catalog().plan_names().map(plan).collect() })
}
