//! Asks a candidate policy set the live set's requests, on a thread of its own.

use std::{
    sync::{Arc, mpsc},
    thread,
};

use smol_str::SmolStr;

use super::{Check, StartError, Stats, reload::WatchedPolicySet};
use crate::{
    domain::{ApiError, Decision, KeyFacts, OrgFacts, Timestamp, UserFacts, parse_address},
    policy::{CallerContext, ChangeFacts, PrincipalFacts, Request, Resource},
};

/// Past this many waiting requests, more are dropped and counted.
const QUEUE_LENGTH: usize = 8192;

pub struct Shadow {
    pub rules: Arc<WatchedPolicySet>,
    queue: mpsc::SyncSender<Box<Replay>>,
    stats: Arc<Stats>,
}

/// A request that owns its facts, with the live answer.
struct Replay {
    principal: Either<UserFacts>,
    resource: Either<OrgFacts>,
    /// `None` for a route that the live table does not list.
    action: Option<SmolStr>,
    route: Option<(SmolStr, String)>,
    now: Timestamp,
    context: CallerContext,
    change: Option<ChangeFacts>,
    request_id: SmolStr,
    live: Arc<Decision>,
}

enum Either<T> {
    Key(KeyFacts),
    Other(T),
}

impl Shadow {
    /// The thread ends when the shadow is dropped.
    pub fn start(rules: Arc<WatchedPolicySet>, stats: Arc<Stats>) -> Result<Self, StartError> {
        let (queue, replays) = mpsc::sync_channel::<Box<Replay>>(QUEUE_LENGTH);
        let shadow = Self { rules: rules.clone(), queue, stats: stats.clone() };
        let compare_all = move || replays.iter().for_each(|replay| replay.compare(&rules, &stats));
        thread::Builder::new().name("policy-shadow".to_owned()).spawn(compare_all)?;
        Ok(shadow)
    }

    /// `route` is the method and path, if the request was asked by them.
    pub fn submit(
        &self,
        request: &Request<'_>,
        route: Option<(&str, &str)>,
        live: &Arc<Decision>,
        request_id: &str,
    ) {
        let Request { principal, context, now, .. } = *request;
        self.send(Replay {
            resource: match request.resource {
                Resource::Key(key) => Either::Key(key.clone()),
                Resource::Org(org) => Either::Other(org.clone()),
            },
            action: Some(request.action.name.clone()),
            change: request.change.cloned(),
            ..Replay::new(principal, route, now, context.clone(), live, request_id)
        });
    }

    /// For a request that the live route table refused, and the candidate's may list.
    pub fn submit_unlisted(
        &self,
        principal: PrincipalFacts<'_>,
        check: &Check<'_>,
        now: Timestamp,
        live: &Arc<Decision>,
    ) {
        let ip = check.context.and_then(|context| parse_address(context.get("ip")?.as_str()?).ok());
        let context = CallerContext::from_ip(ip.or(check.ip));
        self.send(Replay::new(principal, check.ask.route(), now, context, live, check.request_id));
    }

    fn send(&self, replay: Replay) {
        if self.queue.try_send(Box::new(replay)).is_err() {
            self.stats.shadow_dropped.add(1);
        }
    }
}

impl Replay {
    /// A request on the principal's own organization.
    fn new(
        principal: PrincipalFacts<'_>,
        route: Option<(&str, &str)>,
        now: Timestamp,
        context: CallerContext,
        live: &Arc<Decision>,
        request_id: &str,
    ) -> Self {
        Self {
            principal: match principal {
                PrincipalFacts::Key(key) => Either::Key(key.clone()),
                PrincipalFacts::User(user) => Either::Other(user.clone()),
            },
            resource: Either::Other(principal.org().clone()),
            action: None,
            route: route.map(|(method, path)| (method.into(), without_query(path).to_owned())),
            now,
            context,
            change: None,
            request_id: request_id.into(),
            live: live.clone(),
        }
    }

    fn principal(&self) -> PrincipalFacts<'_> {
        match &self.principal {
            Either::Key(key) => PrincipalFacts::Key(key),
            Either::Other(user) => PrincipalFacts::User(user),
        }
    }

    fn decide(&self, rules: &WatchedPolicySet) -> Result<Decision, ApiError> {
        let policy_set = &rules.current().policy_set;
        let name = match &self.route {
            Some((method, path)) => policy_set.routes().find(method, path)?.route.action.as_str(),
            None => self.action.as_deref().unwrap_or_default(),
        };
        Ok(policy_set.decide(&Request {
            principal: self.principal(),
            action: policy_set.catalog().require_action(name)?,
            resource: match &self.resource {
                Either::Key(key) => Resource::Key(key),
                Either::Other(org) => Resource::Org(org),
            },
            now: self.now,
            context: &self.context,
            change: self.change.as_ref(),
        }))
    }

    fn compare(&self, rules: &WatchedPolicySet, stats: &Stats) {
        let candidate = self.decide(rules).unwrap_or_else(Decision::refused);
        let (live_result, shadow_result) = (summary(&self.live), summary(&candidate));
        if live_result == shadow_result {
            return stats.shadow_agreements.add(1);
        }
        tracing::warn!(
            request_id = %self.request_id,
            principal = self.principal().id(),
            org_id = self.principal().org().id.well_formed(),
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
