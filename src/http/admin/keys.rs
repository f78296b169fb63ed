//! The keys of every organization.

use axum::Json;
use http::Uri;
use serde::Deserialize;

use super::{Admin, Missing, NotAdmin, TAG};
use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, KeyId, Name, OrgId, Password,
        RateLimit, Timestamp, present,
    },
    http::{
        State,
        body::JsonBody,
        key_query,
        query::{Paging, Query},
    },
    keys::{self, FoundKey, KeyPatch, Revoked, Revoker, StaffKey},
    policy::AttributeChanges,
    store::Page,
};

// Not a flattened `KeyPatch`: serde would then neither refuse an unknown field nor name a bad one.
/// The fields of `PATCH /v1/api-keys/{id}`, and the attributes. `null` clears one.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct StaffKeyPatch {
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Name, required = false, examples("Production"))]
    name: Option<Name>,
    #[serde(default, deserialize_with = "present")]
    expires_at: Option<Option<Timestamp>>,
    #[serde(default, deserialize_with = "present")]
    allowed_ips: Option<Option<AllowedIps>>,
    #[serde(default, deserialize_with = "present")]
    allowed_actions: Option<Option<AllowedActions>>,
    #[serde(default, deserialize_with = "present")]
    allowed_domains: Option<Option<AllowedDomains>>,
    /// The customer can enable the key again. To hold it, use an attribute and a policy.
    #[serde(default, deserialize_with = "present")]
    disabled: Option<Option<bool>>,
    #[serde(default, deserialize_with = "present")]
    rate_limit: Option<Option<RateLimit>>,
    #[serde(default)]
    attributes: AttributeChanges,
}

/// A secret to look up.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Lookup {
    /// A key's secret, or a line that holds one.
    #[schema(value_type = String, examples("sn_live_…"))]
    token: Password,
}

/// List the keys of all organizations
#[utoipa::path(
    get, path = "/admin/v1/keys", operation_id = "list_all_keys", tag = TAG,
    security(("admin_token" = [])),
    params(
        ("org_id" = Option<OrgId>, Query, description = "Only this organization's keys."),
        key_query::Inclusion,
        key_query::Filtering,
        Paging,
    ),
    responses((status = 200, description = "A page.", body = Page<StaffKey>), NotAdmin, Missing),
)]
pub async fn list(app: State, _: Admin, uri: Uri) -> Result<Json<Page<StaffKey>>, ApiError> {
    let query = Query::read(&uri, &[&key_query::LIST[..], &["org_id"]].concat())?;
    let filter = key_query::filter(&query)?;
    keys::list_as_operator(app.engine.store(), &filter, &query.page()?).await.map(Json)
}

/// Find a key by its secret
///
/// It also finds revoked keys, and secrets that were rotated away. It is not a use of the key.
#[utoipa::path(
    post, path = "/admin/v1/keys/lookup", operation_id = "look_up_key", tag = TAG,
    security(("admin_token" = [])),
    request_body = Lookup,
    responses((status = 200, description = "The key.", body = FoundKey), NotAdmin, Missing),
)]
pub async fn lookup(
    app: State,
    _: Admin,
    JsonBody(body): JsonBody<Lookup>,
) -> Result<Json<FoundKey>, ApiError> {
    keys::find(app.engine.store(), body.token.expose()).await.map(Json)
}

/// Revoke any key
///
/// No policy is asked. By the time of the response, no replica accepts it.
#[utoipa::path(
    delete, path = "/admin/v1/keys/{id}", operation_id = "revoke_any_key", tag = TAG,
    security(("admin_token" = [])),
    params(("id" = KeyId, Path), key_query::Revoking),
    responses((status = 200, description = "It is revoked.", body = Revoked), NotAdmin, Missing),
)]
pub async fn revoke(
    app: State,
    Admin(actor): Admin,
    id: KeyId,
    uri: Uri,
) -> Result<Json<Revoked>, ApiError> {
    let options = key_query::revoke_options(&uri)?;
    Revoker::Staff(app.engine.store(), &actor).revoke(&id, options).await.map(Json)
}

/// Clear a key's `needs_review`
#[utoipa::path(
    post, path = "/admin/v1/keys/{id}/reviewed", operation_id = "mark_key_reviewed", tag = TAG,
    security(("admin_token" = [])),
    params(("id" = KeyId, Path)),
    responses((status = 200, description = "As it is now.", body = StaffKey), NotAdmin, Missing),
)]
pub async fn end_review(
    app: State,
    Admin(actor): Admin,
    id: KeyId,
) -> Result<Json<StaffKey>, ApiError> {
    keys::end_review_as_operator(app.engine.store(), &actor, &id).await?;
    keys::get_as_operator(app.engine.store(), &id).await.map(Json)
}

/// Read any key, revoked or not
#[utoipa::path(
    get, path = "/admin/v1/keys/{id}", operation_id = "get_any_key", tag = TAG,
    security(("admin_token" = [])),
    params(("id" = KeyId, Path)),
    responses((status = 200, description = "The key.", body = StaffKey), NotAdmin, Missing),
)]
pub async fn get(app: State, _: Admin, id: KeyId) -> Result<Json<StaffKey>, ApiError> {
    keys::get_as_operator(app.engine.store(), &id).await.map(Json)
}

/// Change any key, or its attributes
///
/// By the time of the response, every replica decides by the new values.
#[utoipa::path(
    patch, path = "/admin/v1/keys/{id}", operation_id = "update_any_key", tag = TAG,
    security(("admin_token" = [])),
    params(("id" = KeyId, Path)),
    request_body = StaffKeyPatch,
    responses((status = 200, description = "As it is now.", body = StaffKey), NotAdmin, Missing),
)]
pub async fn update(
    app: State,
    Admin(actor): Admin,
    id: KeyId,
    JsonBody(body): JsonBody<StaffKeyPatch>,
) -> Result<Json<StaffKey>, ApiError> {
    let StaffKeyPatch {
        name,
        expires_at,
        allowed_ips,
        allowed_actions,
        allowed_domains,
        disabled,
        rate_limit,
        attributes,
    } = body;
    let patch = KeyPatch {
        name,
        expires_at,
        allowed_ips,
        allowed_actions,
        allowed_domains,
        disabled,
        rate_limit,
    };
    let (store, policies) = (app.engine.store(), app.engine.policy_set());
    keys::update_as_operator(store, &policies, &actor, &id, patch, &attributes).await.map(Json)
}
