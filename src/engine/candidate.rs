//! The shadow set, which may come and go while the engine runs.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    thread,
};

use arc_swap::ArcSwapOption;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    EngineOptions, ReloadStatus, StartError, Stats,
    reload::{POLL_INTERVAL, QUIET_POLLS, WatchedPolicySet, signature},
};
use crate::{
    domain::redact,
    policy::{Location, PolicySet, candidate_location},
};

pub struct Candidate {
    loaded: ArcSwapOption<Loaded>,
    /// Why the files that were put into the folder do not load.
    error: ArcSwapOption<String>,
    options: EngineOptions,
    stats: Arc<Stats>,
    stop: CancellationToken,
}

struct Loaded {
    policies: Arc<WatchedPolicySet>,
    location: Location,
    _stop_watching: DropGuard,
}

impl Candidate {
    /// `None` if the options ask for no shadow set.
    pub fn start(
        options: &EngineOptions,
        stats: &Arc<Stats>,
        stop: &CancellationToken,
    ) -> Result<Option<Arc<Self>>, StartError> {
        if options.shadow.is_none() && options.shadow_folder.is_none() {
            return Ok(None);
        }
        let (loaded, error) = Default::default();
        let options = EngineOptions { observer: None, ..options.clone() };
        let candidate =
            Arc::new(Self { loaded, error, options, stats: stats.clone(), stop: stop.clone() });
        let folder: Option<PathBuf> = candidate.options.shadow_folder.clone();
        let location = folder.as_ref().and_then(|it| candidate.location_in(it));
        candidate.load(location.or(candidate.options.shadow.clone()))?;
        if let Some(folder) = folder {
            let watched = candidate.clone();
            thread::Builder::new()
                .name("shadow-watch".to_owned())
                .spawn(move || watched.follow(&folder))?;
        }
        Ok(Some(candidate))
    }

    pub fn is_loaded(&self) -> bool {
        self.loaded.load().is_some()
    }

    pub fn policy_set(&self) -> Option<Arc<PolicySet>> {
        Some(self.loaded.load().as_ref()?.policies.current().policy_set.clone())
    }

    pub fn status(&self) -> Option<ReloadStatus> {
        let status = self.loaded.load().as_ref().map(|it| it.policies.status());
        match self.error.load().as_deref() {
            Some(error) => {
                Some(ReloadStatus { error: Some(error.clone()), ..status.unwrap_or_default() })
            }
            None => status,
        }
    }

    pub fn reload(&self) {
        self.loaded.load().iter().for_each(|it| it.policies.reload());
    }

    fn location_in(&self, folder: &Path) -> Option<Location> {
        candidate_location(folder, &self.options.location)
    }

    fn load(&self, location: Option<Location>) -> Result<(), StartError> {
        let Some(location) = location else {
            tracing::info!("there are no shadow policies, until some are put into their folder");
            self.loaded.store(None);
            return Ok(());
        };
        let stop = self.stop.child_token();
        let policies = WatchedPolicySet::watch(
            &location,
            "shadow policies",
            &self.options,
            &self.stats,
            &stop,
        )?;
        self.loaded.store(Some(Arc::new(Loaded {
            policies,
            location,
            _stop_watching: stop.drop_guard(),
        })));
        Ok(())
    }

    /// Changes within a set are its own watcher's. This sees the folder filled, emptied or laid out anew.
    fn follow(&self, folder: &Path) {
        let (mut previous, mut quiet_polls) = (None, 0);
        while !self.stop.is_cancelled() {
            thread::sleep(POLL_INTERVAL);
            let location = self.location_in(folder);
            if location.as_ref() == self.loaded.load().as_ref().map(|it| &it.location) {
                self.error.store(None);
                previous = None;
                continue;
            }
            let now = Some(location.as_ref().map(signature));
            quiet_polls = if now == previous { u32::saturating_add(quiet_polls, 1) } else { 0 };
            previous = now;
            if quiet_polls == QUIET_POLLS {
                let error =
                    self.load(location).err().map(|error| redact(&error.to_string()).into_owned());
                error.iter().for_each(|error| {
                    tracing::error!("could not load the shadow policies: {error}")
                });
                self.error.store(error.map(Arc::new));
            }
        }
    }
}
