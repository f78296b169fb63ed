//! Follows the change feed and holds the lease under which the caches may answer.
//!
//! A writer returns one lease after its commit. A request that starts after that is only answered
//! here if a read of the feed began less than one lease before it, and that read saw the commit.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use tokio::sync::Notify;

pub use super::lease::Freshness;
use super::{lease::Lease, stamps::Stamps};
use crate::{
    domain::ApiError,
    store::{EVERYTHING, FeedEntry, Store, StoreError},
};

const CAUSES_PER_OUTAGE: usize = 32;
const BATCH_ENTRIES: usize = 1000;

pub struct Feed {
    lease: Lease,
    is_failing: AtomicBool,
    read_ended: Notify,
    timeout: Duration,
}

impl Feed {
    /// The feed, and the task that keeps its lease alive.
    pub async fn open(
        store: &Store,
        stamps: &Arc<Stamps>,
        stale_window: Duration,
    ) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>), StoreError> {
        let feed = Arc::new(Self {
            lease: Lease::new(Instant::now(), store.lease(), stale_window),
            is_failing: AtomicBool::new(false),
            read_ended: Notify::new(),
            timeout: store.timeout(),
        });
        let last = store.read_feed().last_change().await?;
        let reader = Reader { store: store.clone(), stamps: stamps.clone(), last };
        Ok((feed.clone(), feed.follow(reader)))
    }

    /// Waits, if it must, until the caches hold every change that had returned by `started`.
    pub async fn freshness(&self, started: Instant) -> Result<Freshness, ApiError> {
        if self.lease.is_fresh(started) {
            return Ok(Freshness::Fresh);
        }
        // Boxed, so that the rare path does not make every request's future larger.
        Box::pin(self.await_read(started)).await
    }

    /// As [`Self::freshness`] for this instant, with no use of the stale window.
    pub async fn require_fresh(&self) -> Result<(), ApiError> {
        match self.freshness(Instant::now()).await? {
            Freshness::Fresh => Ok(()),
            Freshness::Stale => Err(ApiError::unavailable()),
        }
    }

    pub fn lag(&self) -> Duration {
        self.lease.renewed_at().elapsed()
    }

    async fn await_read(&self, started: Instant) -> Result<Freshness, ApiError> {
        let may_be_stale = self.lease.may_be_stale(started);
        let patience = if may_be_stale { self.lease.term() } else { self.timeout };
        let waiting = async {
            loop {
                let read_ended = self.read_ended.notified();
                if self.lease.is_fresh(started) || self.is_failing.load(SeqCst) {
                    break;
                }
                read_ended.await;
            }
        };
        // Counted from the request's start, since one request may ask more than once.
        _ = tokio::time::timeout_at((started + patience).into(), waiting).await;
        match self.lease.is_fresh(started) {
            true => Ok(Freshness::Fresh),
            false if may_be_stale => Ok(Freshness::Stale),
            false => Err(ApiError::unavailable()),
        }
    }

    async fn follow(self: Arc<Self>, mut reader: Reader) {
        let pause = self.lease.renewal_interval();
        let mut logged_causes = Vec::new();
        loop {
            let began = Instant::now();
            match reader.catch_up().await {
                Ok(()) => {
                    self.lease.renew(began);
                    if self.is_failing.swap(false, SeqCst) {
                        tracing::info!("the database is back");
                        logged_causes.clear();
                        reader.store.reconnect();
                    }
                }
                Err(error) => {
                    // An outage's first error is seldom the one that makes it last.
                    let cause = error.to_string();
                    if logged_causes.len() < CAUSES_PER_OUTAGE && !logged_causes.contains(&cause) {
                        tracing::error!("cannot read the change feed: {cause}");
                        logged_causes.push(cause);
                    }
                    if !self.is_failing.swap(true, SeqCst) {
                        reader.store.reconnect();
                    }
                }
            }
            self.read_ended.notify_waiters();
            tokio::time::sleep_until((began + pause).into()).await;
        }
    }
}

struct Reader {
    store: Store,
    stamps: Arc<Stamps>,
    last: Option<FeedEntry>,
}

impl Reader {
    async fn catch_up(&mut self) -> Result<(), StoreError> {
        let db = self.store.read_feed();
        loop {
            let position = self.last.as_ref().map_or(0, |entry| entry.position);
            let mut entries = db.changes_from(position, BATCH_ENTRIES as u64).await?;
            if entries.first() != self.last.as_ref() {
                tracing::warn!(
                    "the change feed was pruned or restored: dropping all that is cached"
                );
                self.last = db.last_change().await?;
                self.stamps.note_change(EVERYTHING);
                return Ok(());
            }
            entries.iter().skip(1).for_each(|entry| self.stamps.note_change(&entry.subject));
            let is_complete = entries.len() < BATCH_ENTRIES;
            self.last = entries.pop();
            if is_complete {
                return Ok(());
            }
        }
    }
}
