//! What each key has spent of its rate limits, as this process knows it.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::window::{Standing, Window};
use crate::domain::{KeyId, RateLimit, RateStatus};

const FIRST_SWEEP: usize = 1024;
/// Past this many, the keys that are no longer cached are forgotten.
const MAX_BUDGETS: usize = 500_000;

/// Those that a key is held to. No two have the same window.
pub type Limits = SmallVec<[RateLimit; 2]>;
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
    windows: SmallVec<[Window; 1]>,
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
        self.advance(limits, now);
        let has_room = self.standing(limits).remaining > 0;
        if has_room {
            self.windows.iter_mut().for_each(|window| window.add(now));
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
        self.advance(limits, now);
        self.windows.iter_mut().for_each(|window| window.add(now));
        Some(Ok(status))
    }

    pub fn give_back(&mut self) {
        self.windows.iter_mut().for_each(Window::remove_latest);
        self.grant.iter_mut().for_each(|grant| grant.is_exhausted = false);
    }

    /// Leaves one window for each limit, with only what still counts.
    fn advance(&mut self, limits: &Limits, now: i64) {
        if !self.windows.iter().map(|it| it.seconds).eq(limits.iter().map(|it| it.window_seconds)) {
            let mut earlier = std::mem::take(&mut self.windows);
            self.windows.extend(limits.iter().map(|limit| {
                let kept = earlier.iter().position(|it| it.seconds == limit.window_seconds);
                kept.map_or_else(|| Window::new(limit.window_seconds), |at| earlier.remove(at))
            }));
        }
        self.windows.iter_mut().for_each(|window| _ = window.advance(now));
    }

    fn standing(&self, limits: &Limits) -> Standing {
        Standing::tightest(self.windows.iter().zip(limits).map(|(it, limit)| it.standing(*limit)))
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
