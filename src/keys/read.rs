//! Looking at keys and at the audit log.

use super::{
    ApiKey,
    action::{READ, READ_AUDIT},
};
use crate::{
    domain::{ApiError, KeyId},
    engine::{Caller, Engine},
    policy::Resource,
    store::{AuditEvent, AuditFilter, Db, KeyFilter, KeyRecord, Page, PageRequest, StoreError},
};

/// Which keys can be found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Include {
    Live,
    Revoked,
}

pub async fn list(
    engine: &Engine,
    caller: &Caller,
    filter: KeyFilter,
    request: &PageRequest,
) -> Result<Page<ApiKey>, ApiError> {
    let page = readable_page(engine, caller, filter, request).await?;
    Ok(describe_page(&engine.store().read(), page, |_, key| key).await?)
}

pub async fn get(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    include: Include,
) -> Result<ApiKey, ApiError> {
    let key = readable(engine, caller, id, include).await?;
    Ok(describe(&engine.store().read(), key).await?)
}

pub async fn audit_events(
    engine: &Engine,
    caller: &Caller,
    filter: AuditFilter,
    request: &PageRequest,
) -> Result<Page<AuditEvent>, ApiError> {
    Ok(engine.store().read().audit_events(&audit_filter(engine, caller, filter)?, request).await?)
}

/// `filter`, held to the events that the caller may see.
pub fn audit_filter(
    engine: &Engine,
    caller: &Caller,
    filter: AuditFilter,
) -> Result<AuditFilter, ApiError> {
    engine.authorize(caller, READ_AUDIT, Resource::Org(caller.org()), &caller.context())?;
    Ok(AuditFilter { org_id: Some(caller.org().id.clone()), is_for_staff: false, ..filter })
}

/// The key, if the caller may see it.
pub async fn readable(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    include: Include,
) -> Result<KeyRecord, ApiError> {
    let key = engine.store().read().any_key(id).await?;
    let key = key.filter(|key| key.is_live() || include == Include::Revoked);
    let key = key.ok_or_else(|| engine.refuse_missing_key(caller, READ))?;
    engine.authorize(caller, READ, Resource::Key(&key.facts), &caller.context())?;
    Ok(key)
}

pub(super) async fn readable_page(
    engine: &Engine,
    caller: &Caller,
    filter: KeyFilter,
    request: &PageRequest,
) -> Result<Page<KeyRecord>, ApiError> {
    engine.authorize(caller, READ, Resource::Org(caller.org()), &caller.context())?;
    let filter = KeyFilter { org_id: Some(caller.org().id.clone()), ..filter };
    Ok(engine.store().read().keys(&filter, request).await?)
}

pub(super) async fn describe_page<T>(
    db: &Db,
    page: Page<KeyRecord>,
    show: impl Fn(&KeyRecord, ApiKey) -> T,
) -> Result<Page<T>, StoreError> {
    let last_uses = db.last_uses(&page.data).await?;
    Ok(page.map(|key| show(&key, ApiKey::new(key.clone(), last_uses.get(&key.facts.id).copied()))))
}

pub(super) async fn describe(db: &Db, key: KeyRecord) -> Result<ApiKey, StoreError> {
    let last_used_at = db.last_uses(std::slice::from_ref(&key)).await?.into_values().next();
    Ok(ApiKey::new(key, last_used_at))
}
