//! Turns a credential and an action into a verdict. Every way in ends here. Knows nothing of HTTP.

mod cache;
mod caller;
mod candidate;
mod check;
mod credentials;
mod decide;
mod decision_cache;
mod disagreements;
mod entries;
mod feed;
mod identify;
mod key_loader;
mod lease;
mod limiter;
mod live;
mod losses;
mod record;
mod reload;
mod shadow;
mod stamps;
mod stats;
mod thread_rulings;
mod totals;
mod usage;
mod verdict;

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use tokio_util::{
    sync::{CancellationToken, DropGuard},
    task::TaskTracker,
};

pub use caller::{Caller, Origin};
pub use check::{ActionRef, Check};
pub use identify::{CallingService, Credential};
pub use limiter::RateLimitStore;
pub use live::LivePolicies;
pub use record::{DeadSecret, DecisionObserver, DecisionRecord};
pub use reload::ReloadStatus;
pub use stats::{Counter, Stats};
pub use verdict::{Ruling, Verdict};

use crate::{
    domain::Timestamp,
    policy::{Location, PolicySet, Problems},
    store::{DatabaseOptions, Store, StoreError},
};
use candidate::Candidate;
use credentials::Credentials;
use feed::Feed;
use limiter::{Clock, Limiter, Shared};
use reload::WatchedPolicySet;
use shadow::Shadow;
use stamps::Stamps;
use usage::Usage;

const WRITE_PROBE_INTERVAL: Duration = Duration::from_secs(1);
const PRUNE_INTERVAL: Duration = Duration::from_secs(600);

/// How an [`Engine`] is set up.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct EngineOptions {
    /// Where the keys are.
    pub database: DatabaseOptions,
    /// Where the policy files are. They are reloaded when they change.
    pub location: Location,
    /// Whether `./policies` and `./entities` replace a built-in copy if they appear after the start.
    pub watch_working_folder: bool,
    /// A candidate set to evaluate beside the live one.
    pub shadow: Option<Location>,
    /// In place of `shadow`: a folder into which a candidate can be put at any time.
    pub shadow_folder: Option<PathBuf>,
    /// The most keys to hold in memory. Zero turns every cache off.
    pub cache_size: u64,
    /// How long past its lease the cache may answer while the database is away.
    pub stale_window: Duration,
    /// How long usage counts are kept.
    pub usage_retention: Duration,
    /// Where engines count requests together. Without it, each holds keys to their limits alone.
    pub rate_limit_store: Option<RateLimitStore>,
    /// Told of every verdict.
    pub observer: Option<Arc<dyn DecisionObserver>>,
}

impl EngineOptions {
    /// The defaults, with the built-in policies, for `sqlite://PATH` or `postgres://…`.
    pub fn new(database_url: impl Into<String>) -> Self {
        Self {
            database: DatabaseOptions::new(database_url),
            location: Location::default(),
            watch_working_folder: false,
            shadow: None,
            shadow_folder: None,
            cache_size: 250_000,
            stale_window: Duration::ZERO,
            usage_retention: Duration::from_hours(90 * 24),
            rate_limit_store: None,
            observer: None,
        }
    }
}

