//! Pairs the old invariants with the new ones, and says what became of each.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Fate, InvariantChange, guarded::Search};
use crate::{
    policy::{Listing, NamedPolicy, Part, Problems, SourceFile, Sources},
    workbench::{
        Solver, Workspace,
        invariant::{Invariant, Invariants},
    },
};

pub fn compare(old: &Workspace, new: &Workspace, solver: &mut Solver) -> Vec<InvariantChange> {
    if inputs(old).is_some_and(|it| Some(it) == inputs(new)) {
        return Vec::new();
    }
    let with_new_plans = with_plans_of(new, old);
    let old = with_new_plans.as_ref().unwrap_or(old);
    match [old, new].map(Invariants::load) {
        [Ok(was), Ok(is)] => changes(&was.all, &is.all, &mut Search::new(old, new, solver)),
        [was, is] => {
            let sides = [("old", was.err()), ("new", is.err())].into_iter();
            let problems = sides.flat_map(|(side, problems)| {
                problems.into_iter().flat_map(|it| it.0).map(move |problem| InvariantChange {
                    name: problem.file.name.to_string(),
                    change: Fate::Unknown,
                    detail: format!("the {side} invariants do not load: {}", problem.headline()),
                })
            });
            problems.collect()
        }
    }
}

/// The text of all that the invariants' meaning depends on; `None` if some cannot be read.
fn inputs(workspace: &Workspace) -> Option<Vec<(String, String)>> {
    let mut problems = Problems::default();
    let files = Listing::read(&workspace.location, Part::Invariants, &mut problems).files;
    let Sources { schema, plans, routes, data, .. } = &workspace.sources;
    let all = [schema, plans, routes].into_iter().chain(data).chain(&files);
    problems.or(all.map(|it| (it.name.to_string(), it.text.to_string())).collect()).ok()
}

/// `old` with the limits and the added plans of `new`, if its schema takes them. An invariant that
/// speaks of "the plan's limit" is no weaker because a number has changed.
fn with_plans_of(new: &Workspace, old: &Workspace) -> Option<Workspace> {
    if old.sources.plans.text == new.sources.plans.text {
        return None;
    }
    let mut plans = BTreeMap::<String, Value>::new();
    for plan in [old, new].into_iter().flat_map(|it| it.policy_set.catalog().plan_entities()) {
        let json = plan.to_json().ok()?;
        let limit = json.pointer("/attrs/max_keys").cloned();
        let kept = plans.entry(plan.uid().to_string()).or_insert(json);
        let attributes = kept.get_mut("attrs")?.as_object_mut()?;
        attributes.remove("max_keys");
        attributes.extend(limit.map(|limit| ("max_keys".to_owned(), limit)));
    }
    let plans = SourceFile::new("plans.json", &json!(Vec::from_iter(plans.values())).to_string());
    Workspace::compile(&old.location, Sources { plans, ..old.sources.clone() }).ok()
}

fn changes<'a>(
    old: &'a [Invariant<'a>],
    new: &'a [Invariant<'a>],
    search: &mut Search<'a>,
) -> Vec<InvariantChange> {
    let mut unpaired: Vec<_> = new.iter().map(|it| (it, meaning(&it.policy))).collect();
    let mut pairs: Vec<_> = old.iter().map(|it| (it, meaning(&it.policy), None)).collect();
    // An id alone comes last: one that is made from a position shifts when another is removed.
    for (by_id, by_meaning) in [(true, true), (false, true), (true, false)] {
        for (was, meaning, successor) in pairs.iter_mut().filter(|pair| pair.2.is_none()) {
            let position = unpaired.iter().position(|(is, its)| {
                (!by_id || is.policy.id() == was.policy.id()) && (!by_meaning || its == meaning)
            });
            *successor = position.map(|position| (unpaired.remove(position).0, by_meaning));
        }
    }
    let added = unpaired.iter().map(|(it, _)| *it);
    let rewritten = pairs.iter().filter_map(|pair| pair.2.filter(|it| !it.1)).map(|it| it.0);
    let edited: Vec<&Invariant<'_>> = rewritten.chain(added.clone()).collect();
    let all: Vec<&Invariant<'_>> = new.iter().collect();

    let mut changes = Vec::new();
    for &(was, _, successor) in &pairs {
        let twin = successor.filter(|it| it.1).map(|it| it.0);
        // Invariants overlap on purpose, so one that was there before does not excuse an edit.
        let gap = match twin {
            Some(_) => search.gap(was, twin, &all),
            None if edited.is_empty() => Ok(Some(String::new())),
            None => search.gap(was, None, &edited),
        };
        let file = &was.policy.file.name;
        let (change, detail) = match (gap, successor) {
            (Err(why), None) => (Fate::Unknown, format!("gone from {file}; {why}")),
            (Err(why), Some(_)) => (Fate::Unknown, why.to_string()),
            (Ok(Some(_)), None) => (Fate::Dropped, format!("was in {file}")),
            (Ok(Some(gap)), Some(_)) => (Fate::Weakened, format!("no longer guards this: {gap}")),
            (Ok(None), None) => {
                (Fate::Changed, "replaced: new or rewritten ones guard all that it did".to_owned())
            }
            (Ok(None), Some((_, false))) => {
                (Fate::Changed, "rewritten: all that it guarded is still guarded".to_owned())
            }
            (Ok(None), Some((is, true))) => match outward_changes(&was.policy, &is.policy) {
                Some(detail) => (Fate::Changed, detail),
                None => continue,
            },
        };
        changes.push(InvariantChange { name: was.policy.id().to_owned(), change, detail });
    }
    changes.extend(added.map(|it| InvariantChange {
        name: it.policy.id().to_owned(),
        change: Fate::Added,
        detail: format!("in {}", it.policy.file.name),
    }));
    changes
}

/// All of an invariant but its id, layout and comments.
fn meaning(named: &NamedPolicy) -> (String, BTreeMap<&str, &str>) {
    let annotations = named.policy.annotations().filter(|(name, _)| *name != "id");
    (named.condition.to_string(), annotations.collect())
}

/// How two invariants with one meaning differ, if they do.
fn outward_changes(old: &NamedPolicy, new: &NamedPolicy) -> Option<String> {
    let [was, is] = [old, new].map(|it| it.file.text.get(it.span()));
    let changes = [
        (old.id() != new.id()).then(|| format!("renamed to {}", new.id())),
        (old.file.name != new.file.name).then(|| format!("moved to {}", new.file.name)),
        (old.id() == new.id() && was != is).then(|| "reformatted".to_owned()),
    ];
    changes.into_iter().flatten().reduce(|a, b| format!("{a}, {b}"))
}
