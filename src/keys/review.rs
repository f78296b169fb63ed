//! The flag on keys whose secret may be known to whoever found a leaked one.

use std::slice;

use serde_json::json;

use super::{
    action::{REVIEW, UPDATE},
    change::{becoming, lock},
    event,
    staff::no_such_key,
};
use crate::{
    domain::{ApiError, KeyId},
    engine::{Caller, Engine},
    policy::Resource,
    store::{AuditActor, KeyRecord, Store, StoreError, Transaction},
};

/// Flags those of `keys` that are not flagged yet.
pub(super) async fn begin_review(
    transaction: &Transaction,
    actor: &AuditActor,
    mut keys: Vec<KeyRecord>,
    leaked: &KeyId,
) -> Result<(), StoreError> {
    keys.retain(|key| !key.needs_review);
    transaction.flag_keys(&keys, true).await?;
    let details = json!({ "needs_review": true, "leaked_key_id": leaked });
    let events: Vec<_> = keys.iter().map(|key| event(REVIEW, key, details.clone())).collect();
    transaction.audit_many(actor, events).await
}

/// The policies see it as an edit that changes nothing.
pub async fn end_review(engine: &Engine, caller: &Caller, id: &KeyId) -> Result<(), ApiError> {
    let (transaction, caller, key) = lock(engine, caller, UPDATE, id).await?;
    let context = becoming(&transaction, &caller, &key).await?;
    engine.authorize(&caller, UPDATE, Resource::Key(&key.facts), &context)?;
    clear(transaction, &caller.audit_actor(), &key).await
}

pub async fn end_review_as_operator(
    store: &Store,
    actor: &AuditActor,
    id: &KeyId,
) -> Result<(), ApiError> {
    let transaction = store.begin().await?;
    let key = transaction.lock_key(id).await?.ok_or_else(|| no_such_key(id))?;
    clear(transaction, actor, &key).await
}

async fn clear(
    transaction: Transaction,
    actor: &AuditActor,
    key: &KeyRecord,
) -> Result<(), ApiError> {
    if key.needs_review {
        transaction.flag_keys(slice::from_ref(key), false).await?;
        transaction.audit(actor, event(REVIEW, key, json!({ "needs_review": false }))).await?;
    }
    Ok(transaction.commit().await?)
}
