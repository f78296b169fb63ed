//! How long one read of the change feed lets the caches answer. It reads no clock.

use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::{Duration, Instant},
};

const RENEWALS_PER_TERM: u32 = 5;
const MIN_RENEWAL_INTERVAL: Duration = Duration::from_millis(5);

/// Whether the caches are known to be right for a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    Fresh,
    /// Past the lease, but inside the operator's stale window.
    Stale,
}

pub struct Lease {
    origin: Instant,
    /// Nanoseconds from `origin` to the start of the last complete read.
    read_began: AtomicU64,
    term: Duration,
    stale_window: Duration,
}

impl Lease {
    /// `origin` counts as a read, so nothing may have been cached before it.
    pub fn new(origin: Instant, term: Duration, stale_window: Duration) -> Self {
        Self { origin, read_began: AtomicU64::new(0), term, stale_window }
    }

    /// Counts from the start of a read: it may have missed what was committed while it ran.
    pub fn renew(&self, read_began: Instant) {
        let nanos = (read_began - self.origin).as_nanos().try_into().unwrap_or(0);
        self.read_began.store(nanos, SeqCst);
    }

    pub fn renewed_at(&self) -> Instant {
        self.origin + Duration::from_nanos(self.read_began.load(SeqCst))
    }

    pub fn term(&self) -> Duration {
        self.term
    }

    pub fn renewal_interval(&self) -> Duration {
        (self.term / RENEWALS_PER_TERM).max(MIN_RENEWAL_INTERVAL)
    }

    pub fn is_fresh(&self, started: Instant) -> bool {
        self.covers(started, self.term)
    }

    pub fn may_be_stale(&self, started: Instant) -> bool {
        self.covers(started, self.term.saturating_add(self.stale_window))
    }

    fn covers(&self, started: Instant, span: Duration) -> bool {
        started.checked_duration_since(self.renewed_at()).is_none_or(|age| age < span)
    }
}

#[cfg(test)]
mod tests;
