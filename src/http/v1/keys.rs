//! `/v1/api-keys` and `/v1/audit-events`.

use std::time::Duration;

use axum::{Json, response::Response};
use http::{StatusCode, Uri};
use serde::Deserialize;

use super::{
    ChosenOrg, Refusal,
    issuing::{Issuing, NotRepeatable, Repeatable},
};
use crate::{
    domain::{ApiError, KeyId, OrgId, Timestamp},
    engine::Caller,
    http::{
        State, audit_query,
        body::{JsonBody, parse_json, parse_optional_json},
        key_query,
        query::{Paging, Query},
    },
    keys::{
        self, ApiKey, IssuedKey, KeyPatch, KeyUsage, NewKey, Revoked, Revoker,
        action::{CREATE, ROTATE, TRANSFER},
    },
    store::{AuditEvent, AuditFilter, Page},
};

/// How to rotate.
#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// How long the old secret keeps working; by default not at all.
    #[schema(maximum = 604_800, examples(3600))]
    grace_seconds: Option<u64>,
}

/// Where to move a key.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Transfer {
    target_org_id: OrgId,
}

/// Create a key
///
/// The secret is in this response and never again.
#[utoipa::path(
    post, path = "/v1/api-keys", operation_id = "create_key", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(ChosenOrg, Repeatable),
    request_body = NewKey,
    responses((status = 201, description = "The key, with its secret.", body = IssuedKey), Refusal, NotRepeatable),
)]
pub async fn create(call: Issuing) -> Result<Response, ApiError> {
    let new: NewKey = parse_json(&call.body)?;
    call.run(CREATE, StatusCode::CREATED, |engine, caller| {
        Box::pin(keys::create(engine, caller, new))
    })
    .await
}

/// List the keys
#[utoipa::path(
    get, path = "/v1/api-keys", operation_id = "list_keys", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(Paging, key_query::Inclusion, key_query::Filtering, ChosenOrg),
    responses((status = 200, description = "A page, newest first.", body = Page<ApiKey>), Refusal),
)]
pub async fn list(app: State, caller: Caller, uri: Uri) -> Result<Json<Page<ApiKey>>, ApiError> {
    let query = Query::read(&uri, &key_query::LIST)?;
    keys::list(&app.engine, &caller, key_query::filter(&query)?, &query.page()?).await.map(Json)
}

/// Read a key
#[utoipa::path(
    get, path = "/v1/api-keys/{id}", operation_id = "get_key", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(("id" = KeyId, Path, description = "The key's id."), key_query::Inclusion, ChosenOrg),
    responses((status = 200, description = "The key.", body = ApiKey), Refusal),
)]
pub async fn get(
    app: State,
    caller: Caller,
    id: KeyId,
    uri: Uri,
) -> Result<Json<ApiKey>, ApiError> {
    let include = key_query::include(&Query::pick(&uri, &["include"])?)?;
    keys::get(&app.engine, &caller, &id, include).await.map(Json)
}

/// Change a key
#[utoipa::path(
    patch, path = "/v1/api-keys/{id}", operation_id = "update_key", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(("id" = KeyId, Path, description = "The key's id."), ChosenOrg),
    request_body = KeyPatch,
    responses((status = 200, description = "The key as it is now.", body = ApiKey), Refusal),
)]
pub async fn update(
    app: State,
    caller: Caller,
    id: KeyId,
    JsonBody(patch): JsonBody<KeyPatch>,
) -> Result<Json<ApiKey>, ApiError> {
    keys::update(&app.engine, &caller, &id, patch).await.map(Json)
}

/// Revoke a key
///
/// By the time of the response, no replica accepts it. The policies decide on each key, and if
/// one is refused, nothing changes.
#[utoipa::path(
    delete, path = "/v1/api-keys/{id}", operation_id = "revoke_key", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(("id" = KeyId, Path, description = "The key's id."), key_query::Revoking, ChosenOrg),
    responses((status = 200, description = "It is revoked.", body = Revoked), Refusal),
)]
pub async fn revoke(
    app: State,
    caller: Caller,
    id: KeyId,
    uri: Uri,
) -> Result<Json<Revoked>, ApiError> {
    let options = key_query::revoke_options(&uri)?;
    Revoker::Customer(&app.engine, &caller).revoke(&id, options).await.map(Json)
}

