//! Rotating a key, and how any change to one begins.

use std::time::Duration;

use serde_json::json;

use super::{IssuedKey, Revision, action::ROTATE, event, read::describe, retry::note_issue};
use crate::{
    domain::{ApiError, KeyId, Secret, SecretKind, Timestamp},
    engine::{Caller, Engine},
    policy::{Context, Resource},
    store::{Db, KeyRecord, Transaction},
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
    let context = becoming(&transaction, &caller, &before).await?;
    engine.authorize(&caller, ROTATE, Resource::Key(&before.facts), &context)?;
    Revision::require(seen, &before)?;
    let secret = Secret::generate(SecretKind::Key(before.facts.settings.mode));
    let now = Timestamp::now();
    // The doubt is about who knows a secret that works.
    let needs_review = caller.needs_review() || before.needs_review && !grace.is_zero();
    let (key_prefix, rotated_at) = (secret.visible_prefix(), Some(now));
    let key = KeyRecord { key_prefix, rotated_at, needs_review, ..before.clone() };
    let grace_until = (!grace.is_zero()).then(|| now + grace);
    transaction.replace_secret(&key, secret.digest(), grace_until).await?;
    transaction.update_key(&before, &key).await?;
    let details = json!({ "grace_seconds": grace.as_secs(), "old_key_prefix": before.key_prefix });
    transaction.audit(&caller.audit_actor(), event(ROTATE, &key, details)).await?;
    let details = describe(&transaction, key).await?;
    note_issue(&transaction, &caller, &secret).await?;
    transaction.commit().await?;
    Ok(IssuedKey { details, key: secret })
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

/// The context of a change, after which the key would be `key`.
pub(super) async fn becoming(
    db: &Db,
    caller: &Caller,
    key: &KeyRecord,
) -> Result<Context, ApiError> {
    let resource_made_caller = caller.was_made_by(db, &key.facts.id).await?;
    Ok(Context { key: Some(key.facts.settings.clone()), resource_made_caller, ..caller.context() })
}
