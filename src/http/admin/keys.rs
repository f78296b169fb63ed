//! The keys of every organization.

use axum::Json;
use serde::Deserialize;

use super::{Admin, Missing, NotAdmin, TAG};
use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, KeyId, Name, Timestamp, present,
    },
    http::{State, body::JsonBody},
    keys::{self, KeyPatch, StaffKey},
    policy::AttributeChanges,
};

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
    #[serde(default)]
    attributes: AttributeChanges,
}

/// Read any key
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
        attributes,
    } = body;
    let patch =
        KeyPatch { name, expires_at, allowed_ips, allowed_actions, allowed_domains, disabled };
    let (store, policies) = (app.engine.store(), app.engine.policy_set());
    keys::update_as_operator(store, &policies, &actor, &id, patch, &attributes).await.map(Json)
}
