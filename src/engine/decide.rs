//! The one way to a decision: every entry point fills a [`ResolvedCheck`] for [`Engine::decide`].

use std::{sync::Arc, time::Duration};

use serde_json::{Map, Value};

use super::{
    Caller, Engine, Ruling, Verdict, decision_cache::DecisionCache, identify::Rejection,
    limiter::Admission,
};
use crate::{
    domain::{Again, ApiError, Decision, ErrorKind, Scope},
    policy::{Action, Context, OwnedRequest, Request, Resource, Route},
};

/// A check with its ids looked up. Each error in it is a denial.
pub(super) struct ResolvedCheck<'a> {
    pub caller: Result<&'a Caller, &'a Rejection>,
    pub action: Result<&'a Action, ApiError>,
    pub resource: Found<'a>,
    pub context: &'a Context,
    /// The method and path, if it was asked by them.
    pub route: Option<(&'a str, &'a str)>,
    pub listed_route: Option<&'a Route>,
    /// The context fields that a service gave. `None` for a call of the key API.
    pub passed: Option<&'a Map<String, Value>>,
    pub request_id: &'a str,
    pub is_stale: bool,
    pub again: Option<Again>,
    /// Nothing is counted or logged.
    pub is_dry_run: bool,
}

/// What was found of the resource.
#[derive(Clone, Copy)]
pub(super) enum Found<'a> {
    OwnOrg,
    Resource(Resource<'a>),
    /// The policies may refuse it with an error of their own. They cannot allow it.
    StandIn(Resource<'a>),
    Nothing,
    /// It was not looked for, as the call is over its rate limit.
    Throttled,
}

#[doc(hidden)]
impl Engine {
    /// Decides on a call of the key API, and counts it.
    pub fn authorize(
        &self,
        caller: &Caller,
        action: &str,
        resource: Resource<'_>,
        context: &Context,
    ) -> Result<(), ApiError> {
        self.decide_call(caller, action, Found::Resource(resource), context, false)
    }

    /// Counts a call of the key API against the caller's rate limit. If there is no room, its first
    /// [`Self::authorize`] that the policies allow is the 429.
    pub async fn admit(&self, caller: &mut Caller) {
        caller.origin.admission = self.0.limiter.take(caller, self.policy_set().catalog()).await;
    }

    /// The 429 for a call that has no room, whatever the policies would say.
    pub fn require_room(&self, caller: &Caller, action: &str) -> Result<(), ApiError> {
        match caller.origin.admission {
            Some(Err(_)) => {
                self.decide_call(caller, action, Found::Throttled, &caller.context(), false)
            }
            _ => Ok(()),
        }
    }

    /// Gives back what a call spent that was refused after all.
    pub fn withdraw(&self, caller: &Caller, age: Duration) {
        if caller.origin.admission.is_some_and(|it| it.is_ok()) {
            self.0.limiter.give_back(caller, self.policy_set().catalog(), age);
        }
    }

    /// What [`Self::authorize`] would say. Nothing is counted or logged.
    pub fn dry_run(
        &self,
        caller: &Caller,
        action: &str,
        resource: Resource<'_>,
        context: &Context,
    ) -> Result<(), ApiError> {
        self.decide_call(caller, action, Found::Resource(resource), context, true)
    }

    /// The 404 for an action on a key that does not exist, counted as if it were another's.
    pub fn refuse_missing_key(&self, caller: &Caller, action: &str) -> ApiError {
        let refusal = self.decide_call(caller, action, Found::Nothing, &caller.context(), false);
        refusal.err().unwrap_or_else(ApiError::not_found)
    }

    /// A key's scope, or the one that the policies give a user.
    pub fn scope_of(&self, caller: &Caller) -> Option<Scope> {
        let (policy_set, context) = (self.policy_set(), &caller.context());
        let (action, resource) =
            (policy_set.catalog().action("api_keys:read")?, Resource::Org(caller.org()));
        policy_set.scope_of(&Request { principal: caller.principal(), action, resource, context })
    }

    fn decide_call(
        &self,
        caller: &Caller,
        action: &str,
        resource: Found<'_>,
        context: &Context,
        is_dry_run: bool,
    ) -> Result<(), ApiError> {
        let live = self.0.policies.current();
        let check = ResolvedCheck {
            caller: Ok(caller),
            action: Ok(live.policy_set.catalog().require_action(action)?),
            resource,
            context,
            route: None,
            listed_route: None,
            passed: None,
            request_id: &caller.origin.request_id,
            is_stale: false,
            again: None,
            is_dry_run,
        };
        let decision = self.decide(&live, &check);
        let is_limited = decision.outcome.is_ok() || matches!(resource, Found::Throttled);
        let admission = caller.origin.admission.filter(|_| !is_dry_run && is_limited);
        self.conclude(&live, &check, decision, admission).outcome().map(drop)
    }

    pub(super) fn decide(&self, live: &DecisionCache, check: &ResolvedCheck<'_>) -> Arc<Ruling> {
        self.ask_policies(live, check).unwrap_or_else(Ruling::refused)
    }

    /// Holds an allow to what the rate limit said, and records the verdict.
    pub(super) fn conclude(
        &self,
        live: &DecisionCache,
        check: &ResolvedCheck<'_>,
        mut decision: Arc<Ruling>,
        admission: Option<Admission>,
    ) -> Verdict {
        if let Some(Err(status)) = admission {
            let refusal = Decision { scope: decision.scope, ..Decision::refused(status.refusal()) };
            decision = Ruling::new(refusal, Box::default());
        }
        let verdict = Verdict {
            action: check.action.as_ref().ok().map(|action| action.name.clone()),
            principal: check.caller.ok().map(|caller| caller.summary(decision.scope)),
            decision,
            policy_version: live.policy_set.version().clone(),
            stale: check.is_stale,
            rate: admission.map(|(Ok(status) | Err(status))| status),
        };
        if !check.is_dry_run {
            self.record(live, check, &verdict);
        }
        verdict
    }

    fn ask_policies(
        &self,
        live: &DecisionCache,
        check: &ResolvedCheck<'_>,
    ) -> Result<Arc<Ruling>, ApiError> {
        let (caller, context) = (check.caller.map_err(Rejection::error)?, check.context);
        // At the very instant that the policies see: proofs assume that they meet no expired caller.
        caller.check_expiry(context.now)?;
        let principal = caller.principal();
        let resource = match check.resource {
            Found::OwnOrg => Resource::Org(principal.org()),
            Found::Resource(resource) | Found::StandIn(resource) => resource,
            Found::Nothing | Found::Throttled => return Err(ApiError::not_found()),
        };
        let decision = match &check.action {
            Ok(action) => {
                let key = caller.as_cached().filter(|_| matches!(check.resource, Found::OwnOrg));
                live.decide(&Request { principal, action, resource, context }, key)
            }
            // The shadow set may list the route.
            Err(error) if error.kind() == ErrorKind::NotFound => Ruling::refused(error.clone()),
            Err(error) => return Err(error.clone()),
        };
        if let Some(shadow) =
            self.0.shadow.as_ref().filter(|it| !check.is_dry_run && it.has_candidate())
        {
            let (request, action) =
                (OwnedRequest::new(principal, resource, context), check.action.as_ref().ok());
            shadow.submit(
                request,
                action.copied(),
                check.route,
                check.request_id,
                &decision,
                live.policy_set.version(),
            );
        }
        match (check.resource, &decision.outcome) {
            (Found::StandIn(_), Ok(_)) => Err(ApiError::not_found()),
            _ => Ok(decision),
        }
    }
}
