//! One line of the decision log.

use std::net::IpAddr;

use serde_json::json;
use smol_str::SmolStr;

use crate::{
    domain::{Timestamp, Verdict},
    engine::{DeadSecret, DecisionRecord},
};

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const MAX_SEGMENTS: usize = 8;
const MAX_WORD_CHARS: usize = 24;

pub struct Line {
    verdict: Verdict,
    request_id: SmolStr,
    ip: Option<IpAddr>,
    at: Timestamp,
    service: Option<SmolStr>,
    unlisted_route: Option<String>,
    dead_secret: Option<Box<DeadSecret>>,
}

impl Line {
    pub fn of(record: &DecisionRecord<'_>) -> Self {
        let unlisted = record.route.filter(|_| record.verdict.action.is_none());
        Self {
            verdict: record.verdict.clone(),
            request_id: record.request_id.into(),
            ip: record.ip,
            at: record.at,
            service: record.service.map(Into::into),
            unlisted_route: unlisted.map(|(method, path)| outline(method, path)),
            dead_secret: record.dead_secret.cloned().map(Box::new),
        }
    }

    pub fn render(&self) -> String {
        let verdict = &self.verdict;
        let line = json!({
            "at": self.at,
            "request_id": self.request_id,
            "service": self.service,
            "principal": verdict.principal,
            "dead_secret": self.dead_secret,
            "ip": self.ip,
            "action": verdict.action,
            "unlisted_route": self.unlisted_route,
            "result": if verdict.is_allowed() { "allow" } else { "deny" },
            "code": verdict.decision.outcome.as_ref().err().map(|error| &error.code),
            "policies": verdict.decision.policies,
            "policy_version": verdict.policy_version,
            "stale": verdict.stale,
        });
        format!("{line}\n")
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
