//! A loaded policy set with its own cache of decisions, which a reload therefore leaves behind.

use std::{cell::RefCell, sync::Arc};

use foldhash::{HashMap, quality::RandomState};
use moka::sync::Cache;
use smol_str::SmolStr;
use thread_local::ThreadLocal;

use super::{Counter, Stats, stats::ActionStats};
use crate::{
    domain::{Decision, Timestamp},
    policy::{Action, PolicySet, Request},
};

const MAX_DECISIONS: u64 = 100_000;
const MAX_DECISIONS_PER_THREAD: usize = 2048;
/// Where requests for a route that is not listed are counted.
const UNLISTED: &str = "unlisted_route";

type Copies = HashMap<Box<[u8]>, Arc<Decision>>;

pub struct DecisionCache {
    pub policy_set: Arc<PolicySet>,
    pub loaded_at: Timestamp,
    rules: HashMap<SmolStr, Arc<Counter>>,
    decisions: Cache<Box<[u8]>, Arc<Decision>, RandomState>,
    /// Copies of the decisions that each thread found there. Most traffic needs a few dozen, and
    /// cores that shared them would fight over their reference counts.
    copies: ThreadLocal<RefCell<Copies>>,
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
        let copies = ThreadLocal::new();
        Self {
            loaded_at: Timestamp::now(),
            rules: stats.rules(policy_set.policies().iter().map(|it| it.id())),
            policy_set: Arc::new(policy_set),
            decisions,
            copies,
            actions,
            unlisted,
            stats: stats.clone(),
        }
    }

    pub fn decide(&self, request: &Request<'_>) -> Arc<Decision> {
        let key = self.policy_set.cache_key(request);
        if let Some(decision) = key.as_ref().and_then(|it| self.cached(it)) {
            self.stats.decision_hits.add(1);
            return decision;
        }
        self.stats.decision_misses.add(1);
        let decision = Arc::new(self.policy_set.decide(request));
        if let Some(key) = key {
            self.decisions.insert(key.as_slice().into(), decision.clone());
        }
        decision
    }

    pub fn count_rules(&self, decision: &Decision) {
        let ids = decision.policies.iter().chain(&decision.obliging);
        ids.filter_map(|id| self.rules.get(id)).for_each(|counter| counter.add(1));
    }

    pub fn decisions_of(&self, rule: &str) -> u64 {
        self.rules.get(rule).map_or(0, |counter| counter.get())
    }

    pub fn stats_of(&self, action: Option<&Action>) -> &ActionStats {
        action.and_then(|action| self.actions.get(action.index)).unwrap_or(&self.unlisted)
    }

    fn cached(&self, key: &[u8]) -> Option<Arc<Decision>> {
        let mut copies = self.copies.get_or_default().borrow_mut();
        if let Some(copy) = copies.get(key) {
            return Some(copy.clone());
        }
        let copy = Arc::new(Decision::clone(&*self.decisions.get(key)?));
        if copies.len() >= MAX_DECISIONS_PER_THREAD {
            copies.clear();
        }
        copies.insert(key.into(), copy.clone());
        Some(copy)
    }
}
