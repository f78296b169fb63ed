//! A bounded cache of what the database said, by digest. It hands out nothing that has changed since.

use std::{mem, ops::Deref, ptr, sync::Arc, thread};

use arc_swap::ArcSwapOption;
use foldhash::quality::RandomState;

use super::stamps::{Epoch, Stamp, Stamps};
use crate::domain::Digest;

/// They are allocated at the start, so a huge cache size must not decide their number.
const MAX_HOT_SLOTS: u64 = 1 << 20;
const CACHE_LINE: usize = 64;

/// What a cached value was read from, by the names that the change feed uses.
pub trait Subjects: Send + Sync + 'static {
    fn subjects(&self) -> impl IntoIterator<Item = &str>;
}

/// A value, with what it takes to know that it is still true.
#[derive(Debug)]
pub struct CacheEntry<T> {
    value: T,
    digest: Digest,
    stamp: Stamp,
}

impl<T> CacheEntry<T> {
    pub fn digest(&self) -> Digest {
        self.digest
    }
}

impl<T> Deref for CacheEntry<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

pub struct Cache<V: Subjects> {
    entries: moka::sync::Cache<Digest, Arc<CacheEntry<V>>, RandomState>,
    /// Entries that were used again, each in the one place that its digest picks. Reaching one takes
    /// two reads of memory, where moka takes several and notes the use in a queue shared by all cores.
    hot_slots: Box<[ArcSwapOption<CacheEntry<V>>]>,
    stamps: Arc<Stamps>,
}

impl<V: Subjects> Cache<V> {
    pub fn new(size: u64, stamps: &Arc<Stamps>) -> Self {
        Self {
            entries: moka::sync::Cache::builder()
                .max_capacity(size)
                .build_with_hasher(RandomState::default()),
            hot_slots: (0..size.min(MAX_HOT_SLOTS)).map(|_| ArcSwapOption::empty()).collect(),
            stamps: stamps.clone(),
        }
    }

    pub fn get(&self, digest: Digest) -> Option<Arc<CacheEntry<V>>> {
        let is_good = |entry: &Arc<CacheEntry<V>>| {
            entry.digest == digest && self.stamps.is_current(&entry.stamp)
        };
        let hot_slot = self.hot_slot(digest)?;
        let hot = hot_slot.load();
        hot.iter().for_each(|entry| prefetch::<CacheEntry<V>>(entry));
        hot.as_ref().filter(|it| is_good(it)).cloned().or_else(|| {
            let entry = self.entries.get(&digest).filter(is_good)?;
            hot_slot.store(Some(entry.clone()));
            Some(entry)
        })
    }

    pub fn insert(&self, digest: Digest, read_at: Epoch, value: V) -> Arc<CacheEntry<V>> {
        let stamp = self.stamps.stamp(read_at, value.subjects());
        let entry = Arc::new(CacheEntry { value, digest, stamp });
        self.entries.insert(digest, entry.clone());
        entry
    }

    /// Frees the room of an entry that is out of date.
    pub fn remove(&self, digest: Digest) {
        self.entries.invalidate(&digest);
    }

    /// `None` if the cache is off.
    fn hot_slot(&self, digest: Digest) -> Option<&ArcSwapOption<CacheEntry<V>>> {
        let number = u32::from_le_bytes(*digest.0.first_chunk()?) as usize;
        self.hot_slots.get(number.checked_rem(self.hot_slots.len())?)
    }
}

/// A check reads from all over its key's entry, which is seldom in the processor's cache. Asked for
/// at once, the parts arrive together and not one after another.
fn prefetch<T>(value: &T) {
    let start = ptr::from_ref(value);
    for offset in (0..size_of::<T>() + CACHE_LINE - 1).step_by(CACHE_LINE) {
        branches::prefetch_read_data::<_, 0>(start.wrapping_byte_add(offset));
    }
}

/// Dropping a slot consults every thread that has read one, which for all of them can take
/// seconds. That must not stall the runtime of a program that lets go of its engine.
impl<V: Subjects> Drop for Cache<V> {
    fn drop(&mut self) {
        let hot_slots = mem::take(&mut self.hot_slots);
        // An empty one owns nothing, so forgetting it leaks nothing.
        let free = || hot_slots.into_iter().filter(|it| it.load().is_none()).for_each(mem::forget);
        _ = thread::Builder::new().name("cache-free".to_owned()).spawn(free);
    }
}

#[cfg(test)]
mod tests;
