//! Puts a request to the policies, and keeps the books on the answer.

use std::{fmt, net::IpAddr, sync::Arc};

use super::{Caller, Engine, Identity, decision_cache::DecisionCache};
use crate::{
    domain::{
        ApiError, Decision, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, Scope, Timestamp,
        Verdict,
    },
    policy::{Action, CallerContext, ChangeFacts, PolicySet, PrincipalFacts, Request, Resource},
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
}

/// What a caller of the key API wants to do.
#[derive(Debug, Clone, Copy)]
pub struct Intent<'a> {
    pub action: &'a str,
    pub resource: Resource<'a>,
    pub change: Option<&'a ChangeFacts>,
}

impl<'a> Intent<'a> {
    pub fn on_org(action: &'a str, org: &'a OrgFacts) -> Self {
        Self { action, resource: Resource::Org(org), change: None }
    }

    pub fn on_key(action: &'a str, key: &'a KeyFacts) -> Self {
        Self { action, resource: Resource::Key(key), change: None }
    }

    #[must_use]
    pub fn with(self, change: &'a ChangeFacts) -> Self {
        Self { change: Some(change), ..self }
    }

    /// What the policies would say. Nothing is counted or logged.
    pub fn consult(
        self,
        policy_set: &PolicySet,
        principal: PrincipalFacts<'_>,
        ip: Option<IpAddr>,
    ) -> Result<(), ApiError> {
        self.ask(policy_set, principal, ip, |request| policy_set.decide(request))?.outcome.map(drop)
    }

    fn ask<T>(
        self,
        policy_set: &PolicySet,
        principal: PrincipalFacts<'_>,
        ip: Option<IpAddr>,
        answer: impl FnOnce(&Request<'_>) -> T,
    ) -> Result<T, ApiError> {
        let action = policy_set.catalog().require_action(self.action)?;
        let now = Timestamp::now();
        // Proofs assume that no policy sees an expired caller, and time has passed since it was accepted.
        if principal.key().is_some_and(|key| key.has_expired(now)) {
            return Err(ApiError::expired_key());
        }
        Ok(answer(&Request {
            principal,
            action,
            resource: self.resource,
            now,
            context: &CallerContext::from_ip(ip),
            change: self.change.filter(|_| action.needs_change_facts),
        }))
    }
}

#[doc(hidden)]
impl Engine {
    /// Decides, and counts the request.
    pub fn authorize(&self, caller: &Caller, intent: Intent<'_>) -> Result<(), ApiError> {
        let (rules, origin) = (self.0.rules.current(), &caller.origin);
        let verdict = intent.ask(&rules.policy_set, caller.principal(), origin.ip, |request| {
            let decision = rules.decide(request);
            if let Some(shadow) = &self.0.shadow {
                shadow.submit(request, None, &decision, &origin.request_id);
            }
            let (identity, action) = (Some(&caller.identity), Some(request.action));
            let verdict = rules.verdict(identity, action, decision);
            let (request_id, ip, at) = (&*origin.request_id, origin.ip, request.now);
            let record = DecisionRecord { verdict: &verdict, request_id, ip, at };
            self.record(&rules, identity, action, &record);
            verdict
        })?;
        verdict.outcome().map(drop)
    }

    /// The 404 for an action on a key that does not exist, counted as if it were another's.
    pub fn refuse_missing_key(&self, caller: &Caller, action: &str) -> ApiError {
        let (rules, origin) = (self.0.rules.current(), &caller.origin);
        let (identity, action) =
            (Some(&caller.identity), rules.policy_set.catalog().action(action));
        let decision = Arc::new(Decision::refused(ApiError::not_found()));
        let verdict = rules.verdict(identity, action, decision);
        let (request_id, ip, at) = (&*origin.request_id, origin.ip, Timestamp::now());
        self.record(
            &rules,
            identity,
            action,
            &DecisionRecord { verdict: &verdict, request_id, ip, at },
        );
        ApiError::not_found()
    }

    /// A key's scope, or the one that the policies give a user.
    pub fn scope_of(&self, principal: PrincipalFacts<'_>, ip: Option<IpAddr>) -> Option<Scope> {
        let rules = self.0.rules.current();
        let intent = Intent::on_org("api_keys:read", principal.org());
        intent
            .ask(&rules.policy_set, principal, ip, |request| rules.policy_set.scope_of(request))
            .ok()?
    }

    pub(super) fn record(
        &self,
        rules: &DecisionCache,
        identity: Option<&Identity>,
        action: Option<&Action>,
        record: &DecisionRecord<'_>,
    ) {
        let (action, is_allowed) = (rules.stats_of(action), record.verdict.is_allowed());
        if is_allowed { &action.allowed } else { &action.denied }.add(1);
        if record.verdict.stale {
            self.0.stats.stale_answers.add(1);
        }
        if let Some(Identity::Key(key)) = identity {
            self.0.usage.count(key, action, is_allowed, record.at, record.ip);
        }
        if let Some(observer) = &self.0.observer {
            observer.observe(record);
        }
    }
}

impl DecisionCache {
    pub(super) fn verdict(
        &self,
        identity: Option<&Identity>,
        action: Option<&Action>,
        decision: Arc<Decision>,
    ) -> Verdict {
        Verdict {
            action: action.map(|action| action.name.clone()),
            principal: identity.map(|identity| identity.summary(decision.scope)),
            decision,
            policy_version: self.policy_set.version().clone(),
            stale: false,
        }
    }
}

/// Stands in for a key that does not exist, so that it is refused just as another's would be.
pub(super) fn missing_key(id: KeyId) -> KeyFacts {
    KeyFacts {
        id,
        org: OrgFacts::missing(OrgId::new("-")),
        name: Default::default(),
        created_at: Timestamp::from_micros(0),
        settings: KeySettings::unlimited(Scope::FullAccess, Mode::Live),
    }
}
