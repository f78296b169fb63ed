//! Tells whether something cached has changed since it was read.
//!
//! Nothing is evicted when a change arrives. Each entry carries the count of changes seen before
//! its query began, and is checked on use against the counts at which its subjects last changed. So
//! a change to an organization costs the same for one key or a million, and a read that began
//! before a change is out of date however late it lands.

use std::{
    hash::BuildHasher,
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use foldhash::quality::RandomState;
use smallvec::SmallVec;

use crate::store::EVERYTHING;

/// Subjects share this many slots by hash. A collision only costs a needless read.
const SLOTS: usize = 1 << u16::BITS;

pub struct Stamps {
    changes_seen: AtomicU64,
    everything_changed_at: AtomicU64,
    changed_at: Box<[AtomicU64]>,
    hasher: RandomState,
}

/// The moment before a query, in changes seen.
#[derive(Debug, Clone, Copy)]
pub struct Epoch(u64);

/// When something was read, and what it depends on.
#[derive(Debug, Clone)]
pub struct Stamp {
    read_at: Epoch,
    slots: SmallVec<[u16; 4]>,
}

impl Default for Stamps {
    fn default() -> Self {
        Self {
            changes_seen: AtomicU64::new(0),
            everything_changed_at: AtomicU64::new(0),
            changed_at: (0..SLOTS).map(|_| AtomicU64::new(0)).collect(),
            hasher: RandomState::default(),
        }
    }
}

impl Stamps {
    pub fn epoch(&self) -> Epoch {
        Epoch(self.changes_seen.load(SeqCst))
    }

    pub fn stamp<'a>(&self, read_at: Epoch, subjects: impl IntoIterator<Item = &'a str>) -> Stamp {
        Stamp { read_at, slots: subjects.into_iter().map(|subject| self.slot(subject)).collect() }
    }

    pub fn note_change(&self, subject: &str) {
        let count = self.changes_seen.fetch_add(1, SeqCst) + 1;
        let own = self.changed_at.get(usize::from(self.slot(subject)));
        let counter = own.filter(|_| subject != EVERYTHING).unwrap_or(&self.everything_changed_at);
        counter.store(count, SeqCst);
    }

    pub fn is_current(&self, stamp: &Stamp) -> bool {
        let is_unchanged = |counter: &AtomicU64| counter.load(SeqCst) <= stamp.read_at.0;
        let is_slot_unchanged =
            |&slot: &u16| self.changed_at.get(usize::from(slot)).is_some_and(is_unchanged);
        is_unchanged(&self.changes_seen)
            || (is_unchanged(&self.everything_changed_at)
                && stamp.slots.iter().all(is_slot_unchanged))
    }

    fn slot(&self, subject: &str) -> u16 {
        self.hasher.hash_one(subject) as u16
    }
}

#[cfg(test)]
mod tests;
