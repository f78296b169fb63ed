//! Counts each verdict, and tells the observer of it.

use std::{fmt, net::IpAddr};

use serde::Serialize;

use super::{
    Caller, Engine, Verdict,
    decide::{Found, ResolvedCheck},
    decision_cache::DecisionCache,
    identify::Rejection,
    totals::Use,
};
use crate::{
    domain::{Again, ErrorKind, KeyId, OrgId, Timestamp},
    policy::{Context, recorded::Recorded},
};

/// Is told of every verdict, on the request's own thread, so it must not block.
pub trait DecisionObserver: fmt::Debug + Send + Sync {
    /// Called once the verdict is final.
    fn observe(&self, record: &DecisionRecord<'_>);
}

/// A verdict, with the request that it answered.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct DecisionRecord<'a> {
    /// The answer.
    pub verdict: &'a Verdict,
    /// The request's `X-Request-Id`.
    pub request_id: &'a str,
    /// The customer's address.
    pub ip: Option<IpAddr>,
    /// The time that the policies were given.
    pub at: Timestamp,
    /// The name of the service that asked.
    pub service: Option<&'a str>,
    /// The method and path, if it was asked by them. Either may hold a secret.
    pub route: Option<(&'a str, &'a str)>,
    /// The key whose revoked or replaced secret was shown.
    pub dead_secret: Option<&'a DeadSecret>,
    /// `None` if no policy or route could have changed the verdict.
    pub facts: Option<Recorded<'a>>,
}

/// Whose secret no longer works, and why.
#[derive(Debug, Clone, Serialize)]
pub struct DeadSecret {
    pub key_id: KeyId,
    pub org_id: OrgId,
    /// `revoked` or `rotated`.
    pub reason: &'static str,
}

impl Engine {
    pub(super) fn record(
        &self,
        live: &DecisionCache,
        check: &ResolvedCheck<'_>,
        verdict: &Verdict,
    ) {
        let action = live.stats_of(check.action.as_ref().ok().copied());
        let Context { now: at, ip, .. } = *check.context;
        if verdict.is_allowed() { &action.allowed } else { &action.denied }.add(1);
        verdict.decision.count_rules();
        if verdict.decision.read_misfit {
            self.0.stats.attribute_misfits.add(1);
        }
        if verdict.stale {
            self.0.stats.stale_answers.add(1);
        }
        let dead = if let Err(Rejection::Dead(key)) = check.caller { Some(key) } else { None };
        let replaces = check.again == Some(Again::Instead);
        let is_counted_already = replaces && verdict.is_allowed();
        let key = check.caller.ok().and_then(Caller::key_entry).or(dead);
        if let Some(key) = key.filter(|_| !is_counted_already) {
            let denial = verdict.decision.outcome.as_ref().err().map(|error| &error.code);
            self.0.usage.count(
                key,
                Use { action, denial, at, ip, is_dead_secret: dead.is_some(), retracts: replaces },
            );
        }
        if let Some(observer) = &self.0.observer {
            let dead_secret = dead.map(|key| DeadSecret {
                key_id: key.facts.id.clone(),
                org_id: key.facts.org.id.clone(),
                reason: if key.is_revoked { "revoked" } else { "rotated" },
            });
            observer.observe(&DecisionRecord {
                verdict,
                request_id: check.request_id,
                ip,
                at,
                service: check.context.asked_by.as_deref(),
                route: check.route,
                dead_secret: dead_secret.as_ref(),
                facts: facts(check),
            });
        }
    }
}

fn facts<'a>(check: &ResolvedCheck<'a>) -> Option<Recorded<'a>> {
    let caller = check.caller.ok().filter(|it| it.check_expiry(check.context.now).is_ok())?;
    if check.action.as_ref().is_err_and(|error| error.kind() != ErrorKind::NotFound) {
        return None;
    }
    let (resource, is_missing) = match check.resource {
        Found::OwnOrg => (None, false),
        Found::Resource(resource) => (Some(resource), false),
        Found::StandIn(resource) => (Some(resource), true),
        Found::Nothing | Found::Throttled => return None,
    };
    Some(Recorded {
        principal: caller.principal(),
        principal_json: caller.facts_json(),
        resource,
        is_missing,
        context: check.context,
        passed: check.passed,
        route: check.listed_route,
    })
}
