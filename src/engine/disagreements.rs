//! Sums up where a shadow set answers otherwise than the live one.

use std::{
    cmp::Reverse,
    hash::Hash,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use serde::Serialize;
use smol_str::SmolStr;

use super::ReloadStatus;
use crate::domain::{Decision, OrgId, Timestamp};

const MAX_ENTRIES: usize = 1000;
const LINES_PER_PERIOD: u64 = 20;
const PERIOD: Duration = Duration::from_secs(60);

/// The candidate, and how it has answered since either set last changed.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct ShadowReport {
    #[serde(flatten)]
    pub status: ReloadStatus,
    pub since: Timestamp,
    pub agreements: u64,
    pub disagreements: u64,
    /// Most frequent first, as is the next. Each has the first 1,000 that were seen.
    pub by_rule: Vec<RuleDisagreement>,
    pub by_key: Vec<KeyDisagreement>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct RuleDisagreement {
    /// The rules that are responsible.
    #[schema(value_type = Vec<String>)]
    pub rules: Vec<SmolStr>,
    /// `allow` or an error code, as is the next.
    #[schema(value_type = String)]
    pub live: SmolStr,
    #[schema(value_type = String)]
    pub shadow: SmolStr,
    pub count: u64,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct KeyDisagreement {
    /// Of a key or user.
    #[schema(value_type = String)]
    pub id: SmolStr,
    #[schema(value_type = String)]
    pub org_id: OrgId,
    pub count: u64,
}

pub struct Disagreements {
    /// Of the live set and the candidate.
    versions: [SmolStr; 2],
    since: Timestamp,
    agreements: u64,
    disagreements: u64,
    by_rule: HashMap<(Vec<SmolStr>, [SmolStr; 2]), u64>,
    by_key: HashMap<(SmolStr, OrgId), u64>,
    period_began: Instant,
    in_period: u64,
}

impl Disagreements {
    pub fn new(versions: [SmolStr; 2]) -> Self {
        let (by_rule, by_key) = Default::default();
        let (since, period_began) = (Timestamp::now(), Instant::now());
        Self {
            versions,
            since,
            agreements: 0,
            disagreements: 0,
            by_rule,
            by_key,
            period_began,
            in_period: 0,
        }
    }

    /// Starts again if they were about other sets.
    pub fn about(&mut self, versions: [&SmolStr; 2]) -> &mut Self {
        if self.versions.each_ref() != versions {
            *self = Self::new(versions.map(Clone::clone));
        }
        self
    }

    pub fn agree(&mut self) {
        self.agreements += 1;
    }

    /// Returns whether it may have a line in the log.
    pub fn disagree(&mut self, who: (SmolStr, OrgId), live: &Decision, shadow: &Decision) -> bool {
        self.disagreements += 1;
        let results = [live, shadow].map(|it| it.result().into());
        count(&mut self.by_rule, (shadow.blame(&live.policies, live.outcome.is_ok()), results));
        count(&mut self.by_key, who);
        if self.period_began.elapsed() > PERIOD {
            (self.period_began, self.in_period) = (Instant::now(), 0);
        }
        self.in_period += 1;
        if self.in_period == LINES_PER_PERIOD + 1 {
            tracing::warn!(
                "more shadow disagreements in this minute are only summed, in /admin/v1/policies"
            );
        }
        self.in_period <= LINES_PER_PERIOD
    }

    pub fn report(&self, status: ReloadStatus) -> ShadowReport {
        let by_rule = ranked(&self.by_rule).map(|((rules, [live, shadow]), count)| {
            RuleDisagreement { rules, live, shadow, count }
        });
        let by_key =
            ranked(&self.by_key).map(|((id, org_id), count)| KeyDisagreement { id, org_id, count });
        let Self { since, agreements, disagreements, .. } = *self;
        ShadowReport {
            status,
            since,
            agreements,
            disagreements,
            by_rule: by_rule.collect(),
            by_key: by_key.collect(),
        }
    }
}

fn count<K: Eq + Hash>(counts: &mut HashMap<K, u64>, key: K) {
    if counts.len() < MAX_ENTRIES || counts.contains_key(&key) {
        *counts.entry(key).or_default() += 1;
    }
}

fn ranked<K: Clone + Ord>(counts: &HashMap<K, u64>) -> impl Iterator<Item = (K, u64)> {
    let mut all = Vec::from_iter(counts.iter().map(|(key, count)| (Reverse(*count), key.clone())));
    all.sort();
    all.into_iter().map(|(Reverse(count), key)| (key, count))
}
