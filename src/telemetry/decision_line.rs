//! One line of the decision log.

use std::net::IpAddr;

use serde::Serialize;
use smol_str::SmolStr;

use crate::{
    domain::{Obligations, Principal, Timestamp},
    engine::{DeadSecret, DecisionRecord},
    policy::recorded::Recorded,
};

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const MAX_SEGMENTS: usize = 8;
const MAX_WORD_CHARS: usize = 24;

#[derive(Serialize)]
pub struct Line<'a> {
    at: Timestamp,
    request_id: &'a str,
    service: Option<&'a str>,
    principal: Option<&'a Principal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dead_secret: Option<&'a DeadSecret>,
    ip: Option<IpAddr>,
    action: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unlisted_route: Option<String>,
    result: &'static str,
    code: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    obligations: Option<&'a Obligations>,
    policies: &'a [SmolStr],
    policy_version: &'a str,
    stale: bool,
    /// The policies allowed it, and the rate limit did not.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    throttled: bool,
    /// `null` says that no policy had a say, where leaving it out says nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    facts: Option<Option<Recorded<'a>>>,
}

impl<'a> Line<'a> {
    pub fn of(record: &DecisionRecord<'a>, has_facts: bool) -> Self {
        let (verdict, outcome) = (record.verdict, record.verdict.decision.outcome.as_ref());
        let unlisted = record.route.filter(|_| verdict.action.is_none());
        Self {
            at: record.at,
            request_id: record.request_id,
            service: record.service,
            principal: verdict.principal.as_ref(),
            dead_secret: record.dead_secret,
            ip: record.ip,
            action: verdict.action.as_deref(),
            unlisted_route: unlisted.map(|(method, path)| outline(method, path)),
            result: if verdict.is_allowed() { "allow" } else { "deny" },
            code: outcome.err().map(|error| error.code.as_str()),
            obligations: outcome.ok(),
            policies: &verdict.decision.policies,
            policy_version: &verdict.policy_version,
            stale: verdict.stale,
            throttled: outcome.is_err() && verdict.rate.is_some(),
            facts: has_facts.then_some(record.facts),
        }
    }
}

/// The route with no query, and with `*` for each segment but a version or a short lower-case word.
fn outline(method: &str, path: &str) -> String {
    let is_plain = |segment: &str| match segment.as_bytes() {
        [b'v', b'0'..=b'9'] => true,
        word => {
            word.len() <= MAX_WORD_CHARS && word.iter().all(|it| matches!(it, b'a'..=b'z' | b'-'))
        }
    };
    let method = METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method));
    let segments = path.split(['?', '#']).next().unwrap_or_default().split('/');
    let segments = segments.take(MAX_SEGMENTS + 1).map(|it| if is_plain(it) { it } else { "*" });
    format!("{} {}", method.unwrap_or("*"), segments.collect::<Vec<_>>().join("/"))
}
