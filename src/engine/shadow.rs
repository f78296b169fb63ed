//! Asks a candidate policy set the live set's requests, on a thread of its own.

use std::{
    sync::{Arc, mpsc},
    thread,
};

use smol_str::SmolStr;

use super::{StartError, Stats, reload::WatchedPolicySet};
use crate::{
    domain::{ApiError, Decision},
    policy::{Action, OwnedRequest, PolicySet},
};

/// Past this many waiting requests, more are dropped and counted.
const QUEUE_LENGTH: usize = 8192;

pub struct Shadow {
    pub policies: Arc<WatchedPolicySet>,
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
    live: Arc<Decision>,
}

impl Shadow {
    /// The thread ends when the shadow is dropped.
    pub fn start(policies: Arc<WatchedPolicySet>, stats: Arc<Stats>) -> Result<Self, StartError> {
        let (queue, replays) = mpsc::sync_channel::<Box<Replay>>(QUEUE_LENGTH);
        let shadow = Self { policies: policies.clone(), queue, stats: stats.clone() };
        let compare_all =
            move || replays.iter().for_each(|replay| replay.compare(&policies, &stats));
        thread::Builder::new().name("policy-shadow".to_owned()).spawn(compare_all)?;
        Ok(shadow)
    }

    /// `route` is the method and path, if the request was asked by them.
    pub fn submit(
        &self,
        request: OwnedRequest,
        action: Option<&Action>,
        route: Option<(&str, &str)>,
        request_id: &str,
        live: &Arc<Decision>,
    ) {
        let replay = Replay {
            request,
            action: action.map(|action| action.name.clone()),
            route: route.map(|(method, path)| (method.into(), without_query(path).to_owned())),
            request_id: request_id.into(),
            live: live.clone(),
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

    fn compare(&self, policies: &WatchedPolicySet, stats: &Stats) {
        let candidate =
            self.decide(&policies.current().policy_set).unwrap_or_else(Decision::refused);
        let (live_result, shadow_result) = (summary(&self.live), summary(&candidate));
        if live_result == shadow_result {
            return stats.shadow_agreements.add(1);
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