/// Give a key a new secret
#[utoipa::path(
    post, path = "/v1/api-keys/{id}/rotate", operation_id = "rotate_key", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(("id" = KeyId, Path, description = "The key's id."), ChosenOrg, Repeatable),
    request_body = Option<Rotation>,
    responses(
        (status = 200, description = "The key, with its new secret.", body = IssuedKey),
        Refusal,
        NotRepeatable,
    ),
)]
pub async fn rotate(id: KeyId, call: Issuing) -> Result<Response, ApiError> {
    let rotation: Rotation = parse_optional_json(&call.body)?;
    let grace = Duration::from_secs(rotation.grace_seconds.unwrap_or(0));
    call.run(ROTATE, StatusCode::OK, move |engine, caller| {
        Box::pin(async move { keys::rotate(engine, caller, &id, grace).await })
    })
    .await
}

/// Move a key to another organization
///
/// The user must be an owner or admin of both. The key gets a new secret, and every earlier one
/// stops working.
#[utoipa::path(
    post, path = "/v1/api-keys/{id}/transfer", operation_id = "transfer_key", tag = "API keys",
    security(("session" = []), ("session_cookie" = [])),
    params(("id" = KeyId, Path, description = "The key's id."), ChosenOrg, Repeatable),
    request_body = Transfer,
    responses(
        (status = 200, description = "The key, with its new secret.", body = IssuedKey),
        Refusal,
        NotRepeatable,
    ),
)]
pub async fn transfer(id: KeyId, call: Issuing) -> Result<Response, ApiError> {
    let transfer: Transfer = parse_json(&call.body)?;
    let target = OrgId::new(transfer.target_org_id.as_str().trim());
    if target.as_str().is_empty() {
        return Err(ApiError::invalid("target_org_id", "must not be empty"));
    }
    call.run(TRANSFER, StatusCode::OK, |engine, caller| {
        Box::pin(async move { keys::transfer(engine, caller, &id, &target).await })
    })
    .await
}

/// Read a key's usage
#[utoipa::path(
    get, path = "/v1/api-keys/{id}/usage", operation_id = "get_key_usage", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(
        ("id" = KeyId, Path, description = "The key's id."),
        ("from" = Option<Timestamp>, Query, description = "By default 30 days before `to`."),
        ("to" = Option<Timestamp>, Query, description = "By default now."),
        key_query::Inclusion,
        ChosenOrg,
    ),
    responses(
        (status = 200, description = "Requests by hour and action.", body = KeyUsage),
        Refusal,
    ),
)]
pub async fn usage(
    app: State,
    caller: Caller,
    id: KeyId,
    uri: Uri,
) -> Result<Json<KeyUsage>, ApiError> {
    let query = Query::read(&uri, &["from", "to", "include"])?;
    let (from, to) = (query.time("from")?, query.time("to")?);
    keys::usage(&app.engine, &caller, &id, key_query::include(&query)?, from, to).await.map(Json)
}

/// List the organization's audit events
#[utoipa::path(
    get, path = "/v1/audit-events", operation_id = "list_audit_events", tag = "API keys",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(
        ("key_id" = Option<KeyId>, Query, description = "Only the events about this key."),
        audit_query::Filtering,
        Paging,
        ChosenOrg,
    ),
    responses(
        (status = 200, description = "A page, newest first.", content((Page<AuditEvent> = "application/json"), (String = "text/csv"))),
        Refusal,
    ),
)]
pub async fn audit_events(app: State, caller: Caller, uri: Uri) -> Result<Response, ApiError> {
    let query = Query::read(&uri, &audit_query::LIST)?;
    let key_id = query.text("key_id").map(KeyId::new);
    let filter = AuditFilter { key_id, ..audit_query::filter(&query)? };
    let filter = keys::audit_filter(&app.engine, &caller, filter)?;
    audit_query::answer(app.engine.store(), &query, filter).await
}