/// Why an [`Engine`] could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The policy files do not form a valid set.
    #[error("the policy files cannot be used:\n\n{0}")]
    Policies(#[from] Problems),
    /// The database could not be opened.
    #[error(transparent)]
    Database(#[from] StoreError),
    /// The store of rate limits refused the engine.
    #[error("the rate limit store refuses these credentials: {0}")]
    RateLimitStore(String),
    /// A background thread could not be started.
    #[error("cannot start a thread: {0}")]
    Thread(#[from] std::io::Error),
}

/// The authorization engine. Clones share one set of caches and connections.
#[derive(Clone)]
pub struct Engine(Arc<Parts>);

struct Parts {
    store: Store,
    policies: Arc<WatchedPolicySet>,
    shadow: Option<Shadow>,
    credentials: Credentials,
    feed: Arc<Feed>,
    usage: Arc<Usage>,
    limiter: Limiter,
    stats: Arc<Stats>,
    observer: Option<Arc<dyn DecisionObserver>>,
    tasks: TaskTracker,
    stop: CancellationToken,
    _stop_on_drop: DropGuard,
}

impl Engine {
    /// Loads the policies, opens the database and starts the background work on the current runtime.
    pub async fn start(options: EngineOptions) -> Result<Self, StartError> {
        let (stop, tasks) = (CancellationToken::new(), TaskTracker::new());
        let stop_on_drop = stop.clone().drop_guard();
        let stats = Arc::new(Stats::default());
        let policies =
            WatchedPolicySet::watch(&options.location, "policies", &options, &stats, &stop)?;
        let candidate = Candidate::start(&options, &stats, &stop)?;
        let shadow = candidate.map(|it| Shadow::start(it, stats.clone())).transpose()?;

        let store = Store::open(&options.database).await?;
        let stamps = Arc::new(Stamps::default());
        let (feed, follower) = Feed::open(&store, &stamps, options.stale_window).await?;
        let credentials = Credentials::new(&store, stamps, &stats, options.cache_size);
        let usage = Arc::new(Usage::new(stats.clone()));
        tasks.spawn(stop.clone().run_until_cancelled_owned(follower));
        tasks.spawn(usage.clone().flush_until(store.clone(), stop.clone()));
        let compacting = compact_for_ever(store.clone(), usage.clone());
        tasks.spawn(stop.clone().run_until_cancelled_owned(compacting));
        let pruning = prune_for_ever(store.clone(), options.usage_retention);
        tasks.spawn(stop.clone().run_until_cancelled_owned(pruning));
        tasks.spawn(stop.clone().run_until_cancelled_owned(watch_writing(store.clone())));
        let (clock, mut shared) = (Clock::start(), None);
        if let Some(store) = options.rate_limit_store {
            let opened = Shared::open(store, clock, stats.clone()).await;
            let (handle, exchange) =
                opened.map_err(|why| StartError::RateLimitStore(why.to_string()))?;
            tasks.spawn(stop.clone().run_until_cancelled_owned(exchange));
            shared = Some(handle);
        }
        tasks.close();
        Ok(Self(Arc::new(Parts {
            store,
            policies,
            shadow,
            credentials,
            feed,
            usage,
            limiter: Limiter::new(clock, shared, stats.clone()),
            stats,
            observer: options.observer,
            tasks,
            stop,
            _stop_on_drop: stop_on_drop,
        })))
    }

    /// Saves the usage that was counted and closes the database. Call it before the program ends.
    pub async fn shutdown(&self) {
        self.0.stop.cancel();
        self.0.tasks.wait().await;
        self.0.store.close().await;
    }

    /// Reads the policy files again now, without waiting for a change to be noticed.
    pub fn reload(&self) {
        self.0.policies.reload();
        self.0.shadow.iter().for_each(|shadow| shadow.candidate.reload());
    }

    /// Whether the database is in reach, so that answers can be trusted.
    pub async fn is_ready(&self) -> bool {
        self.0.feed.require_fresh().await.is_ok()
    }
}

#[doc(hidden)]
impl Engine {
    pub fn store(&self) -> &Store {
        &self.0.store
    }

    /// The set that is live at this moment.
    pub fn policy_set(&self) -> Arc<PolicySet> {
        self.0.policies.current().policy_set.clone()
    }

    pub fn reload_status(&self) -> ReloadStatus {
        self.0.policies.status()
    }

    pub fn shadow_status(&self) -> Option<ReloadStatus> {
        self.0.shadow.as_ref().and_then(|shadow| shadow.candidate.status())
    }

    pub fn stats(&self) -> &Arc<Stats> {
        &self.0.stats
    }

    /// `None` without a store for rate limits.
    pub fn shares_rate_limits(&self) -> Option<bool> {
        self.0.limiter.shared.as_ref().map(Shared::is_up)
    }

    /// The time since the start of the last complete read of the change feed.
    pub fn feed_lag(&self) -> Duration {
        self.0.feed.lag()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}

async fn watch_writing(store: Store) {
    let mut was_writable = true;
    loop {
        tokio::time::sleep(WRITE_PROBE_INTERVAL).await;
        let probed = store.probe_writing().await;
        match (&probed, was_writable) {
            (Err(error), true) => tracing::error!("changes cannot be written: {error}"),
            (Ok(()), false) => tracing::info!("changes can be written again"),
            _ => {}
        }
        was_writable = probed.is_ok();
    }
}

async fn prune_for_ever(store: Store, usage_retention: Duration) {
    loop {
        match store.prune(usage_retention).await {
            Ok(rows) => tracing::debug!(rows, "pruned old rows"),
            Err(error) => tracing::warn!("could not prune old rows: {error}"),
        }
        tokio::time::sleep(PRUNE_INTERVAL).await;
    }
}

/// At the start for all that earlier processes have sealed, and then for the hour that has just ended.
async fn compact_for_ever(store: Store, usage: Arc<Usage>) {
    let mut since = Timestamp::from_micros(0);
    loop {
        let began = Timestamp::now();
        match store.compact_usage(since).await {
            Ok(()) => since = began - Duration::from_hours(1),
            Err(error) => tracing::warn!("could not compact usage: {error}"),
        }
        usage.sealed.notified().await;
    }
}
