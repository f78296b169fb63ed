//! The keys that an edit affects, and the report on them.

use std::{cmp::Reverse, collections::BTreeSet, rc::Rc};

use foldhash::HashMap;
use serde::{Serialize, Serializer};
use serde_json::json;
use smol_str::SmolStr;

use super::{Assessor, Effect, compare::Cause};
use crate::{
    domain::{KeyFacts, KeyId, OrgId, Timestamp},
    workbench::{
        count,
        report::{Cell, Outcome, Report, Table, Tone},
        some_of,
    },
};

#[derive(Debug, Serialize)]
struct Key {
    key_id: KeyId,
    name: SmolStr,
    #[serde(flatten)]
    org: Rc<Org>,
    /// Set if that is still to come.
    #[serde(skip_serializing_if = "Option::is_none")]
    starts_at: Option<Timestamp>,
}

#[derive(Debug, Serialize)]
struct Org {
    org_id: OrgId,
    org_name: SmolStr,
}

/// A key that has used an action which it loses, or may.
#[derive(Debug, Serialize)]
struct UserOfLoss {
    #[serde(flatten)]
    key: Key,
    requests: u64,
    #[serde(serialize_with = "used_actions")]
    actions: Box<[(Rc<Effect>, u64)]>,
}

/// Keys on which the edit has one and the same effect.
#[derive(Debug, Serialize)]
struct Group {
    actions: Vec<SmolStr>,
    #[serde(flatten)]
    cause: Cause,
    keys: Vec<Key>,
}

#[derive(Debug, Default, Serialize)]
#[serde(transparent)]
struct Groups {
    all: Vec<Group>,
    /// The effects are held, so that their address stays theirs.
    #[serde(skip)]
    by_address: HashMap<*const Effect, (usize, Rc<Effect>)>,
    #[serde(skip)]
    by_content: HashMap<(Vec<SmolStr>, Cause), usize>,
}

#[derive(Debug, Serialize)]
struct OrgTotal {
    #[serde(flatten)]
    org: Rc<Org>,
    keys_that_break: u64,
    keys_that_may_break: u64,
    requests: u64,
}

#[derive(Debug, Serialize)]
pub struct Findings {
    pub result: Outcome,
    used_since: Timestamp,
    /// Those that are neither revoked nor expired.
    keys_checked: u64,
    keys_unaffected: u64,
    organizations: Vec<OrgTotal>,
    breaks: Vec<UserOfLoss>,
    may_break: Vec<UserOfLoss>,
    loses_unused: Groups,
    gains: Groups,
    #[serde(skip)]
    orgs: HashMap<OrgId, Rc<Org>>,
}

fn used_actions<S: Serializer>(
    actions: &[(Rc<Effect>, u64)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(actions.iter().map(|(it, requests)| {
        json!({ "action": it.action, "requests": requests, "rules": it.cause.rules, "conditions": it.cause.conditions })
    }))
}

fn joined<'a>(effects: impl Iterator<Item = &'a Rc<Effect>>) -> (Vec<SmolStr>, Cause) {
    let (mut actions, mut cause) = (Vec::new(), None);
    for effect in effects {
        actions.push(effect.action.clone());
        Cause::merge(&mut cause, Some(Cause { timed: BTreeSet::new(), ..effect.cause.clone() }));
    }
    (actions, cause.unwrap_or_default())
}

impl Groups {
    fn add(&mut self, effects: &[Rc<Effect>], key: Key) {
        let Some(first) = effects.first() else { return };
        let (position, _) = self.by_address.entry(Rc::as_ptr(first)).or_insert_with(|| {
            let content = joined(effects.iter());
            let position = self.by_content.entry(content.clone()).or_insert_with(|| {
                self.all.push(Group { actions: content.0, cause: content.1, keys: Vec::new() });
                self.all.len() - 1
            });
            (*position, first.clone())
        });
        if let Some(group) = self.all.get_mut(*position) {
            group.keys.push(key);
        }
    }

    fn keys(&self) -> usize {
        self.all.iter().map(|group| group.keys.len()).sum()
    }

    fn table(&self, title: &str) -> Table<'_> {
        let rows = self.all.iter().map(|Group { actions, cause, keys }| {
            let ids = Vec::from_iter(keys.iter().map(|key| key.key_id.as_str()));
            let [rules, conditions] = cause_cells(cause);
            vec![
                Cell::from(keys.len() as u64),
                some_of(actions).into(),
                rules,
                conditions,
                some_of(&ids).into(),
            ]
        });
        Table::new(title, &["keys", "actions", "rule", "when", "which"], self.all.len(), rows)
    }
}

fn cause_cells(cause: &Cause) -> [Cell; 2] {
    let conditions = Vec::from_iter(cause.conditions.iter().map(String::as_str));
    [some_of(&Vec::from_iter(&cause.rules)).into(), Cell::Code(conditions.join(", or "))]
}

impl Findings {
    pub fn new(used_since: Timestamp) -> Self {
        let (organizations, breaks, may_break, loses_unused, gains, orgs) = Default::default();
        let (keys_checked, keys_unaffected, result) = (0, 0, Outcome::Safe);
        Self {
            result,
            used_since,
            keys_checked,
            keys_unaffected,
            organizations,
            breaks,
            may_break,
            loses_unused,
            gains,
            orgs,
        }
    }

