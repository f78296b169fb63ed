//! Keeps a policy set in step with its files. A set is swapped in whole, or not at all.
//!
//! The folders are polled, not subscribed to: that works alike for renames, new subfolders, swapped
//! links and network mounts, and cannot miss an event.

use std::{
    collections::{HashMap, HashSet},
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
    policy::{Location, NamedPolicy, Problem, Problems, Rulebook, SourceFile, Sources},
};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Files must stay unchanged for this many polls, so that an edit of several is seen as one.
const QUIET_POLLS: u32 = 2;
const MAX_IDS_LOGGED: usize = 20;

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
        warn_of_losses(&sources, None, &rules.book);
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
            warn_of_losses(&sources, Some(&self.live.current().book), &rules.book);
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

/// A file that is being written again can be valid and yet lack its `forbid`s. One that stops
/// exactly between two policies cannot be told from a deliberate edit.
fn refuse_truncated(old: &Sources, new: &Sources) -> Result<(), Problem> {
    let is_cut = |old: &SourceFile, new: &SourceFile| {
        let rest = old.text.strip_prefix(&*new.text).filter(|rest| !rest.trim().is_empty());
        let is_mid_line = |rest: &str| !new.text.ends_with('\n') && !rest.starts_with('\n');
        rest.is_some_and(|rest| is_mid_line(rest) || (!has_rules(new) && has_rules(old)))
    };
    let by_name: HashMap<_, _> = old.policies.iter().map(|old| (&old.name, old)).collect();
    let policies = new.policies.iter().filter_map(|new| Some((*by_name.get(&new.name)?, new)));
    let cut = policies.chain([(&old.routes, &new.routes)]).find(|(old, new)| is_cut(old, new));
    cut.map_or(Ok(()), |(_, file)| {
        let message = "looks half-written: it stops in mid-line, or before its first rule";
        Err(Problem::new(file, message).with_help("to drop all of its rules, delete the file"))
    })
}

fn has_rules(file: &SourceFile) -> bool {
    file.text.lines().map(str::trim).any(|line| !line.is_empty() && !line.starts_with("//"))
}

/// Losing a rule is the change that can open access unnoticed, so it is always named.
fn warn_of_losses(sources: &Sources, old: Option<&Rulebook>, new: &Rulebook) {
    for file in sources.policies.iter().filter(|file| !has_rules(file)) {
        tracing::warn!("{} holds no policy", file.path);
    }
    let kept: HashSet<&str> = new.policies().iter().map(NamedPolicy::id).collect();
    let before = old.into_iter().flat_map(Rulebook::policies).map(NamedPolicy::id);
    let gone: Vec<&str> = before.filter(|id| !kept.contains(id)).collect();
    if !gone.is_empty() {
        let first = gone.get(..MAX_IDS_LOGGED).unwrap_or(&gone);
        tracing::warn!(count = gone.len(), ?first, "the new set drops policies");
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
