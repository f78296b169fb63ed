//! Judges a history, and the database that it left.

use std::{collections::HashSet, fmt, time::Duration};

use super::history::{Answer, Change, History, Kind};
use crate::support::Database;

/// Each finds the rows whose state and audit events do not match, in either direction.
const UNAUDITED: [&str; 7] = [
    "SELECT id FROM api_keys k WHERE 1 <> \
     (SELECT count(*) FROM audit_events WHERE key_id = k.id AND action = 'api_keys:create')",
    "SELECT id FROM api_keys k WHERE (CASE WHEN revoked_at IS NULL THEN 0 ELSE 1 END) <> \
     (SELECT count(*) FROM audit_events WHERE key_id = k.id AND action = 'api_keys:revoke')",
    "SELECT id FROM api_keys k WHERE 2 * tenure <> \
     (SELECT count(*) FROM audit_events WHERE key_id = k.id AND action = 'api_keys:transfer')",
    "SELECT id FROM api_keys k WHERE \
     (SELECT count(*) FROM key_secrets WHERE key_id = k.id) - 1 - tenure <> \
     (SELECT count(*) FROM audit_events WHERE key_id = k.id AND action = 'api_keys:rotate')",
    "SELECT id FROM orgs o WHERE (CASE WHEN suspended THEN 1 ELSE 0 END) <> \
     (SELECT count(*) FROM audit_events WHERE org_id = o.id AND action = 'orgs:update')",
    "SELECT id FROM orgs o WHERE \
     (SELECT count(*) FROM memberships WHERE org_id = o.id AND role = 'member') <> \
     (SELECT count(*) FROM audit_events WHERE org_id = o.id AND action = 'members:update')",
    "SELECT id FROM users u WHERE (SELECT count(*) FROM sessions WHERE user_id = u.id) <> \
     (SELECT coalesce(sum(CASE action WHEN 'sessions:create' THEN 1 ELSE -1 END), 0) \
      FROM audit_events WHERE action IN ('sessions:create', 'sessions:end') \
      AND user_id = u.id)",
];

/// No key of a free organization is revoked in a run, so its count at the end is its highest.
const OVER_LIMIT: &str = "SELECT id FROM orgs o WHERE (plan = 'free' AND key_count > 2) OR \
    key_count <> (SELECT count(*) FROM api_keys WHERE org_id = o.id AND revoked_at IS NULL)";

/// Each event's action, with the key, else the organization, else the user that it is about.
const EVENTS: &str =
    "SELECT action || ' ' || coalesce(key_id, org_id, user_id, '') FROM audit_events";

#[derive(Debug, Default)]
pub struct Report {
    /// Allows of checks that began after the change had returned.
    pub stale_allows: Vec<String>,
    /// Denials of what was granted and never taken away.
    pub lost_grants: Vec<String>,
    pub over_limit: Vec<String>,
    pub unaudited: Vec<String>,
    pub surprises: Vec<String>,
    /// The verdicts that could have been stale allows.
    pub checks_after_change: usize,
    pub figures: String,
}

impl Report {
    pub fn of_history(history: &History) -> Self {
        let mut changes = vec![Vec::<&Change>::new(); history.grants.len()];
        history.changes.iter().for_each(|change| changes[change.grant].push(change));
        let mut report = Self { surprises: history.surprises.clone(), ..Self::default() };
        for check in &history.checks {
            let changes = &changes[check.grant];
            let returned =
                |change: &&&Change| change.is_acknowledged && change.span.end < check.span.start;
            let is_untouched = changes.iter().all(|change| check.span.end < change.span.start);
            let is_issued = history.grants[check.grant].issued < check.span.start;
            match (check.answer, changes.iter().find(returned)) {
                (Answer::Allowed, Some(change)) => {
                    report.checks_after_change += 1;
                    report.stale_allows.push(format!("{check}, after {change}"));
                }
                (Answer::Denied, Some(_)) => report.checks_after_change += 1,
                (Answer::Denied, None) if is_issued && is_untouched => {
                    report.lost_grants.push(check.to_string());
                }
                _ => {}
            }
        }
        report.figures = figures(history);
        report
    }

    pub async fn of(history: &History, database: &Database) -> Self {
        let mut report = Self::of_history(history);
        report.over_limit = database.texts(OVER_LIMIT).await;
        for query in UNAUDITED {
            report.unaudited.extend(database.texts(query).await);
        }
        let events: HashSet<String> = database.texts(EVENTS).await.into_iter().collect();
        for change in history.changes.iter().filter(|change| change.is_acknowledged) {
            if !events.contains(&format!("{} {}", audit_action(change.kind), change.subject)) {
                report.unaudited.push(change.to_string());
            }
        }
        report
    }

    #[track_caller]
    pub fn assert_clean(&self) {
        for (what, found) in self.violations() {
            assert!(found.is_empty(), "{what}:\n{}", found[..found.len().min(20)].join("\n"));
        }
    }

    fn violations(&self) -> [(&str, &[String]); 5] {
        [
            ("stale allows", &self.stale_allows),
            ("lost grants", &self.lost_grants),
            ("organizations over their limit", &self.over_limit),
            ("changes without their audit event", &self.unaudited),
            ("unexpected answers", &self.surprises),
        ]
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{}verdicts after a change had returned: {}",
            self.figures, self.checks_after_change
        )?;
        self.violations()
            .iter()
            .try_for_each(|(what, found)| writeln!(f, "{what}: {}", found.len()))
    }
}

fn audit_action(kind: Kind) -> &'static str {
    match kind {
        Kind::Revoke => "api_keys:revoke",
        Kind::Rotate => "api_keys:rotate",
        Kind::Transfer => "api_keys:transfer",
        Kind::SignOut => "sessions:end",
        Kind::Demote => "members:update",
        Kind::Suspend => "orgs:update",
    }
}

fn figures(history: &History) -> String {
    let kinds = Kind::ALL.map(|kind| format!("{kind:?} {}", history.acknowledged(kind)));
    let answers = [Answer::Allowed, Answer::Denied, Answer::Unavailable, Answer::Silence];
    let answers = answers.map(|answer| {
        format!("{answer:?} {}", history.checks.iter().filter(|it| it.answer == answer).count())
    });
    let acknowledged = history.changes.iter().filter(|change| change.is_acknowledged);
    let is_calm = |change: &&Change| {
        let mut faults = history.faults.iter();
        faults.all(|(_, fault)| fault.end < change.span.start || change.span.end < fault.start)
    };
    format!(
        "faults: {}\nacknowledged: {}\nchanges of unknown outcome: {}\nchecks: {}\n\
         change latency, all: {}\nchange latency, between faults: {}\n",
        history.faults.len(),
        kinds.join(", "),
        history.changes.len() - acknowledged.clone().count(),
        answers.join(", "),
        latency(acknowledged.clone()),
        latency(acknowledged.filter(is_calm)),
    )
}

fn latency<'a>(changes: impl Iterator<Item = &'a Change>) -> String {
    let mut times: Vec<Duration> = changes.map(|it| it.span.end - it.span.start).collect();
    times.sort_unstable();
    let at = |percent: usize| {
        let rank = (times.len() * percent).div_ceil(100).saturating_sub(1);
        times.get(rank).map_or(0, Duration::as_millis)
    };
    format!("p50 {} ms, p99 {} ms, max {} ms (n = {})", at(50), at(99), at(100), times.len())
}
