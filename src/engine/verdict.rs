//! What the engine answers to a check.

use std::{
    ops::Deref,
    sync::{Arc, OnceLock},
};

use smol_str::SmolStr;

use super::Counter;
use crate::domain::{ApiError, Decision, Obligations, Principal, RateStatus};

/// A decision, with whom and what it was about.
#[derive(Debug, Clone)]
pub struct Verdict {
    /// `None` when the path named no route.
    pub action: Option<SmolStr>,
    /// `None` when the credential was not accepted.
    pub principal: Option<Principal>,
    pub decision: Arc<Ruling>,
    pub policy_version: SmolStr,
    /// The answer came from the cache, past its lease, inside the operator's stale window.
    pub stale: bool,
    /// Set if the policies allowed a key that has a rate limit, and the check was to count against it.
    pub rate: Option<RateStatus>,
}

impl Verdict {
    /// Who was allowed and on what terms, or the error for the customer.
    pub fn outcome(&self) -> Result<(&Principal, &Obligations), ApiError> {
        let obligations = self.decision.outcome.as_ref().map_err(Clone::clone)?;
        Ok((self.principal.as_ref().ok_or_else(ApiError::unavailable)?, obligations))
    }

    pub fn is_allowed(&self) -> bool {
        self.decision.outcome.is_ok() && self.principal.is_some()
    }
}

/// A decision, with what each request that shares it would otherwise work out again.
#[derive(Debug)]
pub struct Ruling {
    decision: Decision,
    /// Of the rules that it names.
    counters: Box<[Arc<Counter>]>,
    json: OnceLock<Option<RulingJson>>,
}

#[derive(Debug)]
pub struct RulingJson {
    /// The obligations, or the error.
    pub outcome: String,
    pub policies: String,
}

impl Ruling {
    pub(super) fn new(decision: Decision, counters: Box<[Arc<Counter>]>) -> Arc<Self> {
        Arc::new(Self { decision, counters, json: OnceLock::new() })
    }

    /// A denial in which no rule had a say.
    pub(super) fn refused(error: ApiError) -> Arc<Self> {
        Self::new(Decision::refused(error), Box::default())
    }

    /// With a reference count of its own.
    pub(super) fn copy(&self) -> Arc<Self> {
        Self::new(self.decision.clone(), self.counters.clone())
    }

    pub(super) fn count_rules(&self) {
        self.counters.iter().for_each(|counter| counter.add(1));
    }

    pub fn json(&self) -> Result<&RulingJson, ApiError> {
        let write = || {
            let outcome = match &self.outcome {
                Ok(obligations) => serde_json::to_string(obligations),
                Err(error) => serde_json::to_string(error),
            };
            let policies = serde_json::to_string(&self.policies).ok()?;
            Some(RulingJson { outcome: outcome.ok()?, policies })
        };
        self.json.get_or_init(write).as_ref().ok_or_else(ApiError::unavailable)
    }
}

impl Deref for Ruling {
    type Target = Decision;

    fn deref(&self) -> &Decision {
        &self.decision
    }
}
