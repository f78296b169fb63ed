//! A loaded policy set with its own cache of decisions, which a reload therefore leaves behind.

use std::{cell::RefCell, sync::Arc};

use foldhash::{HashMap, quality::RandomState};
use moka::sync::Cache;
use smol_str::SmolStr;
use thread_local::ThreadLocal;

use super::{
    Counter, Ruling, Stats, entries::KeyEntry, stats::ActionStats, thread_rulings::ThreadRulings,
};
use crate::{
    domain::{Timestamp, random_number},
    policy::{Action, PolicySet, Request},
};

const MAX_DECISIONS: u64 = 100_000;
/// Where requests for a route that is not listed are counted.
const UNLISTED: &str = "unlisted_route";

#[derive(Default)]
struct Local {
    cache_key: Vec<u8>,
    found: ThreadRulings,
}

pub struct DecisionCache {
    pub policy_set: Arc<PolicySet>,
    pub loaded_at: Timestamp,
    rules: HashMap<SmolStr, Arc<Counter>>,
    decisions: Cache<Box<[u8]>, Arc<Ruling>, RandomState>,
    is_on: bool,
    /// Tells the profiles that were made for this set.
    serial: i64,
    local: ThreadLocal<RefCell<Local>>,
    /// By the action's index.
    actions: Vec<Arc<ActionStats>>,
    unlisted: Arc<ActionStats>,
    stats: Arc<Stats>,
}

impl DecisionCache {
    pub fn new(policy_set: PolicySet, cache_size: u64, stats: &Arc<Stats>) -> Self {
        let unlisted = stats.action(UNLISTED);
        let mut actions = Vec::new();
        for action in policy_set.catalog().actions() {
            actions.resize(action.index, unlisted.clone());
            actions.push(stats.action(&action.name));
        }
        let decisions = Cache::builder()
            .max_capacity(cache_size.min(MAX_DECISIONS))
            .build_with_hasher(RandomState::default());
        Self {
            loaded_at: Timestamp::now(),
            rules: stats.rules(policy_set.policies().iter().map(|it| it.id())),
            policy_set: Arc::new(policy_set),
            decisions,
            is_on: cache_size > 0,
            serial: random_number(),
            local: ThreadLocal::new(),
            actions,
            unlisted,
            stats: stats.clone(),
        }
    }

    /// `key` is the principal's entry, if the request is on that key's own organization.
    pub fn decide(&self, request: &Request<'_>, key: Option<&KeyEntry>) -> Arc<Ruling> {
        let local = &mut *self.local.get_or_default().borrow_mut();
        let is_cacheable =
            self.is_on && self.write_key(request, key, &mut local.cache_key).is_some();
        if let Some(decision) = is_cacheable.then(|| self.cached(local)).flatten() {
            self.stats.decision_hits.add(1);
            return decision;
        }
        self.stats.decision_misses.add(1);
        let decision = self.policy_set.decide(request);
        let rules = decision.policies.iter().chain(&decision.obliging);
        let counters = rules.filter_map(|id| self.rules.get(id).cloned()).collect();
        let decision = Ruling::new(decision, counters);
        if is_cacheable {
            self.decisions.insert(local.cache_key.as_slice().into(), decision.clone());
        }
        decision
    }

    fn write_key(
        &self,
        request: &Request<'_>,
        key: Option<&KeyEntry>,
        buffer: &mut Vec<u8>,
    ) -> Option<()> {
        let (set, now) = (&self.policy_set, request.context.now);
        let Some(key) = key else { return set.cache_key(request).map(|it| *buffer = it) };
        let mut kept = key.profile.lock();
        kept.take_if(|(serial, profile)| *serial != self.serial || !profile.span.contains(&now));
        let (_, profile) = kept.get_or_insert_with(|| (self.serial, set.profile(&key.facts, now)));
        set.profiled_key(request, profile, buffer)
    }

    pub fn decisions_of(&self, rule: &str) -> u64 {
        self.rules.get(rule).map_or(0, |counter| counter.get())
    }

    pub fn stats_of(&self, action: Option<&Action>) -> &ActionStats {
        action.and_then(|action| self.actions.get(action.index)).unwrap_or(&self.unlisted)
    }

    fn cached(&self, Local { cache_key, found }: &mut Local) -> Option<Arc<Ruling>> {
        found.get(cache_key).or_else(|| {
            let shared = self.decisions.get(cache_key.as_slice())?;
            Some(found.keep(cache_key, shared))
        })
    }
}
