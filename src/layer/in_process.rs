//! Sends a check to the engine in this process.

use std::time::Instant;

use super::check::{Action, Allow, Failure, OwnedCheck};
use crate::engine::{ActionRef, Check, Credential, Engine, Verdict};

pub async fn decide(
    engine: &Engine,
    service: Option<&str>,
    check: &OwnedCheck,
) -> Result<Allow, Failure> {
    let action = match &check.action {
        Action::Name(action) => ActionRef::Name(action),
        Action::Route(method, uri) => {
            ActionRef::Route { method: method.as_str(), path: uri.path() }
        }
    };
    // A further check must see every revocation up to its own start.
    let started = check.again.map_or(check.began, |_| Instant::now());
    let borrowed = Check {
        org_id: check.fact(|facts| &facts.org_id),
        key_id: check.fact(|facts| &facts.key_id),
        target_org_id: check.fact(|facts| &facts.target_org_id),
        session_org_id: check.session_org_id.as_deref(),
        resource: check.resource(),
        asked_by: service,
        checks_domains: check.checks_domains,
        again: check.again,
        age: check.age(),
        ip: check.ip,
        context: check.facts.as_ref().map(|facts| &facts.context),
        request_id: &check.request_id,
        ..Check::new(Credential::Token(check.token()), action, started)
    };
    let verdict =
        engine.check(&borrowed).await.map_err(|error| Failure::Fault(error.to_string()))?;
    let Verdict { action, principal, decision, stale: is_stale, rate, .. } = verdict;
    let obligations = decision.outcome.clone().map_err(Failure::Denied)?;
    let incomplete = || Failure::Fault("an allow came without its action or principal".to_owned());
    let (action, principal) = action.zip(principal).ok_or_else(incomplete)?;
    Ok(Allow { action, principal, obligations, is_stale, rate })
}
