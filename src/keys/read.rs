//! Looking at keys and at the audit log.

use super::{
    ApiKey,
    action::{READ, READ_AUDIT},
};
use crate::{
    domain::{ApiError, KeyId},
    engine::{Caller, Engine},
    policy::Resource,
    store::{AuditEvent, AuditFilter, Db, KeyRecord, Page, PageRequest, StoreError},
};

pub async fn list(
    engine: &Engine,
    caller: &Caller,
    request: &PageRequest,
) -> Result<Page<ApiKey>, ApiError> {
    engine.authorize(caller, READ, Resource::Org(caller.org()), &caller.context())?;
    let db = engine.store().read();
    Ok(describe_page(&db, db.keys(&caller.org().id, request).await?).await?)
}

pub async fn get(engine: &Engine, caller: &Caller, id: &KeyId) -> Result<ApiKey, ApiError> {
    let key = readable(engine, caller, id).await?;
    Ok(describe(&engine.store().read(), key).await?)
}

/// The events of the caller's organization, or only those about one key.
pub async fn audit_events(
    engine: &Engine,
    caller: &Caller,
    key_id: Option<&KeyId>,
    request: &PageRequest,
) -> Result<Page<AuditEvent>, ApiError> {
    engine.authorize(caller, READ_AUDIT, Resource::Org(caller.org()), &caller.context())?;
    let filter = AuditFilter { org_id: Some(&caller.org().id), key_id, ..AuditFilter::default() };
    Ok(engine.store().read().audit_events(filter, request).await?)
}

/// The key, if the caller may see it.
pub async fn readable(engine: &Engine, caller: &Caller, id: &KeyId) -> Result<KeyRecord, ApiError> {
    let key = engine.store().read().key(id).await?;
    let key = key.ok_or_else(|| engine.refuse_missing_key(caller, READ))?;
    engine.authorize(caller, READ, Resource::Key(&key.facts), &caller.context())?;
    Ok(key)
}

pub async fn describe_page(db: &Db, page: Page<KeyRecord>) -> Result<Page<ApiKey>, StoreError> {
    let last_uses = db.last_uses(&page.data).await?;
    Ok(page.map(|key| {
        let last_used_at = last_uses.get(&key.facts.id).copied();
        ApiKey::new(key, last_used_at)
    }))
}

pub(super) async fn describe(db: &Db, key: KeyRecord) -> Result<ApiKey, StoreError> {
    let last_used_at = db.last_uses(std::slice::from_ref(&key)).await?.into_values().next();
    Ok(ApiKey::new(key, last_used_at))
}
