//! A bounded cache of what the database said, by digest. It hands out nothing that has changed since.

use std::{mem, ops::Deref, sync::Arc, thread};

use arc_swap::ArcSwapOption;
use foldhash::quality::RandomState;
use moka::sync::Cache;

use super::stamps::{Epoch, Stamp, Stamps};
use crate::domain::Digest;

/// They are allocated at the start, so a huge cache size must not decide their number.
const MAX_SHORTCUTS: u64 = 1 << 20;

/// What a cached value was read from, by the names that the change feed uses.
pub trait Subjects: Send + Sync + 'static {
    fn subjects(&self) -> impl IntoIterator<Item = &str>;
}

/// A value, with what it takes to know that it is still true.
#[derive(Debug)]
pub struct Known<T> {
    value: T,
    digest: Digest,
    stamp: Stamp,
}

impl<T> Deref for Known<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

pub struct Shelf<V: Subjects> {
    entries: Cache<Digest, Arc<Known<V>>, RandomState>,
    /// Entries that were used again, each in the one place that its digest picks. Reaching one takes
    /// two reads of memory, where moka takes several and notes the use in a queue shared by all cores.
    shortcuts: Box<[ArcSwapOption<Known<V>>]>,
    stamps: Arc<Stamps>,
}

impl<V: Subjects> Shelf<V> {
    pub fn new(size: u64, stamps: &Arc<Stamps>) -> Self {
        Self {
            entries: Cache::builder().max_capacity(size).build_with_hasher(RandomState::default()),
            shortcuts: (0..size.min(MAX_SHORTCUTS)).map(|_| ArcSwapOption::empty()).collect(),
            stamps: stamps.clone(),
        }
    }

    pub fn get(&self, digest: Digest) -> Option<Arc<Known<V>>> {
        let is_good =
            |known: &Arc<Known<V>>| known.digest == digest && self.stamps.is_current(&known.stamp);
        let shortcut = self.shortcut(digest)?;
        shortcut.load_full().filter(is_good).or_else(|| {
            let known = self.entries.get(&digest).filter(is_good)?;
            shortcut.store(Some(known.clone()));
            Some(known)
        })
    }

    pub fn keep(&self, digest: Digest, read_at: Epoch, value: V) -> Arc<Known<V>> {
        let stamp = self.stamps.stamp(read_at, value.subjects());
        let known = Arc::new(Known { value, digest, stamp });
        self.entries.insert(digest, known.clone());
        known
    }

    /// Frees the room of an entry that is out of date.
    pub fn forget(&self, digest: Digest) {
        self.entries.invalidate(&digest);
    }

    /// `None` if the cache is off.
    fn shortcut(&self, digest: Digest) -> Option<&ArcSwapOption<Known<V>>> {
        let number = u32::from_le_bytes(*digest.0.first_chunk()?) as usize;
        self.shortcuts.get(number.checked_rem(self.shortcuts.len())?)
    }
}

/// Dropping a shortcut consults every thread that has read one, which for all of them can take
/// seconds. That must not stall the runtime of a program that lets go of its engine.
impl<V: Subjects> Drop for Shelf<V> {
    fn drop(&mut self) {
        let shortcuts = mem::take(&mut self.shortcuts);
        // An empty one owns nothing, so forgetting it leaks nothing.
        let free = || shortcuts.into_iter().filter(|it| it.load().is_none()).for_each(mem::forget);
        _ = thread::Builder::new().name("cache-free".to_owned()).spawn(free);
    }
}
