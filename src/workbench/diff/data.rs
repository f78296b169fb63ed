//! What differs between two sets' lists and tables.

use std::collections::{BTreeMap, BTreeSet};

use super::Note;
use crate::{
    policy::{Catalog, cedar::Entity},
    workbench::{count, some_of},
};

/// A table that was generated anew can differ in every row.
const MAX_NOTES: usize = 100;

pub fn changes(old: &Catalog, new: &Catalog) -> Vec<Note> {
    let (old, new) = (old.data(), new.data());
    let removed = old.rows().filter(|row| new.get(&row.uid()).is_none());
    let removed = removed.map(|row| (row, "removed".to_owned()));
    let present = new.rows().filter_map(|row| match old.get(&row.uid()) {
        None => Some((row, "added".to_owned())),
        Some(before) => Some((row, differences(before, row)?)),
    });
    let mut all =
        present.chain(removed).map(|(row, detail)| Note { name: row.uid().to_string(), detail });
    let mut notes: Vec<Note> = all.by_ref().take(MAX_NOTES).collect();
    let rest = Some(all.count()).filter(|rest| *rest > 0);
    notes.extend(rest.map(|rest| Note { name: "…".to_owned(), detail: count(rest, "more row") }));
    notes
}

fn differences(old: &Entity, new: &Entity) -> Option<String> {
    let [was, is] = [old, new].map(|row| BTreeMap::from_iter(row.attributes()));
    let mut found = Vec::new();
    for name in BTreeSet::from_iter(was.keys().chain(is.keys())) {
        match (was.get(name), is.get(name)) {
            (before, after) if before == after => {}
            (Some(before), Some(after)) => match before.items().zip(after.items()) {
                Some((before, after)) => {
                    found.extend(moves(name, before.collect(), after.collect()))
                }
                None => found.push(format!("{name} {before} → {after}")),
            },
            (None, _) => found.push(format!("{name} added")),
            (_, None) => found.push(format!("{name} removed")),
        }
    }
    found.extend(moves("parents", old.ancestors().collect(), new.ancestors().collect()));
    (!found.is_empty()).then(|| found.join("; "))
}

fn moves<T: Ord + ToString>(name: &str, before: BTreeSet<T>, after: BTreeSet<T>) -> Vec<String> {
    let sides = [("gains", after.difference(&before)), ("loses", before.difference(&after))];
    let describe = |(verb, items): (&str, Vec<String>)| {
        let items: Vec<&str> = items.iter().map(String::as_str).collect();
        (!items.is_empty()).then(|| format!("{name} {verb} {}", some_of(&items)))
    };
    let sides = sides.map(|(verb, items)| (verb, items.map(ToString::to_string).collect()));
    sides.into_iter().filter_map(describe).collect()
}
