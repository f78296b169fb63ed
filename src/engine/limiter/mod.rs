//! Holds keys to their rate limits: in this process alone, or with a store that replicas share.

mod budget;
mod shared;
mod store;
mod window;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use self::budget::{Budgets, Limits};
pub use self::{
    budget::{Admission, Budget},
    shared::Shared,
    store::RateLimitStore,
};
use super::{Caller, Stats};
use crate::policy::Catalog;

/// An age is told late. To take out an older request than the right one only errs below the limit.
const AGE_MARGIN: Duration = Duration::from_millis(100);
const LONGEST_AGE: Duration = Duration::from_hours(48);

/// Microseconds since the limiter was made.
#[derive(Clone, Copy)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    fn now(self) -> i64 {
        self.0.elapsed().as_micros() as i64
    }
}

pub struct Limiter {
    clock: Clock,
    budgets: Mutex<Budgets>,
    pub shared: Option<Shared>,
    stats: Arc<Stats>,
}

impl Limiter {
    pub fn new(clock: Clock, shared: Option<Shared>, stats: Arc<Stats>) -> Self {
        Self { clock, budgets: Mutex::default(), shared, stats }
    }

    /// Counts one request. `None` for a caller that has no limit.
    pub async fn take(&self, caller: &Caller, catalog: &Catalog) -> Option<Admission> {
        let (budget, limits) = self.budget(caller, catalog)?;
        if let Some(shared) = &self.shared {
            if let Some(admission) = shared.take(budget, &limits).await {
                return Some(admission);
            }
            self.stats.rate_fallbacks.add(1);
        }
        Some(budget.state.lock().take_alone(&limits, self.clock.now()))
    }

    /// Undoes a [`Self::take`] of `age` ago, which another replica may have made.
    pub fn give_back(&self, caller: &Caller, catalog: &Catalog, age: Duration) {
        let Some((budget, limits)) = self.budget(caller, catalog) else { return };
        let now = self.clock.now();
        let taken_at = now - age.saturating_add(AGE_MARGIN).min(LONGEST_AGE).as_micros() as i64;
        budget.state.lock().give_back(taken_at, now);
        self.shared.iter().for_each(|shared| shared.give_back(budget, &limits, taken_at));
    }

    fn budget<'a>(
        &self,
        caller: &'a Caller,
        catalog: &Catalog,
    ) -> Option<(&'a Arc<Budget>, Limits)> {
        let key = caller.key_entry()?;
        let given = key.facts.org.rate_limit.or_else(|| catalog.rate_limit(&key.facts.org.plan));
        let limits = Some([given, key.facts.settings.rate_limit]).filter(|it| *it != [None; 2])?;
        let budget = key.budget.get_or_init(|| {
            let mut budgets = self.budgets.lock();
            self.stats.rate_forgotten.add(budgets.sweep(self.clock.now()) as u64);
            budgets.of(&key.facts.id)
        });
        Some((budget, limits))
    }
}
