//! Keys that a client may have made twice, by repeating a call whose answer it never got.

use std::time::Duration;

use serde_json::{Value, json};

use crate::{
    domain::{ActorId, ApiError, ErrorKind, KeyFacts, KeyId, Name, Timestamp},
    engine::Caller,
    store::{Db, StoreError},
};

/// Longer than any client goes on repeating a call.
const RETRY_SPAN: Duration = Duration::from_mins(10);

/// If `refusal` is for a full plan, it comes to name the caller's unused new key of this name.
pub async fn name_twin(
    db: &Db,
    caller: &Caller,
    name: &Name,
    mut refusal: ApiError,
) -> Result<ApiError, StoreError> {
    if refusal.kind() != ErrorKind::PlanLimitReached {
        return Ok(refusal);
    }
    let now = Timestamp::now();
    let recent = now - RETRY_SPAN..now + RETRY_SPAN;
    let mut keys = db.keys_named(&caller.org().id, &[name.as_str()], recent).await?;
    keys.retain(|key| key.facts.creator.id.as_deref() == Some(caller.principal().id()));
    let used = db.last_uses(&keys).await?;
    if let Some(id) = keys.iter().map(|key| &key.facts.id).find(|id| !used.contains_key(id)) {
        refusal.message += &format!(
            " You have just made {id} with this name, and it was never used. If its secret did not reach you, rotate or revoke it."
        );
        if let Some(Value::Object(details)) = refusal.details.as_deref_mut() {
            details.insert("unused_key_id".to_owned(), json!(id));
        }
    }
    Ok(refusal)
}

/// Those of one organization's `keys` beside which their maker made another of the same name.
pub async fn with_twins(db: &Db, keys: &[&KeyFacts]) -> Result<Vec<KeyId>, StoreError> {
    let has_maker =
        |key: &&KeyFacts| key.creator.id.as_deref().is_some_and(|id| id != ActorId::OPERATOR);
    let mut keys = Vec::from_iter(keys.iter().copied().filter(has_maker));
    keys.sort_by_key(|key| key.created_at);
    let Some((first, last)) = keys.first().zip(keys.last()) else { return Ok(Vec::new()) };
    let names = Vec::from_iter(keys.iter().map(|key| key.name.as_str()));
    let made = first.created_at - RETRY_SPAN..last.created_at + RETRY_SPAN;
    let namesakes = db.keys_named(&first.org.id, &names, made).await?;
    keys.retain(|key| {
        let near = key.created_at - RETRY_SPAN..key.created_at + RETRY_SPAN;
        namesakes.iter().map(|other| &other.facts).any(|other| {
            other.id != key.id
                && (&other.name, &other.creator.id) == (&key.name, &key.creator.id)
                && near.contains(&other.created_at)
        })
    });
    Ok(keys.into_iter().map(|key| key.id.clone()).collect())
}
