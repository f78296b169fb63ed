//! Counts of what the engine does, cheap enough for the request path. Metrics read them.

use std::sync::{
    Arc, Weak,
    atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
};

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use smol_str::SmolStr;

const STRIPES: usize = 8;

/// A count that threads add to without fighting over one cache line.
#[derive(Debug, Default)]
pub struct Counter([Stripe; STRIPES]);

#[derive(Debug, Default)]
#[repr(align(64))]
struct Stripe(AtomicU64);

impl Counter {
    pub fn add(&self, count: u64) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        if let Some(stripe) = self.0.get(STRIPE.with(|&stripe| stripe)) {
            stripe.0.fetch_add(count, Relaxed);
        }
    }

    pub fn get(&self) -> u64 {
        self.0.iter().map(|stripe| stripe.0.load(Relaxed)).sum()
    }
}

/// The verdicts on one action. It outlives reloads, so its counts never go back.
#[derive(Debug)]
pub struct ActionStats {
    pub name: SmolStr,
    /// Its position in [`Stats::actions`].
    pub number: u32,
    pub allowed: Counter,
    pub denied: Counter,
}

#[derive(Debug, Default)]
pub struct Stats {
    actions: RwLock<Vec<Arc<ActionStats>>>,
    /// How often each live rule has decided. One that a reload keeps, keeps its count.
    rules: Mutex<HashMap<SmolStr, Weak<Counter>>>,
    pub credential_hits: Counter,
    pub credential_misses: Counter,
    pub decision_hits: Counter,
    pub decision_misses: Counter,
    /// Verdicts given inside the stale window.
    pub stale_answers: Counter,
    /// Requests denied because a policy read a stored attribute that does not fit the schema.
    pub attribute_misfits: Counter,
    /// Requests and connections refused because too many were waiting.
    pub shed: Counter,
    /// Checks that were counted against a rate limit in this process alone, as its store was away.
    pub rate_fallbacks: Counter,
    pub rate_round_trips: Counter,
    /// Keys whose recent requests were forgotten for lack of room.
    pub rate_forgotten: Counter,
    pub shadow_agreements: Counter,
    pub shadow_disagreements: Counter,
    pub shadow_dropped: Counter,
    /// Usage rows given up because the database was away for too long.
    pub usage_dropped: Counter,
}

impl Stats {
    /// Every action that a loaded schema has had.
    pub fn actions(&self) -> Vec<Arc<ActionStats>> {
        self.actions.read().clone()
    }

    pub(super) fn rules<'a>(
        &self,
        ids: impl Iterator<Item = &'a str>,
    ) -> HashMap<SmolStr, Arc<Counter>> {
        let mut rules = self.rules.lock();
        rules.retain(|_, counter| counter.strong_count() > 0);
        let counter = |id: &str| {
            let counter = rules.get(id).and_then(Weak::upgrade).unwrap_or_default();
            rules.insert(id.into(), Arc::downgrade(&counter));
            (id.into(), counter)
        };
        ids.map(counter).collect()
    }

    pub(super) fn action(&self, name: &str) -> Arc<ActionStats> {
        let mut actions = self.actions.write();
        if let Some(known) = actions.iter().find(|action| action.name == name) {
            return known.clone();
        }
        let (allowed, denied) = Default::default();
        let number = actions.len() as u32;
        let action = Arc::new(ActionStats { name: name.into(), number, allowed, denied });
        actions.push(action.clone());
        action
    }
}
