//! Moving a key to another organization.

use serde_json::json;

use super::{ApiKey, IssuedKey, Revision, action::TRANSFER, event, retry::note_issue};
use crate::{
    domain::{ApiError, KeyId, OrgFacts, OrgId, Secret, SecretKind},
    engine::{Caller, Engine},
    policy::{Context, Resource},
    store::{KeyRecord, Org},
};

/// Moves the key and gives it a new secret, so that nobody who knew the old one follows it.
pub async fn transfer(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    target_id: &OrgId,
) -> Result<IssuedKey, ApiError> {
    transfer_from(engine, caller, id, target_id, None).await
}

/// As [`transfer`], but a 409 unless the key is still at `revision`.
pub async fn transfer_from(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    target_id: &OrgId,
    revision: Option<&Revision>,
) -> Result<IssuedKey, ApiError> {
    let missing = move || engine.refuse_missing_key(caller, TRANSFER);
    // A transfer spans organizations, so a session that names none acts in the key's.
    let seen = engine.store().read().key(id).await?.ok_or_else(missing)?;
    let mut caller = caller.clone();
    caller.default_to_org(seen.facts.org.id.as_str());

    let mut transaction = engine.store().begin().await?;
    let before = transaction.lock_any_key(id, Some(target_id)).await?;
    let before = before.filter(KeyRecord::is_live).ok_or_else(missing)?;
    let source_id = &before.facts.org.id;
    let target = transaction.org(target_id).await?;
    let caller = caller.reread(&transaction).await?;
    let member = match caller.account() {
        Some(account) => transaction.member(target_id, &account.id).await?,
        None => None,
    };
    let is_in_place = source_id == target_id;
    // A key that stays where it is needs no slot.
    let key_count = target.as_ref().filter(|_| !is_in_place).map_or(0, |org| org.key_count);
    let org = target.as_ref().map_or_else(|| OrgFacts::missing(target_id.clone()), Org::facts);
    let context = Context {
        key: Some(before.facts.settings.clone()),
        key_count: Some(key_count),
        target: Some(org),
        target_role: member.map(|member| member.role),
        ..caller.context()
    };
    engine.authorize(&caller, TRANSFER, Resource::Key(&before.facts), &context)?;
    Revision::require(revision, &before)?;
    if is_in_place {
        return Err(ApiError::invalid("target_org_id", "must not be the key's own organization"));
    }
    let target = target.ok_or_else(|| ApiError::forbidden("The key cannot be moved there."))?;

    let secret = Secret::generate(SecretKind::Key(before.facts.settings.mode));
    let (key_prefix, transfer_count) = (secret.visible_prefix(), before.transfer_count + 1);
    let mut key = KeyRecord {
        key_prefix,
        transfer_count,
        rotated_at: None,
        needs_review: false,
        ..before.clone()
    };
    // Only this person knows the new secret, and the target sees nothing of the key's past.
    (key.facts.org, key.facts.creator) = (target.facts(), caller.as_creator());
    transaction.replace_secret(&key, secret.digest(), None).await?;
    transaction.update_key(&before, &key).await?;
    let actor = caller.audit_actor();
    let leaving = json!({ "direction": "out", "target_org_id": target_id });
    transaction.audit(&actor, event(TRANSFER, &before, leaving)).await?;
    transaction.audit(&actor, event(TRANSFER, &key, json!({ "direction": "in" }))).await?;
    note_issue(&transaction, &caller, &secret).await?;
    transaction.commit().await?;
    Ok(IssuedKey { details: ApiKey::new(key, None), key: secret })
}