    /// `allowed` has each action that the key was allowed, with the number of requests.
    pub fn add(
        &mut self,
        assessor: &mut Assessor<'_>,
        facts: &KeyFacts,
        allowed: &[(SmolStr, u64)],
    ) {
        if facts.has_expired(assessor.now) {
            return;
        }
        self.keys_checked += 1;
        let (effects, starts) = assessor.assess(facts);
        if effects.losses.is_empty() && effects.gains.is_empty() {
            self.keys_unaffected += 1;
            return;
        }
        let org = self.orgs.entry(facts.org.id.clone());
        let org = org.or_insert_with(|| {
            Rc::new(Org { org_id: facts.org.id.clone(), org_name: facts.org.name.clone() })
        });
        let key = |effects: &mut dyn Iterator<Item = &Rc<Effect>>| {
            let first = effects.filter_map(|it| it.period).min().filter(|period| *period > 0);
            let starts_at = first.and_then(|period| starts.get(period)).copied();
            Key { key_id: facts.id.clone(), name: facts.name.clone(), org: org.clone(), starts_at }
        };
        let lost = |(action, requests): &(SmolStr, u64)| {
            Some((effects.losses.iter().find(|it| it.action == *action)?.clone(), *requests))
        };
        let mut actions: Box<[_]> = allowed.iter().filter_map(lost).collect();
        actions.sort_by_key(|(_, requests)| Reverse(*requests));
        if actions.is_empty() {
            self.loses_unused.add(&effects.losses, key(&mut effects.losses.iter()));
        } else {
            let list = if actions.iter().any(|it| it.0.is_certain) {
                &mut self.breaks
            } else {
                &mut self.may_break
            };
            let (key, requests) =
                (key(&mut actions.iter().map(|it| &it.0)), actions.iter().map(|it| it.1).sum());
            list.push(UserOfLoss { key, requests, actions });
        }
        self.gains.add(&effects.gains, key(&mut effects.gains.iter()));
    }

    /// Puts most requests first, and adds up the organizations.
    pub fn finish(&mut self) {
        let mut totals = HashMap::<OrgId, OrgTotal>::default();
        for (list, is_certain) in [(&mut self.breaks, true), (&mut self.may_break, false)] {
            list.sort_unstable_by(|a, b| {
                (b.requests, &a.key.key_id).cmp(&(a.requests, &b.key.key_id))
            });
            for UserOfLoss { key: Key { org, .. }, requests, .. } in &*list {
                let total = totals.entry(org.org_id.clone());
                let total = total.or_insert_with(|| OrgTotal {
                    org: org.clone(),
                    keys_that_break: 0,
                    keys_that_may_break: 0,
                    requests: 0,
                });
                *if is_certain {
                    &mut total.keys_that_break
                } else {
                    &mut total.keys_that_may_break
                } += 1;
                total.requests += requests;
            }
        }
        self.organizations = totals.into_values().collect();
        self.organizations.sort_unstable_by_key(|it| (Reverse(it.requests), it.org.org_id.clone()));
        for groups in [&mut self.loses_unused, &mut self.gains] {
            groups.all.sort_by_key(|group| Reverse(group.keys.len()));
        }
        self.result = match (self.breaks.is_empty(), self.may_break.is_empty()) {
            (false, _) => Outcome::Breaks,
            (true, false) => Outcome::MayBreak,
            (true, true) => Outcome::Safe,
        };
    }

    pub fn report(&self) -> Report<'_> {
        let (breaks, may_break) = (self.breaks.len(), self.may_break.len());
        let orgs = count(self.organizations.len(), "organization");
        let totals = self.organizations.iter().map(|it| {
            let [breaks, may_break, requests] =
                [it.keys_that_break, it.keys_that_may_break, it.requests].map(Cell::from);
            vec![it.org.cell(), requests, breaks, may_break]
        });
        Report {
            title: "Policy impact",
            outcome: self.result,
            headline: match self.result {
                Outcome::Safe => "No key in use breaks.".to_owned(),
                _ => format!(
                    "{} in use would break and {may_break} more may, in {orgs}.",
                    count(breaks, "key")
                ),
            },
            notes: vec![format!(
                "Checked {}, against what each was allowed since {}.",
                count(self.keys_checked as usize, "key"),
                self.used_since
            )],
            unit: "keys",
            bars: vec![
                ("Break", breaks as u64, Tone::Bad),
                ("May break", may_break as u64, Tone::Warn),
                ("Lose only what they never used", self.loses_unused.keys() as u64, Tone::Plain),
                ("Gain", self.gains.keys() as u64, Tone::Good),
                ("Unaffected", self.keys_unaffected, Tone::Plain),
            ],
            tables: vec![
                key_table("Keys that break", &self.breaks),
                key_table("Keys that may break", &self.may_break),
                Table::new(
                    "Organizations",
                    &["organization", "requests", "keys that break", "keys that may"],
                    self.organizations.len(),
                    totals,
                ),
                self.loses_unused.table("Keys that lose only what they never used"),
                self.gains.table("Keys that gain"),
            ],
        }
    }
}

impl Org {
    fn cell(&self) -> Cell {
        Cell::Named(self.org_name.to_string(), self.org_id.to_string())
    }
}

fn key_table<'a>(title: &str, keys: &'a [UserOfLoss]) -> Table<'a> {
    let rows = keys.iter().map(|UserOfLoss { key, requests, actions }| {
        let (actions, cause) = joined(actions.iter().map(|it| &it.0));
        let [rules, conditions] = cause_cells(&cause);
        let starts_at = key.starts_at.map(|at| format!("{:.0}Z", at.to_utc())).unwrap_or_default();
        let named = Cell::Named(key.name.to_string(), key.key_id.to_string());
        vec![
            named,
            key.org.cell(),
            (*requests).into(),
            some_of(&actions).into(),
            rules,
            conditions,
            starts_at.into(),
        ]
    });
    Table::new(
        title,
        &["key", "organization", "requests", "actions", "rule", "when", "starts to fail"],
        keys.len(),
        rows,
    )
}
