//! One line of the decision log.

use crate::{domain::Timestamp, engine::DecisionRecord, json_object::JsonObject};

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const MAX_SEGMENTS: usize = 8;
const MAX_WORD_CHARS: usize = 24;

/// Writes one thread's lines.
#[derive(Default)]
pub struct LineWriter {
    line: Vec<u8>,
    /// Under load, many lines in a row have the same time.
    time: Option<(Timestamp, String)>,
}

impl LineWriter {
    /// With its line ending.
    pub fn line(&mut self, record: &DecisionRecord<'_>, has_facts: bool) -> Option<&[u8]> {
        let (verdict, at) = (record.verdict, record.at.start_of_millisecond());
        let (outcome, kept) = (verdict.decision.outcome.as_ref(), verdict.decision.json().ok()?);
        self.time.take_if(|(known, _)| *known != at);
        self.line.clear();
        let mut line = JsonObject::begin(&mut self.line);
        line.text("at", self.time.get_or_insert_with(|| (at, at.to_string())).1.as_str());
        line.text("request_id", record.request_id);
        line.text("service", record.service);
        line.principal(verdict.principal.as_ref());
        if let Some(dead_secret) = record.dead_secret {
            line.value("dead_secret", dead_secret);
        }
        line.value("ip", &record.ip);
        line.text("action", verdict.action.as_deref());
        if let Some((method, path)) = record.route.filter(|_| verdict.action.is_none()) {
            line.text("unlisted_route", outline(method, path).as_str());
        }
        line.text("result", if verdict.is_allowed() { "allow" } else { "deny" });
        line.text("code", outcome.err().map(|error| error.code.as_str()));
        if outcome.is_ok() {
            line.raw("obligations", &kept.outcome);
        }
        line.raw("policies", &kept.policies);
        line.text("policy_version", verdict.policy_version.as_str());
        line.flag("stale", verdict.stale);
        // The policies allowed it, and the rate limit did not.
        if outcome.is_err() && verdict.rate.is_some() {
            line.flag("throttled", true);
        }
        // `null` says that no policy had a say, where leaving it out says nothing.
        if has_facts {
            line.value("facts", &record.facts);
        }
        let is_whole = line.end();
        self.line.push(b'\n');
        is_whole.then_some(&self.line)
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
