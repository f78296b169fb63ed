//! A key's usage, added up over replicas.

use std::{collections::BTreeMap, slice, time::Duration};

use serde::Serialize;

use super::read::readable;
use crate::{
    domain::{AllowedActions, ApiError, KeyId, Timestamp},
    engine::{Caller, Engine},
    policy::Limit,
    store::{Db, KeyRecord, StoreError},
};

const HOUR: Duration = Duration::from_hours(1);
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
    from: Option<Timestamp>,
    to: Option<Timestamp>,
) -> Result<KeyUsage, ApiError> {
    if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(ApiError::invalid("from", "must not be after `to`"));
    }
    let key = readable(engine, caller, id).await?;
    // The margin is for replicas whose clocks run ahead.
    let to = to.unwrap_or_else(|| Timestamp::now() + HOUR);
    let from = from.unwrap_or(to - DEFAULT_SPAN).start_of_hour();
    let db = engine.store().read();
    let mut sums = BTreeMap::<_, (u64, u64)>::new();
    for row in db.usage(slice::from_ref(&key), from..to).await? {
        for (action, (allowed, denied)) in row.counts {
            let sum = sums.entry((row.hour, action)).or_default();
            *sum = (sum.0 + allowed, sum.1 + denied);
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
        old_secret: old_secret(&db, &key).await?,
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
