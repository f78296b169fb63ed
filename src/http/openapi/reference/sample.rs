//! Sample calls and answers, made from the schemas and their examples.

use serde_json::{Map, Value, json};

use super::{
    entries, items,
    schemas::{Schemas, choices, required_at, type_name},
    text,
};

pub fn credential_header(scheme: &Value) -> String {
    match text(scheme, "/in") {
        "cookie" => format!("Cookie: {}=…", text(scheme, "/name")),
        "header" => format!("{}: …", text(scheme, "/name")),
        _ => format!("Authorization: Bearer {}", text(scheme, "/bearerFormat")),
    }
}

pub fn curl(
    schemas: Schemas<'_>,
    method: &str,
    path: &str,
    schemes: &[&Value],
    body: Option<&Value>,
) -> String {
    let mut parts = vec![format!("curl -X {} \"$URL{path}\"", method.to_uppercase())];
    parts.extend(schemes.iter().map(|scheme| format!("-H '{}'", credential_header(scheme))));
    if let Some(body) = body {
        parts.push("-H 'Content-Type: application/json'".to_owned());
        parts.push(format!("-d '{:#}'", value(schemas, body)).replace('\n', "\n  "));
    }
    parts.join(" \\\n  ")
}

/// An object shows the fields that are required or have an example of their own.
pub fn value<'a>(schemas: Schemas<'a>, outer: &'a Value) -> Value {
    let schema = schemas.resolve(outer);
    let mut given = [outer, schema].into_iter().flat_map(|its| items(its, "/examples"));
    if let Some(example) = given.next().or(schema.pointer("/enum/0")) {
        return example.clone();
    }
    if let Some(first) = choices(schema).first() {
        return value(schemas, first);
    }
    match (type_name(schema), text(schema, "/format")) {
        ("array", _) => schema.get("items").map(|item| value(schemas, item)).into_iter().collect(),
        ("boolean", _) => json!(false),
        ("integer" | "number", _) => json!(1),
        ("string", "date-time") => json!("2030-01-31T09:00:00Z"),
        ("string", _) => json!("…"),
        _ => object(schemas, schema).into(),
    }
}

fn object<'a>(schemas: Schemas<'a>, schema: &'a Value) -> Map<String, Value> {
    let mut object = Map::new();
    for part in items(schema, "/allOf") {
        if let Value::Object(fields) = value(schemas, part) {
            object.extend(fields);
        }
    }
    let mut shown: Vec<_> = entries(schema, "/properties").collect();
    shown
        .retain(|(name, its)| required_at(schema, name).is_some() || its.get("examples").is_some());
    shown.sort_by_key(|(name, _)| required_at(schema, name).unwrap_or(usize::MAX));
    object.extend(shown.into_iter().map(|(name, its)| (name.to_owned(), value(schemas, its))));
    object
}
