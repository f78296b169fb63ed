//! Reads a list of entities in Cedar's JSON format, with errors that point into the file.

use std::{collections::BTreeMap, ops::Range};

use cedar_policy::{Entities, Entity, Schema};
use serde_json::value::RawValue;

use super::{Problem, Problems, SourceFile};

/// One slip in a generated table can repeat on every row.
const MAX_LOCATED: usize = 20;

/// Fails with the place of each entity that Cedar or `check` refuses.
pub fn read_entities(
    file: &SourceFile,
    schema: &Schema,
    check: impl Fn(&Entity) -> Result<(), Problem>,
) -> Result<Vec<Entity>, Problems> {
    let syntax = |error: serde_json::Error| {
        let lines = file.text.split_inclusive('\n').take(error.line().saturating_sub(1));
        let offset = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let offset = file.text.floor_char_boundary(offset);
        Problem::new(file, error).at(offset..offset)
    };
    // Unlike raw values, this has a limit on nesting.
    if !serde_json::from_str::<serde_json::Value>(&file.text).map_err(syntax)?.is_array() {
        let help = r#"write [{"uid": {"type": "…", "id": "…"}, "attrs": {}, "parents": []}]"#;
        return Err(Problem::new(file, "must be a list of entities").with_help(help).into());
    }
    let entries: Vec<&RawValue> = serde_json::from_str(&file.text).map_err(syntax)?;
    let whole = Entities::from_json_str(&file.text, Some(schema))
        .map_err(|error| Problem::from_diagnostic(file, &error))
        .and_then(|entities| {
            let listed =
                entities.into_iter().filter(|it| it.uid().type_name().basename() != "Action");
            listed.map(|entity| check(&entity).map(|()| entity)).collect()
        });
    whole.map_err(|problem| {
        // Cedar gives no positions, so find the entries that fail on their own.
        let located = entries.iter().filter_map(|entry| {
            let entity = Entity::from_json_str(entry.get(), Some(schema));
            let entity = entity.map_err(|error| Problem::from_diagnostic(file, &error));
            let problem = entity.and_then(|entity| check(&entity)).err()?;
            Some(foreign_value(file, "an entry", entry).unwrap_or(problem.at(span_in(file, entry))))
        });
        let located: Vec<Problem> = located.take(MAX_LOCATED).collect();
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
        'n' => (
            "has no null",
            "leave it out; an optional attribute, such as a plan's max_keys, may be absent",
        ),
        '-' | '0'..='9' if text.parse::<i64>().is_err() => (
            "has only whole numbers, of 64 bits",
            "write a whole number, without a decimal point or an exponent",
        ),
        _ => return None,
    };
    let problem = Problem::new(file, format!("{name} is {text}, but Cedar {what}"));
    Some(problem.at(span_in(file, value)).with_help(help))
}
