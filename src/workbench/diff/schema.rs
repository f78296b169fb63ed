//! What differs between the values that two schemas let a caller pass or the team store.

use std::collections::{BTreeMap, BTreeSet};

use super::Note;
use crate::{policy::Catalog, workbench::some_of};

pub fn changes(old: &Catalog, new: &Catalog) -> Vec<Note> {
    let mut notes = enumerations(old, new);
    notes.extend(context_fields(old, new));
    notes.extend(attributes(old, new));
    notes
}

fn attributes(old: &Catalog, new: &Catalog) -> Vec<Note> {
    let mut notes = Vec::new();
    for owner in BTreeSet::from_iter(old.entity_types().keys().chain(new.entity_types().keys())) {
        let [was, is] = [old, new].map(|catalog| catalog.team_attributes(owner));
        for name in BTreeSet::from_iter(was.keys().chain(is.keys())) {
            let detail = match (was.get(name), is.get(name)) {
                (None, _) => "added",
                (_, None) => "removed; a stored value denies the requests whose policies read it",
                (was, is) if was != is => {
                    "changed; a stored value that no longer fits denies the requests whose policies read it"
                }
                _ => continue,
            };
            notes.push(Note { name: format!("{owner}.{name}"), detail: detail.to_owned() });
        }
    }
    notes
}

fn enumerations(old: &Catalog, new: &Catalog) -> Vec<Note> {
    let [was, is] = [old, new].map(|catalog| {
        let values = catalog.entity_types().iter().filter_map(|(name, declared)| {
            Some((name.to_string(), declared.values.as_ref()?.iter().map(AsRef::as_ref).collect()))
        });
        values.collect::<BTreeMap<String, BTreeSet<&str>>>()
    });
    let mut notes = Vec::new();
    for (name, before, after) in was.iter().filter_map(|(name, it)| Some((name, it, is.get(name)?)))
    {
        for (verb, values) in [("gains", after - before), ("loses", before - after)] {
            let values = Vec::from_iter(values);
            let detail = (!values.is_empty()).then(|| format!("{verb} {}", some_of(&values)));
            notes.extend(detail.map(|detail| Note { name: name.clone(), detail }));
        }
    }
    notes
}

fn context_fields(old: &Catalog, new: &Catalog) -> Vec<Note> {
    let mut actions = BTreeMap::<(&str, &str), Vec<&str>>::new();
    for (before, after) in old.actions().filter_map(|it| Some((it, new.action(&it.name)?))) {
        let [was, is] = [before, after].map(|it| BTreeMap::from_iter(it.caller_fields()));
        for name in BTreeSet::from_iter(was.keys().chain(is.keys())) {
            let change = match (was.get(name), is.get(name)) {
                (None, _) => "added to",
                (_, None) => "removed from",
                (was, is) if was != is => "changed in",
                _ => continue,
            };
            actions.entry((name.as_str(), change)).or_default().push(&before.name);
        }
    }
    let note = |((name, change), actions): ((&str, &str), Vec<&str>)| Note {
        name: format!("context.{name}"),
        detail: format!("{change} {}", some_of(&actions)),
    };
    actions.into_iter().map(note).collect()
}
