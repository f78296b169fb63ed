//! Facts as they are typed on a command line.

use serde_json::Value;

use super::Facts;
use crate::domain::{Mode, Role, Scope};

const MAX_NAME_PARTS: usize = 32;

/// Reads a JSON object, or a list such as `scope=read_only, org.plan=free, allowed_ips=[a, b]`.
///
/// A scope, mode or role may stand alone, without its name.
pub fn parse_facts(text: &str) -> Result<Facts, String> {
    if text.trim_start().starts_with('{') {
        return serde_json::from_str(text).map_err(|error| format!("not a JSON object: {error}"));
    }
    let mut facts = Facts::new();
    for item in items(text) {
        let (name, value) = match item.split_once('=') {
            Some(pair) => pair,
            None if item.parse::<Scope>().is_ok() => ("scope", item),
            None if item.parse::<Mode>().is_ok() => ("mode", item),
            None if item.parse::<Role>().is_ok() => ("role", item),
            None => return Err(format!("\"{item}\" is not NAME=VALUE, a scope, a mode or a role")),
        };
        let twice = || format!("`{}` is given twice", name.trim());
        let mut parts = name.trim().splitn(MAX_NAME_PARTS, '.').collect::<Vec<_>>();
        let last = parts.pop().unwrap_or_default();
        let table = parts.into_iter().try_fold(&mut facts, |table, part| {
            table.entry(part).or_insert_with(|| Facts::new().into()).as_object_mut()
        });
        if table.ok_or_else(twice)?.insert(last.to_owned(), parse_value(value.trim())).is_some() {
            return Err(twice());
        }
    }
    Ok(facts)
}

fn parse_value(text: &str) -> Value {
    let scalar = |text: &str| serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
    match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(list) => items(list).map(scalar).collect(),
        None => scalar(text),
    }
}

/// Splits at the commas that are outside brackets and quotes.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut is_quoted) = (0_usize, false);
    let is_separator = move |c| {
        match c {
            '"' => is_quoted = !is_quoted,
            '[' | '{' if !is_quoted => depth += 1,
            ']' | '}' if !is_quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        c == ',' && depth == 0 && !is_quoted
    };
    text.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}
