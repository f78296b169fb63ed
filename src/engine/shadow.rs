//! Asks a candidate policy set the live set's requests, on a thread of its own.

use std::{
    sync::{Arc, mpsc},
    thread,
};

use parking_lot::Mutex;
use smol_str::SmolStr;

use super::{
    ReloadStatus, Ruling, StartError, Stats,
    candidate::Candidate,
    disagreements::{Disagreements, ShadowReport},
};
use crate::{
    domain::{ApiError, Decision},
    policy::{Action, OwnedRequest, PolicySet},
};

/// Past this many waiting requests, more are dropped and counted.
const QUEUE_LENGTH: usize = 8192;

pub struct Shadow {
    pub candidate: Arc<Candidate>,
    disagreements: Arc<Mutex<Disagreements>>,
    queue: mpsc::SyncSender<Box<Replay>>,
    stats: Arc<Stats>,
}

/// A request with the live set's answer.
struct Replay {
    request: OwnedRequest,
    /// `None` for a route that the live table does not list.
    action: Option<SmolStr>,
    route: Option<(SmolStr, String)>,
    request_id: SmolStr,
    live: Arc<Ruling>,
    live_version: SmolStr,
}

impl Shadow {
    /// The thread ends when the shadow is dropped.
    pub fn start(candidate: Arc<Candidate>, stats: Arc<Stats>) -> Result<Self, StartError> {
        let (queue, replays) = mpsc::sync_channel::<Box<Replay>>(QUEUE_LENGTH);
        let sums = Arc::new(Mutex::new(Disagreements::new(Default::default())));
        let shadow = Self {
            candidate: candidate.clone(),
            disagreements: sums.clone(),
            queue,
            stats: stats.clone(),
        };
        let compare_all =
            move || replays.iter().for_each(|it| it.compare(&candidate, &sums, &stats));
        thread::Builder::new().name("policy-shadow".to_owned()).spawn(compare_all)?;
        Ok(shadow)
    }

    pub fn has_candidate(&self) -> bool {
        self.candidate.is_loaded()
    }

    pub fn report(&self, live_version: &SmolStr) -> Option<ShadowReport> {
        let status: ReloadStatus = self.candidate.status()?;
        Some(
            self.disagreements.lock().about([live_version, &status.version]).report(status.clone()),
        )
    }

    /// `route` is the method and path, if the request was asked by them.
    pub fn submit(
        &self,
        request: OwnedRequest,
        action: Option<&Action>,
        route: Option<(&str, &str)>,
        request_id: &str,
        live: &Arc<Ruling>,
        live_version: &SmolStr,
    ) {
        let replay = Replay {
            request,
            action: action.map(|action| action.name.clone()),
            route: route.map(|(method, path)| (method.into(), without_query(path).to_owned())),
            request_id: request_id.into(),
            live: live.clone(),
            live_version: live_version.clone(),
        };
        if self.queue.try_send(Box::new(replay)).is_err() {
            self.stats.shadow_dropped.add(1);
        }
    }
}

impl Replay {
    fn decide(&self, candidate: &PolicySet) -> Result<Decision, ApiError> {
        let name = match &self.route {
            Some((method, path)) => candidate.routes().find(method, path)?.route.action.as_str(),
            None => self.action.as_deref().unwrap_or_default(),
        };
        Ok(candidate.decide(&self.request.asking_for(candidate.catalog().require_action(name)?)))
    }

    fn compare(&self, candidate: &Candidate, sums: &Mutex<Disagreements>, stats: &Stats) {
        let Some(policy_set) = candidate.policy_set() else { return };
        let candidate = self.decide(&policy_set).unwrap_or_else(Decision::refused);
        let (live_result, shadow_result) = (summary(&self.live), summary(&candidate));
        let versions = [&self.live_version, policy_set.version()];
        if live_result == shadow_result {
            sums.lock().about(versions).agree();
            return stats.shadow_agreements.add(1);
        }
        let principal = self.request.principal.facts();
        let who = (principal.id().into(), principal.org().id.clone());
        if !sums.lock().about(versions).disagree(who, &self.live, &candidate) {
            return stats.shadow_disagreements.add(1);
        }
        tracing::warn!(
            request_id = %self.request_id,
            principal = self.request.principal.facts().id(),
            org_id = self.request.principal.facts().org().id.well_formed(),
            action = self.action.as_deref(),
            live = %live_result,
            live_policies = ?self.live.policies,
            shadow = %shadow_result,
            shadow_policies = ?candidate.policies,
            "shadow policies disagree"
        );
        stats.shadow_disagreements.add(1);
    }
}

/// All of a decision that changes what happens to the customer.
fn summary(decision: &Decision) -> String {
    match &decision.outcome {
        Ok(obligations) => format!("allow {}", serde_json::json!(obligations)),
        Err(error) => format!("deny {}", error.code),
    }
}

fn without_query(path: &str) -> &str {
    path.split_once('?').map_or(path, |(path, _query)| path)
}
