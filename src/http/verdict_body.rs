//! A verdict as `/authorize` gives it.

use serde::Serialize;
use smol_str::SmolStr;

use crate::{
    domain::{ApiError, Obligations, Principal, RateStatus},
    engine::Verdict,
    json_object::JsonObject,
};

/// The verdict.
#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Answer, examples(json!({
    "allowed": true,
    "action": "emails:send",
    "principal": {
        "type": "key", "id": "key_3kTMd9Qx7LpWn2VbZr8", "org_id": "org_acme",
        "scope": "sending_access", "mode": "test",
    },
    "obligations": { "delivery": "capture", "verify_domain": false },
    "policies": ["…"],
    "policy_version": "…",
})))]
pub struct VerdictBody<'a> {
    allowed: bool,
    /// Absent when the path names no route.
    #[serde(skip_serializing_if = "Option::is_none")]
    action: Option<&'a str>,
    #[serde(flatten)]
    outcome: Outcome<'a>,
    /// The ids of the policies that decided.
    #[schema(value_type = Vec<String>)]
    policies: &'a [SmolStr],
    /// A digest of the policy files.
    policy_version: &'a str,
    /// Present when the answer came from the cache while the database was away.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    stale: bool,
    /// Present for a key with a rate limit, on an allow and on a 429.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    rate_limit: Option<RateStatus>,
}

/// Who was allowed and on what terms, or the status and error for the customer.
#[derive(Serialize, utoipa::ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes what `write_verdict` writes")]
enum Outcome<'a> {
    Allowed { principal: &'a Principal, obligations: &'a Obligations },
    Denied { status: u16, error: &'a ApiError },
}

/// Appends a [`VerdictBody`].
pub fn write_verdict(verdict: &Verdict, json: &mut Vec<u8>) -> Result<(), ApiError> {
    let kept = verdict.decision.json()?;
    let mut answer = JsonObject::begin(json);
    answer.flag("allowed", verdict.is_allowed());
    if let Some(action) = verdict.action.as_deref() {
        answer.text("action", action);
    }
    match &verdict.decision.outcome {
        Ok(_) => {
            answer.principal(Some(verdict.outcome()?.0));
            answer.raw("obligations", &kept.outcome);
        }
        Err(error) => {
            answer.raw("status", error.status.as_str());
            answer.raw("error", &kept.outcome);
        }
    }
    answer.raw("policies", &kept.policies);
    answer.text("policy_version", verdict.policy_version.as_str());
    if verdict.stale {
        answer.flag("stale", true);
    }
    if let Some(rate) = &verdict.rate {
        answer.value("rate_limit", rate);
    }
    if answer.end() { Ok(()) } else { Err(ApiError::unavailable()) }
}
