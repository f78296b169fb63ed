//! Puts an inquiry to the engine in this process.

use std::time::Instant;

use super::inquiry::{Allow, Failure, Inquiry, Target};
use crate::{
    domain::Verdict,
    engine::{ActionRef, Check, Credential, Engine},
};

pub async fn decide(engine: &Engine, inquiry: &Inquiry) -> Result<Allow, Failure> {
    let ask = match &inquiry.target {
        Target::Action(action) => ActionRef::Name(action),
        Target::Route(method, uri) => {
            ActionRef::Route { method: method.as_str(), path: uri.path() }
        }
    };
    let check = Check {
        org_id: inquiry.fact(|facts| &facts.org_id),
        key_id: inquiry.fact(|facts| &facts.key_id),
        target_org_id: inquiry.fact(|facts| &facts.target_org_id),
        session_org_id: inquiry.session_org_id.as_deref(),
        ip: inquiry.ip,
        context: inquiry.facts.as_ref().map(|facts| &facts.context),
        request_id: &inquiry.request_id,
        ..Check::new(Credential::Token(inquiry.token()), ask, Instant::now())
    };
    let verdict = engine.check(&check).await.map_err(|error| Failure::Fault(error.to_string()))?;
    let Verdict { action, principal, decision, stale: is_stale, .. } = verdict;
    let obligations = decision.outcome.clone().map_err(Failure::Denied)?;
    let incomplete = || Failure::Fault("an allow came without its action or principal".to_owned());
    let (action, principal) = action.zip(principal).ok_or_else(incomplete)?;
    Ok(Allow { action, principal, obligations, is_stale })
}
