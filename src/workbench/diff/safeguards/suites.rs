//! Which suites, and which of their cases, were dropped, changed or added.

use std::collections::BTreeMap;

use toml::{Table, Value};

use crate::{
    policy::{Listing, Location, Part, Problems, SourceFile},
    workbench::diff::Note,
};

pub fn compare(old: &Location, new: &Location) -> Vec<Note> {
    let mut problems = Problems::default();
    let [old, new] = [old, new].map(|it| Listing::read(it, Part::Tests, &mut problems).files);
    let note = |name: &str, detail: String| Note { name: name.to_owned(), detail };
    let mut added: Vec<&SourceFile> =
        new.iter().filter(|file| !old.iter().any(|it| it.name == file.name)).collect();
    let mut notes = Vec::new();
    for was in &old {
        let detail = match new.iter().find(|it| it.name == was.name) {
            Some(is) if is.text == was.text => continue,
            Some(is) => what_changed(was, is),
            None => {
                let suite = parse(was);
                let is_same = |it: &&SourceFile| suite.is_some() && parse(it) == suite;
                match added.iter().position(is_same) {
                    Some(position) => format!("moved to {}", added.remove(position).name),
                    None => "dropped".to_owned(),
                }
            }
        };
        notes.push(note(&was.name, detail));
    }
    notes.extend(added.iter().map(|file| note(&file.name, "added".to_owned())));
    notes.extend(problems.0.iter().map(|it| note(&it.file.path, it.message.to_string())));
    notes
}

fn parse(file: &SourceFile) -> Option<Table> {
    file.text.parse().ok()
}

fn what_changed(old: &SourceFile, new: &SourceFile) -> String {
    let (Some(old), Some(new)) = (parse(old), parse(new)) else {
        return "changed, and one side is not valid TOML".to_owned();
    };
    if old == new {
        return "reformatted".to_owned();
    }
    let (was, is) = (parts(&old), parts(&new));
    let lost = was.iter().filter_map(|(name, part)| match is.get(name) {
        None => Some(format!("{name} dropped")),
        Some(other) => (other != part).then(|| format!("{name} changed")),
    });
    let added = is.keys().filter(|it| !was.contains_key(*it)).map(|it| format!("{it} added"));
    let changes: Vec<String> = lost.chain(added).collect();
    if changes.is_empty() { "changed".to_owned() } else { changes.join("; ") }
}

/// The principals and the cases, by name. Cases may share one.
fn parts(suite: &Table) -> BTreeMap<String, Vec<&Value>> {
    let mut parts = BTreeMap::<String, Vec<&Value>>::new();
    for (name, facts) in suite.get("principals").and_then(Value::as_table).into_iter().flatten() {
        parts.entry(format!("principal \"{name}\"")).or_default().push(facts);
    }
    for case in suite.get("case").and_then(Value::as_array).into_iter().flatten() {
        let name = case.get("name").and_then(Value::as_str).unwrap_or_default();
        parts.entry(format!("case \"{name}\"")).or_default().push(case);
    }
    parts
}
