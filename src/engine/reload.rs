//! Keeps a policy set in step with its files. A set is swapped in whole, or not at all.
//!
//! The folders are polled, not subscribed to: that works alike for renames, new subfolders, swapped
//! links and network mounts, and cannot miss an event.

use std::{
    collections::HashSet,
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;
use serde::Serialize;
use smol_str::SmolStr;
use tokio_util::sync::CancellationToken;

use super::{
    EngineOptions, StartError, Stats,
    decision_cache::DecisionCache,
    losses::{self, UnreadFiles},
};
use crate::{
    domain::redact,
    policy::{Location, PolicySet, Problem, Problems, Sources, hidden_policies, is_loaded},
};

pub const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Files must stay unchanged for this many polls, so that an edit of several is seen as one.
pub const QUIET_POLLS: u32 = 2;

/// How the loaded set stands to its files.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct ReloadStatus {
    /// The digest of the set that is loaded.
    #[schema(value_type = String)]
    pub version: SmolStr,
    /// Why the files as they are now were refused.
    pub error: Option<String>,
    /// Sets loaded since the start, not counting the first.
    pub reloads: u64,
    /// Sets refused since the start.
    pub failures: u64,
}

pub struct WatchedPolicySet {
    current: ArcSwap<DecisionCache>,
    status: Mutex<ReloadStatus>,
    demands: mpsc::SyncSender<()>,
}

impl WatchedPolicySet {
    /// Loads the set, and follows its files until `stop`.
    pub fn watch(
        location: &Location,
        name: &'static str,
        options: &EngineOptions,
        stats: &Arc<Stats>,
        stop: &CancellationToken,
    ) -> Result<Arc<Self>, StartError> {
        let seen = signature(location);
        let sources = Sources::read(location)?;
        losses::warn_of_empty_files(&sources);
        let rules = DecisionCache::new(PolicySet::compile(&sources)?, options.cache_size, stats);
        let version = rules.policy_set.version().clone();
        tracing::info!(%version, "loaded the {name}: {location}");
        losses::warn_of_idle_policies(&rules.policy_set);
        losses::warn_of_misstated_routes(&sources, &rules.policy_set);
        let mut unread = UnreadFiles::default();
        unread.warn_of_new(location);
        let (demands, demanded) = mpsc::sync_channel(1);
        let live = Arc::new(Self {
            current: ArcSwap::from_pointee(rules),
            status: Mutex::new(ReloadStatus { version, ..ReloadStatus::default() }),
            demands,
        });
        if options.watch_working_folder || *location != Location::default() {
            let watcher = Watcher {
                live: live.clone(),
                location: location.clone(),
                watch_working_folder: options.watch_working_folder,
                name,
                sources,
                unread,
                cache_size: options.cache_size,
                stats: stats.clone(),
            };
            let stop = stop.clone();
            let watch = move || watcher.run(seen, &demanded, &stop);
            thread::Builder::new().name("policy-watch".to_owned()).spawn(watch)?;
        }
        Ok(live)
    }

    pub fn current(&self) -> Guard<Arc<DecisionCache>> {
        self.current.load()
    }

    pub fn status(&self) -> ReloadStatus {
        self.status.lock().clone()
    }

    pub fn reload(&self) {
        _ = self.demands.try_send(());
    }
}

struct Watcher {
    live: Arc<WatchedPolicySet>,
    /// The folders of the live set. One that has been loaded never gives way to the built-in copy.
    location: Location,
    watch_working_folder: bool,
    name: &'static str,
    /// The files of the live set.
    sources: Sources,
    unread: UnreadFiles,
    cache_size: u64,
    stats: Arc<Stats>,
}

/// `None` if the files say what those of the live set do.
type Compiled = Option<Result<PolicySet, Problems>>;

/// Changed files, which are compiled while they have yet to stay still.
struct Draft {
    signature: u64,
    seen_at: Instant,
    read: Result<(Sources, Compiled), Problems>,
}

impl Draft {
    fn time_left(&self) -> Duration {
        (POLL_INTERVAL * QUIET_POLLS).saturating_sub(self.seen_at.elapsed())
    }
}

