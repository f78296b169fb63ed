//! What each key has spent of its rate limits, as this process knows it.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::window::{Standing, Window};
use crate::domain::{KeyId, RateLimit, RateStatus};

const FIRST_SWEEP: usize = 1024;
/// Past this many, the keys that are no longer cached are forgotten.
const MAX_BUDGETS: usize = 500_000;

/// That of a key's organization or plan, and its own.
pub type Limits = [Option<RateLimit>; 2];
/// `Err` is a refusal.
pub type Admission = Result<RateStatus, RateStatus>;

#[derive(Debug)]
pub struct Budget {
    pub key_id: KeyId,
    pub state: Mutex<State>,
}

#[derive(Debug, Default)]
pub struct State {
    /// Kept also while the store counts, so that they are ready for when it is away.
    windows: [Window; 2],
    pub grant: Option<Box<Grant>>,
}

/// The store's last answer, for as long as it holds.
#[derive(Debug)]
pub struct Grant {
    pub limits: Limits,
    pub until: i64,
    /// Requests that the store has counted, and that have not come yet.
    pub spare: i64,
    /// The store had none left.
    pub is_exhausted: bool,
    pub standing: Standing,
    /// For each limit, the entry of the store's log that holds the spare ones.
    pub entries: [i64; 2],
}

impl State {
    pub fn take_alone(&mut self, limits: &Limits, now: i64) -> Admission {
        self.held_to(limits).for_each(|(window, limit)| window.hold_to(limit, now));
        let has_room = self.standing(limits).remaining > 0;
        if has_room {
            self.held_to(limits).for_each(|(window, _)| window.add(now));
        }
        let status = self.standing(limits).at(now);
        if has_room { Ok(status) } else { Err(status) }
    }

    /// `None` if the store must be asked.
    pub fn take_granted(&mut self, limits: &Limits, now: i64) -> Option<Admission> {
        let grant = self.grant.as_mut().filter(|it| it.limits == *limits && now <= it.until)?;
        if grant.spare == 0 {
            return grant.is_exhausted.then(|| Err(grant.standing.at(now)));
        }
        grant.spare -= 1;
        let remaining = grant.standing.remaining + grant.spare;
        let status = Standing { remaining, ..grant.standing }.at(now);
        for (window, limit) in self.held_to(limits) {
            window.hold_to(limit, now);
            window.add(now);
        }
        Some(Ok(status))
    }

    pub fn give_back(&mut self, taken_at: i64, now: i64) {
        self.windows.iter_mut().for_each(|window| window.remove(taken_at, now));
        self.grant.iter_mut().for_each(|grant| grant.is_exhausted = false);
    }

    fn held_to(&mut self, limits: &Limits) -> impl Iterator<Item = (&mut Window, RateLimit)> {
        self.windows.iter_mut().zip(*limits).filter_map(|(window, limit)| Some((window, limit?)))
    }

    fn standing(&mut self, limits: &Limits) -> Standing {
        Standing::tightest(self.held_to(limits).map(|(window, limit)| window.standing(limit)))
    }
}

/// By the key's id, so that neither a change to the key nor a new secret starts its count anew.
#[derive(Default)]
pub struct Budgets {
    all: HashMap<KeyId, Arc<Budget>>,
    next_sweep: usize,
}

impl Budgets {
    pub fn of(&mut self, id: &KeyId) -> Arc<Budget> {
        let new = || Arc::new(Budget { key_id: id.clone(), state: Mutex::default() });
        self.all.entry(id.clone()).or_insert_with(new).clone()
    }

    /// Makes room if that is due. Returns how many keys were forgotten with requests that still count.
    pub fn sweep(&mut self, now: i64) -> usize {
        if self.all.len() < self.next_sweep {
            return 0;
        }
        let is_cached = |budget: &Arc<Budget>| Arc::strong_count(budget) > 1;
        self.all.retain(|_, budget| {
            is_cached(budget) || budget.state.lock().windows.iter_mut().any(|it| it.advance(now))
        });
        let counting = self.all.len();
        if counting > MAX_BUDGETS {
            self.all.retain(|_, budget| is_cached(budget));
        }
        self.next_sweep = FIRST_SWEEP.max(self.all.len() * 3 / 2);
        counting - self.all.len()
    }
}
