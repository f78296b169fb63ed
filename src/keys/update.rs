//! Changing a key's name, limits and attributes.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    ApiKey, StaffKey,
    action::UPDATE,
    change::{becoming, lock},
    event,
    read::describe,
    require_future,
    staff::no_such_key,
};
use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, KeyId, Name, RateLimit, Timestamp,
        present,
    },
    engine::{Caller, Engine},
    policy::{AttributeChanges, PolicySet, Resource},
    store::{AuditActor, KeyRecord, Store, Transaction},
};

/// The fields to change. `null` clears one.
#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyPatch {
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Name, required = false, examples("Production"))]
    pub name: Option<Name>,
    #[serde(default, deserialize_with = "present")]
    pub expires_at: Option<Option<Timestamp>>,
    #[serde(default, deserialize_with = "present")]
    pub allowed_ips: Option<Option<AllowedIps>>,
    #[serde(default, deserialize_with = "present")]
    pub allowed_actions: Option<Option<AllowedActions>>,
    #[serde(default, deserialize_with = "present")]
    pub allowed_domains: Option<Option<AllowedDomains>>,
    /// A disabled key is refused until it is enabled, and keeps its slot in the plan.
    #[serde(default, deserialize_with = "present")]
    pub disabled: Option<Option<bool>>,
    #[serde(default, deserialize_with = "present")]
    pub rate_limit: Option<Option<RateLimit>>,
}

impl KeyPatch {
    /// The key as it would be.
    fn apply(self, before: &KeyRecord, policy_set: &PolicySet) -> Result<KeyRecord, ApiError> {
        let mut key = before.clone();
        if let Some(name) = self.name {
            key.facts.name = name.as_str().into();
        }
        let settings = &mut key.facts.settings;
        set(&mut settings.expires_at, self.expires_at);
        set(&mut settings.allowed_ips, self.allowed_ips.map(Option::unwrap_or_default));
        set(&mut settings.allowed_actions, self.allowed_actions);
        set(&mut settings.allowed_domains, self.allowed_domains);
        set(&mut settings.disabled, self.disabled.map(Option::unwrap_or_default));
        set(&mut settings.rate_limit, self.rate_limit);
        policy_set.check_limits(Some(&before.facts.settings), settings).map(|()| key)
    }
}

fn set<T>(field: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *field = value;
    }
}

pub async fn update(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    patch: KeyPatch,
) -> Result<ApiKey, ApiError> {
    require_future(patch.expires_at.flatten())?;
    let (transaction, caller, before) = lock(engine, caller, UPDATE, id).await?;
    let patched = patch.apply(&before, &engine.policy_set());
    // The policies come first, since a 422 would tell an outsider of the key and its scope.
    let after = becoming(&transaction, &caller, patched.as_ref().unwrap_or(&before)).await?;
    engine.authorize(&caller, UPDATE, Resource::Key(&before.facts), &after)?;
    save(transaction, &caller.audit_actor(), &before, patched?).await
}

/// Asks no policy, and may set attributes.
pub async fn update_as_operator(
    store: &Store,
    policy_set: &PolicySet,
    actor: &AuditActor,
    id: &KeyId,
    patch: KeyPatch,
    attributes: &AttributeChanges,
) -> Result<StaffKey, ApiError> {
    require_future(patch.expires_at.flatten())?;
    let transaction = store.begin().await?;
    let before = transaction.lock_key(id).await?.ok_or_else(|| no_such_key(id))?;
    let mut key = patch.apply(&before, policy_set)?;
    key.facts.attributes =
        policy_set.catalog().change_attributes("Key", &before.facts.attributes, attributes)?;
    Ok(StaffKey::new(&key, save(transaction, actor, &before, key.clone()).await?))
}

async fn save(
    mut transaction: Transaction,
    actor: &AuditActor,
    before: &KeyRecord,
    key: KeyRecord,
) -> Result<ApiKey, ApiError> {
    // Published even when nothing differs: this may be the retry of a call that never returned.
    transaction.update_key(before, &key).await?;
    let changed = differences(before, &key);
    if !changed.is_empty() {
        transaction.audit(actor, event(UPDATE, &key, json!({ "changed": changed }))).await?;
    }
    let (was, is) = (&before.facts.attributes, &key.facts.attributes);
    transaction.audit_attributes(actor, event(UPDATE, &key, json!({})), was, is).await?;
    let described = describe(&transaction, key).await?;
    transaction.commit().await?;
    Ok(described)
}

fn differences(before: &KeyRecord, after: &KeyRecord) -> Map<String, Value> {
    let [before, after] = [before, after].map(|key| json!(ApiKey::new(key.clone(), None)));
    crate::store::differences(&before, &after)
}
