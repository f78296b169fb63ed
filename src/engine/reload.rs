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
    time::Duration,
};

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;
use serde::Serialize;
use smol_str::SmolStr;
use tokio_util::sync::CancellationToken;

use super::{EngineOptions, StartError, Stats, rules::Rules};
use crate::{
    domain::redact,
    policy::{Location, Problem, Problems, Rulebook, SourceFile, Sources},
};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Files must stay unchanged for this many polls, so that an edit of several is seen as one.
const QUIET_POLLS: u32 = 2;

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

pub struct LiveRules {
    current: ArcSwap<Rules>,
    status: Mutex<ReloadStatus>,
    demands: mpsc::SyncSender<()>,
}

impl LiveRules {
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
        let rules = Rules::new(Rulebook::compile(&sources)?, options.cache_size, stats);
        let version = rules.book.version().clone();
        tracing::info!(%version, "loaded the {name}: {location}");
        let (demands, demanded) = mpsc::sync_channel(1);
        let live = Arc::new(Self {
            current: ArcSwap::from_pointee(rules),
            status: Mutex::new(ReloadStatus { version, ..ReloadStatus::default() }),
            demands,
        });
        if *location != Location::default() {
            let watcher = Watcher {
                live: live.clone(),
                location: location.clone(),
                name,
                sources,
                cache_size: options.cache_size,
                stats: stats.clone(),
            };
            let stop = stop.clone();
            let watch = move || watcher.run(seen, &demanded, &stop);
            thread::Builder::new().name("policy-watch".to_owned()).spawn(watch)?;
        }
        Ok(live)
    }

    pub fn current(&self) -> Guard<Arc<Rules>> {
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
    live: Arc<LiveRules>,
    location: Location,
    name: &'static str,
    /// The files of the live set.
    sources: Sources,
    cache_size: u64,
    stats: Arc<Stats>,
}

impl Watcher {
    fn run(mut self, mut handled: u64, demanded: &mpsc::Receiver<()>, stop: &CancellationToken) {
        let (mut previous, mut quiet_polls) = (handled, 0);
        while !stop.is_cancelled() {
            let is_demanded = demanded.recv_timeout(POLL_INTERVAL).is_ok();
            let now = signature(&self.location);
            quiet_polls = if now == previous { QUIET_POLLS.min(quiet_polls + 1) } else { 0 };
            previous = now;
            if is_demanded || (now != handled && quiet_polls == QUIET_POLLS) {
                let sources = Sources::read(&self.location);
                // Files that changed while they were read may be a mix of two sets.
                if signature(&self.location) == now {
                    handled = now;
                    let outcome = sources.and_then(|sources| self.swap_in(sources));
                    self.report(outcome);
                }
            }
        }
    }

    fn swap_in(&mut self, sources: Sources) -> Result<(), Problems> {
        if sources != self.sources {
            refuse_truncated(&self.sources, &sources)?;
            let rules = Rules::new(Rulebook::compile(&sources)?, self.cache_size, &self.stats);
            // Held for a poll, so that no request is the one that pays for freeing a large set.
            let _old = self.live.current.swap(Arc::new(rules));
            self.sources = sources;
            self.report(Ok(()));
            thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    fn report(&self, outcome: Result<(), Problems>) {
        let (name, version) = (self.name, self.live.current().book.version().clone());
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

/// A file that is being written again can be valid and yet lack its `forbid`s.
fn refuse_truncated(old: &Sources, new: &Sources) -> Result<(), Problem> {
    let is_cut = |old: &SourceFile, new: &SourceFile| {
        let rest = old.text.strip_prefix(&*new.text).filter(|rest| !rest.trim().is_empty());
        rest.is_some_and(|rest| !new.text.ends_with('\n') && !rest.starts_with('\n'))
            || (new.text.trim().is_empty() && !old.text.trim().is_empty())
    };
    let old_policy = |new: &SourceFile| {
        let position = old.policies.binary_search_by(|old| old.name.cmp(&new.name));
        old.policies.get(position.ok()?)
    };
    let policies = new.policies.iter().filter_map(|new| Some((old_policy(new)?, new)));
    match policies.chain([(&old.routes, &new.routes)]).find(|(old, new)| is_cut(old, new)) {
        Some((_, file)) => {
            Err(Problem::new(file, "looks half-written: it is empty or stops in mid-line")
                .with_help("to drop all of its rules, delete the file or leave a comment in it"))
        }
        None => Ok(()),
    }
}

/// A digest of the names, sizes and times of all that is in the folders.
fn signature(location: &Location) -> u64 {
    let mut hasher = DefaultHasher::new();
    for folder in [&location.policies, &location.entities].into_iter().flatten() {
        visit(folder, &mut HashSet::new(), &mut hasher);
    }
    hasher.finish()
}

fn visit(path: &Path, seen: &mut HashSet<PathBuf>, hasher: &mut DefaultHasher) {
    path.hash(hasher);
    let Ok(metadata) = fs::metadata(path) else { return };
    if !metadata.is_dir() {
        (metadata.len(), metadata.modified().ok()).hash(hasher);
        // Tools that restore the time of modification cannot restore these.
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()).hash(hasher);
        }
    } else if fs::canonicalize(path).is_ok_and(|real| seen.insert(real)) {
        let entries = fs::read_dir(path).into_iter().flatten().flatten();
        let visible =
            entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        let mut paths: Vec<PathBuf> = visible.map(|entry| entry.path()).collect();
        paths.sort();
        paths.iter().for_each(|path| visit(path, seen, hasher));
    }
}
