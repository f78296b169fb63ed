//! A diff as text, Markdown or JSON.

use super::{Change, Diff, Direction, Example, ExampleKind, Fate, InvariantChange, Note};
use crate::workbench::{
    Format,
    text::{count, escape_markdown, table},
};

impl Diff {
    pub fn render(&self, format: Format) -> String {
        if format == Format::Json {
            return format!("{:#}", serde_json::json!(self));
        }
        let (equal, changed): (Vec<&Change>, Vec<&Change>) = self
            .actions
            .iter()
            .partition(|it| it.change == Direction::Equal && it.detail.is_none());
        let safeguards = self.safeguards.as_ref();
        let sections = [
            ("Actions", changes(changed, format)),
            ("Routes", changes(self.routes.iter().collect(), format)),
            ("Plans", changes(self.plans.iter().collect(), format)),
            ("Sessions", changes(self.sessions.iter().collect(), format)),
            ("Schema", notes(&self.schema, format)),
            ("Data", notes(&self.data, format)),
            ("Action groups", notes(&self.groups, format)),
            ("Policies", notes(&self.policies, format)),
            ("Invariants", safeguards.and_then(|it| invariants(&it.invariants, format))),
            ("Suites", safeguards.and_then(|it| notes(&it.suites, format))),
        ];
        let sections = sections.into_iter().filter_map(|(title, body)| match format {
            Format::Markdown => Some(format!("### {title}\n\n{}", body?)),
            _ => Some(format!("{title}\n{}", body?)),
        });
        let verdict = match self.result {
            Direction::Equal => "Access is equal",
            Direction::Narrower => "Access is narrower, and nothing widens",
            Direction::Unknown => "Cannot tell whether access widens",
            Direction::Wider => "Access is WIDER",
        };
        let verdict = match safeguards.map(|it| (it.lost(), it.is_in_doubt())) {
            None | Some((0, false)) => verdict.to_owned(),
            Some((0, true)) => format!("{verdict}; cannot tell whether the invariants are kept"),
            Some((lost, _)) => {
                format!("{verdict}; {} DROPPED OR WEAKENED", count(lost, "invariant"))
            }
        };
        let tally =
            format!("{} of {} unchanged.", equal.len(), count(self.actions.len(), "action"));
        let blocks: Vec<String> = match format {
            Format::Markdown => {
                [format!("## {verdict}"), tally].into_iter().chain(sections).collect()
            }
            _ => sections.chain([format!("{verdict}: {tally}")]).collect(),
        };
        blocks.join("\n\n")
    }
}

fn changes(mut changes: Vec<&Change>, format: Format) -> Option<String> {
    changes.sort_by_key(|change| std::cmp::Reverse(change.change));
    let mut rows = vec![["name", "change", "what differs"].map(String::from).to_vec()];
    let mut lines = Vec::new();
    for alike in group_alike(&changes) {
        let Some(change) = alike.first() else { continue };
        let names = alike.iter().map(|it| it.name.as_str()).collect::<Vec<_>>().join(", ");
        let label = match change.change {
            Direction::Equal => "equal",
            Direction::Narrower => "narrower",
            Direction::Unknown => "unknown",
            Direction::Wider => "wider",
        };
        let examples = change.examples.iter().map(in_words);
        let detail = change.detail.as_ref().map(|it| format!(" ({it})")).unwrap_or_default();
        lines.push(format!("  {label:9}{names}{detail}"));
        lines.extend(examples.clone().map(|example| format!("{:11}{example}", "")));
        let differences: Vec<String> = change.detail.iter().cloned().chain(examples).collect();
        rows.push(vec![names, label.to_owned(), differences.join(". ")]);
    }
    (!changes.is_empty())
        .then(|| if format == Format::Markdown { table(&rows, format) } else { lines.join("\n") })
}

/// One rule can change every action in the same way; one example then speaks for them all.
fn group_alike<'a>(changes: &[&'a Change]) -> Vec<Vec<&'a Change>> {
    let essence = |it: &'a Change| {
        let examples = it.examples.iter().map(|it| (it.kind, &it.request, &it.old, &it.new));
        (it.change, &it.detail, examples.collect::<Vec<_>>())
    };
    let mut groups: Vec<Vec<&Change>> = Vec::new();
    for &change in changes {
        let is_alike = |other: &&'a Change| essence(other) == essence(change);
        match groups.iter_mut().find(|group| group.first().is_some_and(is_alike)) {
            Some(group) => group.push(change),
            None => groups.push(vec![change]),
        }
    }
    groups
}

fn in_words(example: &Example) -> String {
    let kind = match example.kind {
        ExampleKind::Gained => "Gained",
        ExampleKind::Obligations => "Other obligations",
        ExampleKind::Lost => "Lost",
        ExampleKind::HigherScope => "Higher",
        ExampleKind::LowerScope => "Lower",
    };
    format!("{kind}: {} (before: {}; now: {})", example.words, example.old, example.new)
}

fn invariants(changes: &[InvariantChange], format: Format) -> Option<String> {
    let mut rows = vec![["name", "change", "what differs"].map(String::from).to_vec()];
    let mut lines = Vec::new();
    for InvariantChange { name, change, detail } in changes {
        let label = match change {
            Fate::Added => "added",
            Fate::Changed => "changed",
            Fate::Unknown => "unknown",
            Fate::Weakened => "weakened",
            Fate::Dropped => "dropped",
        };
        lines.push(format!("  {label:9}{name} ({detail})"));
        rows.push(vec![name.clone(), label.to_owned(), detail.clone()]);
    }
    (!changes.is_empty())
        .then(|| if format == Format::Markdown { table(&rows, format) } else { lines.join("\n") })
}

fn notes(notes: &[Note], format: Format) -> Option<String> {
    let line = |note: &Note| match format {
        Format::Markdown => {
            format!("- {}", escape_markdown(&format!("{}: {}", note.name, note.detail)))
        }
        _ => format!("  {}: {}", note.name, note.detail),
    };
    (!notes.is_empty()).then(|| notes.iter().map(line).collect::<Vec<_>>().join("\n"))
}
