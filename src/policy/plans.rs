//! Reads plans.json, which is a list of entities in Cedar's JSON format.

use std::{collections::BTreeMap, ops::Range};

use cedar_policy::{Entities, Schema};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{Problem, Problems, SourceFile, cedar::Entity};

type Plans = BTreeMap<SmolStr, Entity>;

pub fn read_plans(file: &SourceFile, schema: &Schema) -> Result<Plans, Problems> {
    if file.text.trim().is_empty() {
        return Err(Problem::new(file, "is empty: it must list the plans").into());
    }
    let syntax = |error: serde_json::Error| {
        let lines = file.text.split_inclusive('\n').take(error.line().saturating_sub(1));
        let offset = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let offset = file.text.floor_char_boundary(offset);
        Problem::new(file, error).at(offset..offset)
    };
    // Unlike raw values, this has a limit on nesting.
    serde_json::from_str::<serde_json::Value>(&file.text).map_err(syntax)?;
    let entries: Vec<&RawValue> = serde_json::from_str(&file.text).map_err(syntax)?;
    if entries.is_empty() {
        return Err(Problem::new(file, "defines no plans").into());
    }
    parse(&file.text, file, schema).map_err(|problem| {
        // Cedar gives no positions, so find the entries that fail on their own.
        let located = entries.iter().filter_map(|entry| {
            let problem = parse(&format!("[{entry}]"), file, schema).err()?;
            Some(foreign_value(file, "a plan", entry).unwrap_or(problem.at(span_in(file, entry))))
        });
        let located: Vec<Problem> = located.collect();
        if located.is_empty() { problem.into() } else { Problems(located) }
    })
}

fn span_in(file: &SourceFile, value: &RawValue) -> Range<usize> {
    let start = value.get().as_ptr().addr() - file.text.as_ptr().addr();
    start..start + value.get().len()
}

/// The first value that JSON has and Cedar has not. Cedar's own error names neither it nor its field.
fn foreign_value(file: &SourceFile, name: &str, value: &RawValue) -> Option<Problem> {
    let text = value.get();
    let (what, help) = match text.chars().next()? {
        '{' => {
            let fields: BTreeMap<String, &RawValue> = serde_json::from_str(text).ok()?;
            return fields.iter().find_map(|(name, value)| foreign_value(file, name, value));
        }
        '[' => {
            let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
            return items.iter().find_map(|item| foreign_value(file, name, item));
        }
        'n' => ("has no null", "leave it out; a plan without max_keys has no limit"),
        '-' | '0'..='9' if text.parse::<i64>().is_err() => (
            "has only whole numbers, of 64 bits",
            "write a whole number, without a decimal point or an exponent",
        ),
        _ => return None,
    };
    let problem = Problem::new(file, format!("{name} is {text}, but Cedar {what}"));
    Some(problem.at(span_in(file, value)).with_help(help))
}

fn parse(text: &str, file: &SourceFile, schema: &Schema) -> Result<Plans, Problem> {
    let entities = Entities::from_json_str(text, Some(schema))
        .map_err(|error| Problem::from_diagnostic(file, &error))?;
    let listed = entities.iter().map(Entity::from).filter(|it| it.uid().entity_type() != "Action");
    let check = |entity: Entity| {
        if entity.uid().entity_type() != "Plan" {
            return Err(Problem::new(file, format!("{} is not a Plan", entity.uid())));
        }
        if entity.number("max_keys").is_some_and(i64::is_negative) {
            let problem = Problem::new(file, format!("{} has a negative max_keys", entity.uid()));
            return Err(problem.with_help("for no limit, leave max_keys out"));
        }
        Ok((entity.id().into(), entity))
    };
    listed.map(check).collect()
}
