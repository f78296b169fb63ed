//! `policy diff`: who gains and who loses access between two policy sets.

mod access;
mod data;
mod files;
mod report;
mod safeguards;
mod schema;

use std::collections::BTreeSet;

use serde::Serialize;

use self::access::Comparer;
pub use self::safeguards::{Fate, InvariantChange, Safeguards};
use super::{Solver, Workspace, scenario::Description};

/// Which way access has moved. The greatest of several sums them up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Equal,
    Narrower,
    Unknown,
    Wider,
}

#[derive(Debug, Serialize)]
pub struct Diff {
    pub result: Direction,
    /// Every action of either set.
    pub actions: Vec<Change>,
    /// From here on, only what differs.
    pub routes: Vec<Change>,
    pub plans: Vec<Change>,
    pub sessions: Vec<Change>,
    /// These only inform: what they do to access shows under `actions`.
    pub schema: Vec<Note>,
    pub data: Vec<Note>,
    pub groups: Vec<Note>,
    pub policies: Vec<Note>,
    /// [`diff`] compares access alone, and leaves this to [`Safeguards::compare`].
    #[serde(flatten)]
    pub safeguards: Option<Safeguards>,
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub name: String,
    pub change: Direction,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub examples: Vec<Example>,
}

#[derive(Debug, Serialize)]
pub struct Note {
    pub name: String,
    pub detail: String,
}

/// A request that the two sets' real evaluators answer differently.
#[derive(Debug, Serialize)]
pub struct Example {
    pub kind: ExampleKind,
    pub words: String,
    pub request: Description,
    pub old: String,
    pub new: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ExampleKind {
    Gained,
    /// Allowed by both, on other terms. It counts as wider: no order says which terms are safer.
    Obligations,
    Lost,
    /// Allowed by both, but the answer gives the user another scope.
    HigherScope,
    LowerScope,
}

/// Fails only if the sets cannot be compared at all, as when the solver is missing.
pub fn diff(old: &Workspace, new: &Workspace, solver: &mut Solver) -> Result<Diff, String> {
    let (before, after) = (old.policy_set.catalog(), new.policy_set.catalog());
    let mut comparer = Comparer::new(old, new, solver).map_err(|why| why.to_string())?;
    let names: BTreeSet<&str> =
        before.actions().chain(after.actions()).map(|it| it.name.as_str()).collect();
    let (mut actions, mut pairs) = (Vec::new(), Vec::new());
    for name in names {
        let pair = [before.action(name), after.action(name)];
        let detail = match pair {
            [None, _] => Some("a new action".to_owned()),
            [_, None] => Some("removed".to_owned()),
            _ => None,
        };
        actions.push(comparer.compare(name.to_owned(), detail, pair, [true; 2])?);
        pairs.push(pair);
    }
    let mut routes = Vec::new();
    for (name, lines) in files::rerouted(old.policy_set.routes(), new.policy_set.routes()) {
        let [was, is] = lines.map(|route| Some(route?.action.as_str()));
        let names_key = lines.map(|route| route.is_some_and(|it| it.path.contains('{')));
        let mut detail = format!("{} → {}", was.unwrap_or("no route"), is.unwrap_or("no route"));
        let pair = [was.and_then(|it| before.action(it)), is.and_then(|it| after.action(it))];
        let own = files::own_route(&name);
        if own.is_some() {
            detail.push_str(", only where routes.tsv is consulted");
        }
        routes.push(comparer.compare(name.clone(), Some(detail), pair, names_key)?);
        if let Some(own) = own {
            let detail = format!("still asks for {}, whatever routes.tsv says", own.action);
            let pair = [before, after].map(|catalog| catalog.action(&own.action));
            let (name, names_key) = (format!("{name} on this server"), own.path.contains('{'));
            routes.push(comparer.compare(name, Some(detail), pair, [names_key; 2])?);
        }
        pairs.push(pair);
    }
    routes.extend(files::key_no_longer_named(&old.policy_set, &new.policy_set));
    let sessions = Vec::from_iter(comparer.compare_sessions(&pairs)?);
    let mut plans = files::plans(before, after);
    plans.extend(files::rate_limits(before, after));
    let result =
        actions.iter().chain(&routes).chain(&plans).chain(&sessions).map(|it| it.change).max();
    Ok(Diff {
        result: result.unwrap_or(Direction::Equal),
        actions,
        routes,
        plans,
        sessions,
        schema: schema::changes(before, after),
        data: data::changes(before, after),
        groups: files::groups(before, after),
        policies: files::policies(&old.policy_set, &new.policy_set),
        safeguards: None,
    })
}
