//! A key's usage, added up over replicas.

use std::{collections::BTreeMap, slice, time::Duration};

use serde::Serialize;

use super::read::{Include, readable};
use crate::{
    domain::{AllowedActions, ApiError, KeyId, Timestamp},
    engine::{Caller, Engine},
    policy::Limit,
    store::{AddressUse, Db, KeyRecord, StoreError, UsageRow},
};

const HOUR: Duration = Duration::from_hours(1);
const MAX_ADDRESSES: usize = 50;
const DEFAULT_SPAN: Duration = Duration::from_hours(30 * 24);

/// What a key did in a span of time.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct KeyUsage {
    pub total_allowed: u64,
    pub total_denied: u64,
    /// Oldest first. Hours without requests are left out.
    pub data: Vec<HourUsage>,
    /// The address from which the key was last seen, at any time.
    pub last_ip: Option<String>,
    /// Present while a secret that was rotated away still works.
    pub old_secret: Option<OldSecret>,
    /// The denials by error code.
    #[schema(examples(json!({ "ip_not_allowed": 12 })))]
    pub denials: BTreeMap<String, u64>,
    /// The 50 that were seen last, latest first.
    pub addresses: Vec<AddressUse>,
    /// Present if a secret was tried that is revoked or rotated away.
    pub dead_secret: Option<DeadSecretUse>,
}

/// Attempts with secrets that no longer work. They count as denied, but not as the key's last use.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct DeadSecretUse {
    pub attempts: u64,
    pub last_attempt_at: Timestamp,
}

/// The requests for one action in one hour.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct HourUsage {
    pub hour: Timestamp,
    pub action: String,
    pub allowed: u64,
    pub denied: u64,
}

/// A secret in its grace period.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct OldSecret {
    pub expires_at: Timestamp,
    /// `null` if it was not used since the rotation.
    pub last_used_at: Option<Timestamp>,
}

/// Covers every hour that overlaps `from..to`; by default the last 30 days.
pub async fn usage(
    engine: &Engine,
    caller: &Caller,
    id: &KeyId,
    include: Include,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
) -> Result<KeyUsage, ApiError> {
    if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(ApiError::invalid("from", "must not be after `to`"));
    }
    let key = readable(engine, caller, id, include).await?;
    // The margin is for replicas whose clocks run ahead.
    let to = to.unwrap_or_else(|| Timestamp::now() + HOUR);
    let from = from.unwrap_or(to - DEFAULT_SPAN).start_of_hour();
    let db = engine.store().read();
    let mut sums = BTreeMap::<_, (u64, u64)>::new();
    let mut denials = BTreeMap::new();
    let rows = db.usage(slice::from_ref(&key), from..to).await?;
    for row in &rows {
        for (action, (allowed, denied)) in &row.counts {
            let sum = sums.entry((row.hour, action.clone())).or_default();
            *sum = (sum.0 + allowed, sum.1 + denied);
        }
        for (code, count) in &row.denials {
            *denials.entry(code.clone()).or_default() += count;
        }
    }
    let data: Vec<HourUsage> = sums
        .into_iter()
        .map(|((hour, action), (allowed, denied))| HourUsage { hour, action, allowed, denied })
        .collect();
    Ok(KeyUsage {
        total_allowed: data.iter().map(|hour| hour.allowed).sum(),
        total_denied: data.iter().map(|hour| hour.denied).sum(),
        data,
        last_ip: db.last_address(&key).await?,
        old_secret: old_secret(&db, &key).await?.filter(|_| key.is_live()),
        denials,
        addresses: latest_addresses(&rows),
        dead_secret: dead_secret(&rows),
    })
}

fn latest_addresses(rows: &[UsageRow]) -> Vec<AddressUse> {
    let mut merged = BTreeMap::<&str, AddressUse>::new();
    for seen in rows.iter().flat_map(|row| &row.addresses) {
        let all =
            merged.entry(&seen.ip).or_insert_with(|| AddressUse { requests: 0, ..seen.clone() });
        all.first_used_at = all.first_used_at.min(seen.first_used_at);
        all.last_used_at = all.last_used_at.max(seen.last_used_at);
        all.requests += seen.requests;
    }
    let mut addresses: Vec<AddressUse> = merged.into_values().collect();
    addresses.sort_by_key(|address| std::cmp::Reverse(address.last_used_at));
    addresses.truncate(MAX_ADDRESSES);
    addresses
}

fn dead_secret(rows: &[UsageRow]) -> Option<DeadSecretUse> {
    let rows = || rows.iter().filter(|row| row.is_dead_secret);
    let last_attempt_at = rows().map(|row| row.last_used_at).max()?;
    Some(DeadSecretUse {
        attempts: rows().flat_map(|row| row.denials.values()).sum(),
        last_attempt_at,
    })
}

/// The actions that the key was allowed in the last 30 days and still may do, if it may do others too.
pub async fn narrower_actions(
    engine: &Engine,
    key: &KeyRecord,
) -> Result<Option<AllowedActions>, StoreError> {
    let now = Timestamp::now();
    let hours = (now - DEFAULT_SPAN).start_of_hour()..now + HOUR;
    let rows = engine.store().read().usage(slice::from_ref(key), hours).await?;
    let was_used =
        |name: &&str| rows.iter().any(|row| row.counts.get(*name).is_some_and(|count| count.0 > 0));
    let (policy_set, settings) = (engine.policy_set(), &key.facts.settings);
    let (used, unused): (Vec<&str>, Vec<&str>) = (policy_set.actions_in(settings.scope))
        .map(|action| action.name.as_str())
        .filter(|name| settings.allowed_actions.as_ref().is_none_or(|list| list.contains(name)))
        .partition(was_used);
    let is_possible = !policy_set.unenforced_limits().contains(&Limit::Actions);
    Ok(AllowedActions::parse(&used).ok().filter(|_| is_possible && !unused.is_empty()))
}

async fn old_secret(db: &Db, key: &KeyRecord) -> Result<Option<OldSecret>, StoreError> {
    let Some((expires_at, rotated_at)) = db.end_of_grace(&key.facts.id).await?.zip(key.rotated_at)
    else {
        return Ok(None);
    };
    let rows = db.usage(slice::from_ref(key), rotated_at.start_of_hour()..expires_at).await?;
    let uses = rows.iter().filter(|row| row.is_old_secret).map(|row| row.last_used_at);
    Ok(Some(OldSecret { expires_at, last_used_at: uses.filter(|&at| at >= rotated_at).max() }))
}
