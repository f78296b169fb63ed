//! `/v1/api-keys` and `/v1/audit-events`.

use std::time::Duration;

use axum::{Json, body::Body};
use http::{StatusCode, Uri};
use serde::Deserialize;

use super::{DELETED, Deleted};
use crate::{
    domain::{ApiError, KeyId, OrgId},
    engine::Caller,
    http::{
        State,
        body::{JsonBody, MAX_BODY_BYTES, parse_json, read_body},
        query::Query,
    },
    keys::{self, ApiKey, IssuedKey, KeyPatch, KeyUsage, NewKey},
    store::{AuditEvent, Page},
};

/// How to rotate.
#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// How long the old secret keeps working; by default not at all.
    #[schema(maximum = 604_800)]
    grace_seconds: Option<u64>,
}

/// Where to move a key.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Transfer {
    target_org_id: OrgId,
}

pub async fn create(
    app: State,
    caller: Caller,
    JsonBody(new): JsonBody<NewKey>,
) -> Result<(StatusCode, Json<IssuedKey>), ApiError> {
    Ok((StatusCode::CREATED, Json(keys::create(&app.engine, &caller, new).await?)))
}

pub async fn list(app: State, caller: Caller, uri: Uri) -> Result<Json<Page<ApiKey>>, ApiError> {
    let request = Query::read(&uri, &["limit", "cursor"])?.page()?;
    keys::list(&app.engine, &caller, &request).await.map(Json)
}

pub async fn get(app: State, caller: Caller, id: KeyId) -> Result<Json<ApiKey>, ApiError> {
    keys::get(&app.engine, &caller, &id).await.map(Json)
}

pub async fn update(
    app: State,
    caller: Caller,
    id: KeyId,
    JsonBody(patch): JsonBody<KeyPatch>,
) -> Result<Json<ApiKey>, ApiError> {
    keys::update(&app.engine, &caller, &id, patch).await.map(Json)
}

pub async fn revoke(app: State, caller: Caller, id: KeyId) -> Result<Json<Deleted>, ApiError> {
    keys::revoke(&app.engine, &caller, &id).await.map(|()| DELETED)
}

pub async fn rotate(
    app: State,
    caller: Caller,
    id: KeyId,
    body: Body,
) -> Result<Json<IssuedKey>, ApiError> {
    let body = read_body(body, MAX_BODY_BYTES).await?;
    let rotation = if body.is_empty() { Rotation::default() } else { parse_json(&body)? };
    let grace = Duration::from_secs(rotation.grace_seconds.unwrap_or(0));
    keys::rotate(&app.engine, &caller, &id, grace).await.map(Json)
}

pub async fn transfer(
    app: State,
    caller: Caller,
    id: KeyId,
    JsonBody(transfer): JsonBody<Transfer>,
) -> Result<Json<IssuedKey>, ApiError> {
    let target = OrgId::new(transfer.target_org_id.as_str().trim());
    if target.as_str().is_empty() {
        return Err(ApiError::invalid("target_org_id", "must not be empty"));
    }
    keys::transfer(&app.engine, &caller, &id, &target).await.map(Json)
}

pub async fn usage(
    app: State,
    caller: Caller,
    id: KeyId,
    uri: Uri,
) -> Result<Json<KeyUsage>, ApiError> {
    let query = Query::read(&uri, &["from", "to"])?;
    keys::usage(&app.engine, &caller, &id, query.time("from")?, query.time("to")?).await.map(Json)
}

pub async fn audit_events(
    app: State,
    caller: Caller,
    uri: Uri,
) -> Result<Json<Page<AuditEvent>>, ApiError> {
    let query = Query::read(&uri, &["limit", "cursor", "key_id"])?;
    let key_id = query.text("key_id").map(KeyId::new);
    keys::audit_events(&app.engine, &caller, key_id.as_ref(), &query.page()?).await.map(Json)
}
