//! `policy replay`: the decisions of a log that the policy files at hand would change.

mod line;
mod log;

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    io::{self, Write},
    rc::Rc,
};

use foldhash::HashMap;
use serde::Serialize;
use serde_json::json;
use smol_str::SmolStr;

pub use self::{
    line::{Gap, Line, Reader, Replayed},
    log::each_line,
};
use super::{
    count,
    report::{Cell, Outcome, Report, Table, Tone},
    some_of,
};
use crate::{
    domain::{ApiError, Decision, redact},
    policy::PolicySet,
};

const MAX_DECISIONS: usize = 50_000;
/// Past this many, further organizations are summed as one.
const MAX_GROUPS: usize = 100_000;
const MAX_SAMPLES: usize = 5;
const OTHERS: &str = "(others)";

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
struct Change {
    rules: Vec<SmolStr>,
    org_id: SmolStr,
    /// `allow` or an error code, as is the next. If both are `allow`, the obligations differ.
    was: SmolStr,
    becomes: SmolStr,
}

#[derive(Debug, Default, Serialize)]
struct Tally {
    org_name: SmolStr,
    decisions: u64,
    actions: BTreeMap<SmolStr, u64>,
    /// The first few, as is the next.
    principals: Vec<SmolStr>,
    request_ids: Vec<SmolStr>,
}

#[derive(Debug, Serialize)]
struct Group {
    #[serde(flatten)]
    change: Change,
    #[serde(flatten)]
    tally: Tally,
}

#[derive(Debug, Serialize)]
struct Unreplayable {
    reason: &'static str,
    lines: u64,
    first: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Counts {
    lines: u64,
    unchanged: u64,
    /// An allow that becomes a denial, or gets other obligations.
    broken: u64,
    gained: u64,
    denied_otherwise: u64,
    not_replayable: u64,
    #[serde(skip)]
    allows: u64,
}

#[derive(Debug, Serialize)]
pub struct Findings {
    pub result: Outcome,
    #[serde(flatten)]
    counts: Counts,
    changes: Vec<Group>,
    gaps: Vec<Unreplayable>,
}

pub struct Replay<'a> {
    set: &'a PolicySet,
    /// Gets a line for each decision that changes.
    details: Option<&'a mut dyn Write>,
    reader: Reader,
    decisions: HashMap<Vec<u8>, Rc<Decision>>,
    counts: Counts,
    groups: HashMap<Change, Tally>,
    gaps: BTreeMap<Gap, Unreplayable>,
}

impl<'a> Replay<'a> {
    pub fn new(set: &'a PolicySet, details: Option<&'a mut dyn Write>) -> Self {
        let (reader, decisions, counts, groups, gaps) = Default::default();
        Self { set, details, reader, decisions, counts, groups, gaps }
    }

    /// `place` names the file and the line.
    pub fn add(&mut self, bytes: &[u8], place: impl FnOnce() -> String) -> io::Result<()> {
        self.counts.lines += 1;
        let read =
            Line::parse(bytes).and_then(|line| Ok((self.reader.replay(&line, self.set)?, line)));
        match read {
            Ok((Some(replayed), line)) => return self.compare(&line, &replayed),
            Ok((None, _)) => self.counts.unchanged += 1,
            Err(gap) => {
                self.counts.not_replayable += 1;
                self.gaps
                    .entry(gap)
                    .or_insert_with(|| Unreplayable {
                        reason: gap.as_str(),
                        lines: 0,
                        first: place(),
                    })
                    .lines += 1;
            }
        }
        Ok(())
    }

    fn decide(&mut self, replayed: &Replayed<'_>) -> Rc<Decision> {
        let request = match &replayed.action {
            Ok(action) => replayed.request.asking_for(action),
            Err(error) => return Decision::refused(error.clone()).into(),
        };
        if self.decisions.len() >= MAX_DECISIONS {
            self.decisions.clear();
        }
        let decide = || Rc::new(self.set.decide(&request));
        let decision = match self.set.cache_key(&request) {
            Some(key) => self.decisions.entry(key).or_insert_with(decide).clone(),
            None => decide(),
        };
        match replayed.is_missing && decision.outcome.is_ok() {
            true => Decision::refused(ApiError::not_found()).into(),
            false => decision,
        }
    }

