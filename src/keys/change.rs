//! Rotating and revoking a key.

use std::time::Duration;

use serde_json::json;

use super::{
    IssuedKey, Revision,
    action::{REVOKE, ROTATE},
    event,
    read::describe,
};
use crate::{
    domain::{ApiError, ErrorKind, KeyId, Secret, SecretKind, Timestamp},
    engine::{Caller, Engine},
    policy::{Context, Resource},
    store::{AuditActor, KeyRecord, Store, Transaction},
};

/// The longest that an old secret may keep working.
pub const MAX_GRACE: Duration = Duration::from_hours(7 * 24);

/// Gives the key a new secret. Earlier ones work for `grace` at the most.
pub async fn rotate(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    grace: Duration,
) -> Result<IssuedKey, ApiError> {
    rotate_from(engine, caller, id, grace, None).await
}

/// As [`rotate`], but a 409 unless the key is still at the revision `seen`.
pub async fn rotate_from(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    grace: Duration,
    seen: Option<&Revision>,
) -> Result<IssuedKey, ApiError> {
    if grace > MAX_GRACE {
        let problem = format!("must be at most {} (7 days)", MAX_GRACE.as_secs());
        return Err(ApiError::invalid("grace_seconds", problem));
    }
    let (mut transaction, caller, before) = lock(engine, caller, ROTATE, id).await?;
    engine.authorize(&caller, ROTATE, Resource::Key(&before.facts), &becoming(&caller, &before))?;
    Revision::require(seen, &before)?;
    let secret = Secret::generate(SecretKind::Key(before.facts.settings.mode));
    let now = Timestamp::now();
    let key =
        KeyRecord { key_prefix: secret.visible_prefix(), rotated_at: Some(now), ..before.clone() };
    let grace_until = (!grace.is_zero()).then(|| now + grace);
    transaction.replace_secret(id, secret.digest(), grace_until).await?;
    transaction.update_key(&before, &key).await?;
    let details = json!({ "grace_seconds": grace.as_secs(), "old_key_prefix": before.key_prefix });
    transaction.audit(&caller.audit_actor(), event(ROTATE, &key, details)).await?;
    let details = describe(&transaction, key).await?;
    transaction.commit().await?;
    Ok(IssuedKey { details, key: secret })
}

pub async fn revoke(engine: &Engine, caller: &Caller, id: &KeyId) -> Result<(), ApiError> {
    let revoking = async {
        let (transaction, caller, key) = lock(engine, caller, REVOKE, id).await?;
        engine.authorize(&caller, REVOKE, Resource::Key(&key.facts), &caller.context())?;
        finish_revoke(transaction, &caller.audit_actor(), &key).await
    };
    settle(engine.store(), revoking.await).await
}

/// Asks no policy: an operator must be able to stop a leaked key whatever state the files are in.
pub async fn revoke_as_operator(store: &Store, id: &KeyId) -> Result<(), ApiError> {
    let revoking = async {
        let transaction = store.begin().await?;
        let key = transaction.lock_key(id).await?.ok_or_else(|| ApiError::no_such(id))?;
        finish_revoke(transaction, &AuditActor::operator(), &key).await
    };
    settle(store, revoking.await).await
}

async fn finish_revoke(
    mut transaction: Transaction,
    actor: &AuditActor,
    key: &KeyRecord,
) -> Result<(), ApiError> {
    transaction.revoke_key(&key.facts).await?;
    transaction.audit(actor, event(REVOKE, key, json!({}))).await?;
    Ok(transaction.commit().await?)
}

/// Whoever retries a revoke takes `not_found` for success, so it must keep the same promise.
async fn settle(store: &Store, outcome: Result<(), ApiError>) -> Result<(), ApiError> {
    if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        store.confirm_earlier_changes().await?;
    }
    outcome
}

/// Begins a change to a key, with the caller as it is once the lock is held.
pub(super) async fn lock(
    engine: &Engine,
    caller: &Caller,
    action: &str,
    id: &KeyId,
) -> Result<(Transaction, Caller, KeyRecord), ApiError> {
    let transaction = engine.store().begin().await?;
    let key = transaction.lock_key(id).await?;
    let caller = caller.reread(&transaction).await?;
    let key = key.ok_or_else(|| engine.refuse_missing_key(&caller, action))?;
    Ok((transaction, caller, key))
}

pub(super) fn becoming(caller: &Caller, key: &KeyRecord) -> Context {
    Context { key: Some(key.facts.settings.clone()), ..caller.context() }
}
