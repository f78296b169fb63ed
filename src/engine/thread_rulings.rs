//! One thread's own copies of the cached decisions that it has used.
//!
//! Cores that shared them would fight over their reference counts. And while the cache keys can be many,
//! as with a rule for each organization, they lead to a few dozen decisions, which so stay in the
//! processor's cache.

use std::sync::Arc;

use foldhash::HashMap;

use super::Ruling;
use crate::domain::Decision;

const MAX_KEYS: usize = 50_000;
const MAX_COPIES: usize = 2048;
/// All are dropped each time that there was no room for this many.
const RENEWAL_INTERVAL: u64 = 1 << 18;

#[derive(Default)]
pub struct ThreadRulings {
    by_key: HashMap<Box<[u8]>, Arc<Ruling>>,
    copies: HashMap<Decision, Arc<Ruling>>,
    passed_over: u64,
}

impl ThreadRulings {
    pub fn get(&self, cache_key: &[u8]) -> Option<Arc<Ruling>> {
        self.by_key.get(cache_key).cloned()
    }

    /// Returns the copy, or `shared` itself if there is no room.
    pub fn keep(&mut self, cache_key: &[u8], shared: Arc<Ruling>) -> Arc<Ruling> {
        if self.by_key.len() >= MAX_KEYS || self.copies.len() >= MAX_COPIES {
            // Starting again at once would copy on every request that a wider traffic makes.
            self.passed_over += 1;
            if self.passed_over == RENEWAL_INTERVAL {
                *self = Self::default();
            }
            return shared;
        }
        let copy = self.copies.get(&**shared).cloned().unwrap_or_else(|| {
            self.copies.entry(Decision::clone(&shared)).or_insert(shared.copy()).clone()
        });
        self.by_key.insert(cache_key.into(), copy.clone());
        copy
    }
}

#[cfg(test)]
mod tests;
