//! Keys as a person looks them over: with what deserves attention, and the room left in the plan.

use std::{collections::BTreeMap, slice, time::Duration};

use super::{
    ApiKey,
    action::{IMPORT, TRANSFER},
    read::readable_page,
    twins::with_twins,
};
use crate::{
    domain::{ApiError, KeyId, Timestamp},
    engine::{Caller, Engine},
    store::{
        AuditEvent, AuditFilter, Db, KeyFilter, KeyRecord, Page, PageRequest, StoreError, UsageRow,
    },
};

const EXPIRY_WARNING: Duration = Duration::from_hours(14 * 24);
const LONG_UNUSED: Duration = Duration::from_hours(30 * 24);
const BURST_MEMORY: Duration = Duration::from_hours(24);
const BURST_DENIALS: u64 = 10;
/// A busy key is always denied now and then, so a burst is also this share of its hour.
const BURST_PERCENT: u64 = 5;

/// Something about a key that its owner should look at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flag {
    Revoked,
    NeedsReview,
    Disabled,
    Expired,
    ExpiresSoon,
    Unused,
    /// It was never used, and may have come of a repeated call.
    Twin,
    /// With the requests that were over its rate limit.
    Throttled(u64),
    /// With the denials of the worst hour.
    DenialBurst(u64),
}

#[derive(Debug, Clone)]
pub struct Summary {
    pub record: KeyRecord,
    pub key: ApiKey,
    pub flags: Vec<Flag>,
    /// The email or name of its maker.
    pub maker: Option<String>,
}

/// How much of its plan an organization uses.
#[derive(Debug, Clone, Copy)]
pub struct Slots {
    pub used: i64,
    pub limit: Option<i64>,
}

#[derive(Debug, Clone)]
pub struct Overview {
    pub page: Page<Summary>,
    pub slots: Slots,
}

/// A page of the organization's keys.
pub async fn overview(
    engine: &Engine,
    caller: &Caller,
    filter: KeyFilter,
    request: &PageRequest,
) -> Result<Overview, ApiError> {
    let Page { data, has_more, next_cursor } =
        readable_page(engine, caller, filter, request).await?;
    let page =
        Page { data: summarize(&engine.store().read(), &data).await?, has_more, next_cursor };
    Ok(Overview { page, slots: slots(engine, caller).await? })
}

/// Of a key that [`readable`](super::readable) gave.
pub async fn summary(engine: &Engine, key: &KeyRecord) -> Result<Summary, ApiError> {
    let mut summaries = summarize(&engine.store().read(), slice::from_ref(key)).await?;
    summaries.pop().ok_or_else(ApiError::not_found)
}

/// Asks no policy: show it only beside something that was authorized.
pub async fn slots(engine: &Engine, caller: &Caller) -> Result<Slots, ApiError> {
    let org = engine.store().read().org(&caller.org().id).await?.ok_or_else(ApiError::not_found)?;
    Ok(Slots { used: org.key_count, limit: engine.policy_set().catalog().key_limit(&org.plan) })
}

async fn summarize(db: &Db, keys: &[KeyRecord]) -> Result<Vec<Summary>, StoreError> {
    let Some(org) = keys.first().map(|key| &key.facts.org.id) else { return Ok(Vec::new()) };
    let now = Timestamp::now();
    let long_ago = now - LONG_UNUSED;
    // Nothing is known of a key's use before it came to this organization.
    let (org_id, actions, at) = (Some(org.clone()), vec![IMPORT, TRANSFER], Some(long_ago)..None);
    let arrivals = AuditFilter { org_id, actions, at, ..AuditFilter::default() };
    let arrivals = db.all_audit_events(&arrivals).await?;
    let makers: Vec<&str> = keys.iter().filter_map(|key| key.facts.creator.id.as_deref()).collect();
    let names = db.names(org, &makers).await?;
    let last_uses = db.last_uses(keys).await?;
    let usage = db.usage(keys, now - BURST_MEMORY..now + BURST_MEMORY).await?;
    let unused = keys.iter().map(|key| &key.facts).filter(|key| !last_uses.contains_key(&key.id));
    let twins = with_twins(db, &Vec::from_iter(unused)).await?;
    let mut summaries = Vec::new();
    for record in keys {
        let key = ApiKey::new(record.clone(), last_uses.get(&record.facts.id).copied());
        let expiry = match key.expires_at {
            Some(at) if at <= now => Some(Flag::Expired),
            Some(at) if at <= now + EXPIRY_WARNING => Some(Flag::ExpiresSoon),
            _ => None,
        };
        let is_unused = key.last_used_at.unwrap_or(key.created_at) <= long_ago
            && expiry != Some(Flag::Expired)
            && !arrivals.iter().any(|event| is_about(event, &key.id));
        let rows = usage.iter().filter(|row| row.key_id == key.id);
        let (throttled, burst) = (rows.clone().map(throttled).sum(), burst(rows));
        let flags = [
            key.needs_review.then_some(Flag::NeedsReview),
            key.disabled.then_some(Flag::Disabled),
            burst,
            (throttled > 0).then_some(Flag::Throttled(throttled)),
            twins.contains(&key.id).then_some(Flag::Twin),
            expiry,
            is_unused.then_some(Flag::Unused),
        ];
        let flags = match record.is_live() {
            true => flags.into_iter().flatten().collect(),
            false => vec![Flag::Revoked],
        };
        let maker = key.created_by.as_ref().and_then(|maker| names.get(maker.id.as_str()).cloned());
        summaries.push(Summary { record: record.clone(), key, flags, maker });
    }
    Ok(summaries)
}

/// An import is one event for all its keys, whose ids start alike.
fn is_about(event: &AuditEvent, id: &KeyId) -> bool {
    let prefix = event.details.get("id_prefix").and_then(|prefix| prefix.as_str());
    event.key_id.as_ref() == Some(id) || prefix.is_some_and(|start| id.as_str().starts_with(start))
}

fn throttled(row: &UsageRow) -> u64 {
    row.denials.get("rate_limited").copied().unwrap_or(0)
}

/// Requests over a rate limit have a flag of their own.
fn burst<'a>(rows: impl Iterator<Item = &'a UsageRow>) -> Option<Flag> {
    let mut hours = BTreeMap::<Timestamp, (u64, u64)>::new();
    for row in rows {
        let sum = hours.entry(row.hour).or_default();
        for (allowed, denied) in row.counts.values() {
            *sum = (sum.0 + allowed, sum.1 + denied);
        }
        sum.1 = sum.1.saturating_sub(throttled(row));
    }
    let bursts = hours.into_values().filter(|&(allowed, denied)| {
        denied >= BURST_DENIALS && denied * 100 >= (allowed + denied) * BURST_PERCENT
    });
    bursts.map(|(_, denied)| denied).max().map(Flag::DenialBurst)
}
