//! JSON Schemas, put into words and tables.

use serde_json::Value;

use super::{
    entries, items,
    prose::{Prose, Span},
    text,
};

const LIMITS: [(&str, &str, &str); 7] = [
    ("minimum", "at least ", ""),
    ("maximum", "at most ", ""),
    ("minLength", "length at least ", ""),
    ("maxLength", "length at most ", ""),
    ("maxItems", "at most ", " items"),
    ("pattern", "matches `", "`"),
    ("default", "by default `", "`"),
];

/// The document, in which references are looked up.
#[derive(Clone, Copy)]
pub struct Schemas<'a>(pub &'a Value);

pub struct Field {
    pub name: String,
    /// Where a parameter goes, and whether the field is required.
    pub note: String,
    pub kind: Prose,
    pub description: Prose,
}

impl<'a> Schemas<'a> {
    /// The schema itself, from behind a reference or a choice between it and `null`.
    pub fn resolve(self, schema: &'a Value) -> &'a Value {
        let target = text(schema, "/$ref").strip_prefix('#').and_then(|to| self.0.pointer(to));
        match (target, choices(schema).as_slice()) {
            (Some(inner), _) | (None, &[inner]) => self.resolve(inner),
            _ => schema,
        }
    }

    /// A few words on the type and its limits.
    pub fn kind(self, schema: &'a Value) -> Prose {
        let mut spans = Vec::new();
        let add_text =
            |spans: &mut Vec<Span>, text: &str| spans.extend(Prose::from_markdown(text).spans);
        if let Some((_, name)) = text(schema, "/$ref").rsplit_once('/') {
            // A reader should not have to follow a link to learn that something is a string.
            match self.resolve(schema) {
                plain if type_name(plain) != "object" => spans = self.kind(plain).spans,
                _ => spans.push(Span::Type(name.to_owned())),
            }
        } else if schema.get("enum").is_some() {
            let words: Vec<_> =
                items(schema, "/enum").map(|word| format!("`{}`", bare(word))).collect();
            add_text(&mut spans, &words.join(", "));
        } else if let Some(item) = schema.get("items") {
            add_text(&mut spans, "list of ");
            spans.extend(self.kind(item).spans);
        } else if schema.get("oneOf").is_some() {
            for (index, choice) in choices(schema).into_iter().enumerate() {
                add_text(&mut spans, if index == 0 { "" } else { " or " });
                spans.extend(self.kind(choice).spans);
            }
        } else {
            add_text(&mut spans, type_name(schema));
            if type_name(schema) == "string" && schema.get("format").is_some() {
                add_text(&mut spans, &format!(" ({})", text(schema, "/format")));
            }
        }
        if is_nullable(schema) {
            add_text(&mut spans, " or null");
        }
        for (keyword, before, after) in LIMITS {
            if let Some(limit) = schema.get(keyword) {
                add_text(&mut spans, &format!(", {before}{}{after}", bare(limit)));
            }
        }
        Prose { spans }
    }

    /// The fields of an object, required ones first, with those of the unnamed objects in it.
    pub fn fields(self, schema: &'a Value) -> Vec<Field> {
        let schema = self.resolve(schema);
        let mut fields: Vec<_> =
            items(schema, "/allOf").flat_map(|part| self.fields(part)).collect();
        for (form, choice) in (1..).zip(choices(schema)) {
            let in_form = |field| Field { note: format!("in form {form}"), ..field };
            fields.extend(self.fields(choice).into_iter().map(in_form));
        }
        let mut properties: Vec<_> = entries(schema, "/properties").collect();
        properties.sort_by_key(|(name, _)| required_at(schema, name).unwrap_or(usize::MAX));
        for (name, property) in properties {
            fields.push(Field {
                name: name.to_owned(),
                note: required_at(schema, name).map_or("", |_| "required").to_owned(),
                kind: self.kind(property),
                description: self.description(property),
            });
            if let Some(item) = property.get("items").filter(|item| item.get("$ref").is_none()) {
                let inside =
                    |field: Field| Field { name: format!("{name}[].{}", field.name), ..field };
                fields.extend(self.fields(item).into_iter().map(inside));
            }
        }
        fields
    }

    pub fn parameter(self, parameter: &'a Value) -> Field {
        let schema = parameter.get("schema").unwrap_or(&Value::Null);
        let own = Some(Prose::of(parameter)).filter(|prose| !prose.is_empty());
        Field {
            name: text(parameter, "/name").to_owned(),
            note: text(parameter, "/in").to_owned(),
            kind: self.kind(schema),
            description: own.unwrap_or_else(|| self.description(schema)),
        }
    }

    /// The nearest one: a field's own, or else that of its type.
    fn description(self, schema: &'a Value) -> Prose {
        let candidates = [schema].into_iter().chain(choices(schema)).chain([self.resolve(schema)]);
        candidates.map(Prose::of).find(|prose| !prose.is_empty()).unwrap_or_default()
    }
}

/// The alternatives other than `null`.
pub fn choices(schema: &Value) -> Vec<&Value> {
    items(schema, "/oneOf").filter(|choice| text(choice, "/type") != "null").collect()
}

/// Required fields are listed in the order of the code, which reads better than the alphabet's.
pub fn required_at(schema: &Value, field: &str) -> Option<usize> {
    items(schema, "/required").position(|name| name == field)
}

pub fn type_name(schema: &Value) -> &str {
    let mut names = schema.get("type").into_iter().chain(items(schema, "/type"));
    names.find_map(|name| name.as_str().filter(|name| *name != "null")).unwrap_or("object")
}

fn is_nullable(schema: &Value) -> bool {
    items(schema, "/type").any(|name| name == "null")
        || items(schema, "/oneOf").any(|choice| text(choice, "/type") == "null")
}

fn bare(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