    fn compare(&mut self, line: &Line<'_>, replayed: &Replayed<'_>) -> io::Result<()> {
        let (decision, counts, was_allowed) =
            (self.decide(replayed), &mut self.counts, line.code.is_none());
        counts.allows += u64::from(was_allowed);
        if line.throttled && decision.outcome.is_ok()
            || decision.result() == line.result()
                && decision.outcome.as_ref().ok() == line.obligations.as_ref()
        {
            counts.unchanged += 1;
            return Ok(());
        }
        *match (was_allowed, decision.outcome.is_ok()) {
            (true, _) => &mut counts.broken,
            (false, true) => &mut counts.gained,
            (false, false) => &mut counts.denied_otherwise,
        } += 1;
        let principal = replayed.request.principal.facts();
        let mut change = Change {
            rules: match &replayed.action {
                Ok(_) => decision.blame(&line.policies, was_allowed),
                Err(error) if error.field().is_some() => vec!["(the schema)".into()],
                Err(_) => vec!["(the route table)".into()],
            },
            org_id: principal.org().id.as_str().into(),
            was: line.result().into(),
            becomes: decision.result().into(),
        };
        let action = line.action.as_deref().or(line.unlisted_route.as_deref()).unwrap_or_default();
        if let Some(details) = &mut self.details {
            let detail = json!({
                "request_id": line.request_id, "at": line.at, "principal_id": principal.id(), "org_id": change.org_id,
                "action": action, "was": change.was, "becomes": change.becomes, "rules": change.rules,
            });
            writeln!(details, "{}", redact(&detail.to_string()))?;
        }
        let mut org_name = principal.org().name.clone();
        if self.groups.len() >= MAX_GROUPS && !self.groups.contains_key(&change) {
            (change.org_id, org_name) = (OTHERS.into(), SmolStr::default());
        }
        let tally =
            self.groups.entry(change).or_insert_with(|| Tally { org_name, ..Tally::default() });
        tally.decisions += 1;
        *tally
            .actions
            .entry(replayed.action.as_ref().map_or(action, |it| &it.name).into())
            .or_default() += 1;
        for (samples, id) in
            [(&mut tally.principals, principal.id()), (&mut tally.request_ids, &line.request_id)]
        {
            if samples.len() < MAX_SAMPLES && !samples.iter().any(|known| known == id) {
                samples.push(id.into());
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Findings {
        let mut changes =
            Vec::from_iter(self.groups.into_iter().map(|(change, tally)| Group { change, tally }));
        changes.sort_by_cached_key(|it| (Reverse(it.tally.decisions), it.change.clone()));
        let result = match self.counts {
            Counts { broken: 1.., .. } => Outcome::Breaks,
            Counts { not_replayable: 1.., .. } | Counts { lines: 0, .. } => Outcome::CannotTell,
            _ => Outcome::Safe,
        };
        Findings { result, counts: self.counts, changes, gaps: self.gaps.into_values().collect() }
    }
}

impl Findings {
    pub fn report(&self) -> Report<'_> {
        let Counts { lines, unchanged, broken, gained, denied_otherwise, not_replayable, allows } =
            self.counts;
        let table = |title, is_listed: fn(&Change) -> bool| {
            let groups = || self.changes.iter().filter(move |it| is_listed(&it.change));
            let rows = groups().map(|Group { change, tally }| {
                let answer = match change.was == change.becomes {
                    true => "other obligations".to_owned(),
                    false => format!("{} → {}", change.was, change.becomes),
                };
                vec![
                    some_of(&change.rules).into(),
                    Cell::Named(tally.org_name.to_string(), change.org_id.to_string()),
                    tally.decisions.into(),
                    answer.into(),
                    some_of(&Vec::from_iter(tally.actions.keys())).into(),
                    Cell::Code(
                        tally.request_ids.first().map(ToString::to_string).unwrap_or_default(),
                    ),
                ]
            });
            Table::new(
                title,
                &["rule", "organization", "decisions", "answer", "actions", "first request"],
                groups().count(),
                rows,
            )
        };
        let gaps = self
            .gaps
            .iter()
            .map(|it| vec![it.lines.into(), it.reason.to_owned().into(), it.first.clone().into()]);
        let mut notes = vec![format!("Read {}.", count(lines as usize, "line"))];
        notes.extend((allows == 0 && lines > not_replayable).then(|| {
            "None is an allow, and a log of denials alone cannot show what breaks.".to_owned()
        }));
        Report {
            title: "Policy replay",
            outcome: self.result,
            headline: match self.result {
                Outcome::Safe => "No allowed request breaks.".to_owned(),
                Outcome::CannotTell if lines == 0 => "The log is empty.".to_owned(),
                Outcome::CannotTell => format!(
                    "Nothing that was replayed breaks, but {} could not be.",
                    count(not_replayable as usize, "line")
                ),
                _ => format!("{} would break.", count(broken as usize, "allowed request")),
            },
            notes,
            unit: "decisions",
            bars: vec![
                ("Break", broken, Tone::Bad),
                ("Not replayable", not_replayable, Tone::Warn),
                ("Become allowed", gained, Tone::Good),
                ("Get another error", denied_otherwise, Tone::Plain),
                ("Unchanged", unchanged, Tone::Plain),
            ],
            tables: vec![
                table("Requests that break", |it| it.was == "allow"),
                table("Requests that become allowed", |it| {
                    it.was != "allow" && it.becomes == "allow"
                }),
                table("Requests that get another error", |it| {
                    it.was != "allow" && it.becomes != "allow"
                }),
                Table::new(
                    "Lines that cannot be replayed",
                    &["lines", "because", "first"],
                    self.gaps.len(),
                    gaps,
                ),
            ],
        }
    }
}