impl Watcher {
    fn run(mut self, mut handled: u64, demanded: &mpsc::Receiver<()>, stop: &CancellationToken) {
        let mut draft: Option<Draft> = None;
        while !stop.is_cancelled() {
            let pause =
                draft.as_ref().map_or(POLL_INTERVAL, |it| it.time_left().min(POLL_INTERVAL));
            let is_demanded = demanded.recv_timeout(pause).is_ok();
            let location = self.next_location();
            let now = signature(&location);
            draft.take_if(|draft| is_demanded || draft.signature != now);
            if draft.is_none() && (is_demanded || now != handled) {
                draft = Some(self.draft(&location, now));
            }
            // Files that changed while they were read may be a mix of two sets.
            if let Some(draft) = draft.take_if(|it| is_demanded || it.time_left().is_zero())
                && signature(&self.next_location()) == now
            {
                handled = now;
                self.unread.warn_of_new(&location);
                let outcome = draft
                    .read
                    .and_then(|(sources, set)| self.swap_in(sources, set, location, is_demanded));
                self.report(outcome);
            }
        }
    }

    fn draft(&self, location: &Location, signature: u64) -> Draft {
        let (seen_at, live) = (Instant::now(), self.live.current().policy_set.clone());
        let read = Sources::read(location).map(|sources| {
            let compiled =
                (sources != self.sources).then(|| live.recompile(&self.sources, &sources));
            (sources, compiled)
        });
        Draft { signature, seen_at, read }
    }

    /// The live set's folders, and any that has appeared where a built-in copy stands in.
    fn next_location(&self) -> Location {
        let Location { policies, entities } = self.location.clone();
        match self.watch_working_folder {
            true => Location::resolve(policies, entities),
            false => Location { policies, entities },
        }
    }

    fn swap_in(
        &mut self,
        sources: Sources,
        compiled: Compiled,
        location: Location,
        is_demanded: bool,
    ) -> Result<(), Problems> {
        let mut rules = None;
        if let Some(compiled) = compiled {
            losses::refuse_truncated(&self.sources, &sources)?;
            losses::warn_of_empty_files(&sources);
            let (old, new) = (self.live.current().policy_set.clone(), compiled?);
            if location.policies != self.location.policies && !is_demanded {
                losses::refuse_incomplete(&old, &new)?;
            }
            losses::warn_of_dropped(&old, &new);
            losses::warn_of_idle_policies(&new);
            losses::warn_of_misstated_routes(&sources, &new);
            rules = Some(DecisionCache::new(new, self.cache_size, &self.stats));
        }
        if location != self.location {
            tracing::info!("now loading the {}: {location}", self.name);
            self.location = location;
        }
        if let Some(rules) = rules {
            // Held for a poll, so that no request is the one that pays for freeing a large set.
            let _old = self.live.current.swap(Arc::new(rules));
            self.sources = sources;
            self.report(Ok(()));
            thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    fn report(&self, outcome: Result<(), Problems>) {
        let (name, version) = (self.name, self.live.current().policy_set.version().clone());
        let mut status = self.live.status.lock();
        status.error = outcome.err().map(|problems| {
            status.failures += 1;
            tracing::error!(%version, "could not reload the {name}, so the last good set stays:\n{problems}");
            let headlines: Vec<String> = problems.0.iter().map(Problem::headline).collect();
            redact(&headlines.join("\n")).into_owned()
        });
        if status.version != version {
            tracing::info!(%version, "reloaded the {name}");
            status.reloads += 1;
            status.version = version;
        }
    }
}

/// A digest of the names of all that is in the folders, and the sizes and times of what is loaded.
pub fn signature(location: &Location) -> u64 {
    let mut hasher = DefaultHasher::new();
    for folder in location.folders() {
        visit(location, folder, &mut HashSet::new(), &mut hasher);
    }
    hasher.finish()
}

fn visit(
    location: &Location,
    path: &Path,
    seen: &mut HashSet<PathBuf>,
    hasher: &mut DefaultHasher,
) {
    path.hash(hasher);
    let Ok(metadata) = fs::metadata(path) else { return };
    if !metadata.is_dir() {
        // A log or database in the folder is never still, and must not hold a reload back.
        if !is_loaded(location, path) {
            return;
        }
        (metadata.len(), metadata.modified().ok()).hash(hasher);
        // Tools that restore the time of modification cannot restore these.
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()).hash(hasher);
        }
    } else if fs::canonicalize(path).is_ok_and(|real| seen.insert(real)) {
        let entries = fs::read_dir(path).into_iter().flatten().flatten();
        let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
        paths.sort();
        for path in paths {
            if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
                // Enough to warn of a new one, without walking a large cache at every poll.
                hidden_policies(&path, 1).iter().for_each(|path| path.hash(hasher));
            } else {
                visit(location, &path, seen, hasher);
            }
        }
    }
}
