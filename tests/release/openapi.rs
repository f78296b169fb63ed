//! `/openapi.json` only grows. Descriptions and examples may change.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::start;

const PROSE: [&str; 7] = ["description", "summary", "example", "examples", "info", "tags", "title"];
/// Keywords that, once added to a request's schema, refuse what was accepted.
const CONSTRAINTS: [&str; 9] = [
    "enum",
    "maxItems",
    "maxLength",
    "maximum",
    "minItems",
    "minLength",
    "minimum",
    "pattern",
    "type",
];

fn released() -> Value {
    serde_json::from_str(include_str!("../fixtures/release-0.1-interface/openapi.json")).unwrap()
}

/// Compares two documents, following `$ref`s, because a schema may grow one way in a request and
/// another way in a response.
struct Comparison<'a> {
    released: &'a Value,
    today: &'a Value,
}

fn resolve<'a>(document: &'a Value, value: &'a Value) -> &'a Value {
    let target = value["$ref"].as_str().map(|target| document.pointer(&target[1..]));
    target.map_or(value, |found| found.unwrap_or(&Value::Null))
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

impl Comparison<'_> {
    fn breaks(&self, old: &Value, new: &Value, at: &str) -> BTreeSet<String> {
        let (old, new) = (resolve(self.released, old), resolve(self.today, new));
        let mut breaks = BTreeSet::new();
        match old {
            Value::Object(fields) if new.is_object() => {
                let in_request = at.contains("/requestBody") || at.contains("/parameters");
                // Under `properties`, a key is a field's name and no keyword.
                let are_keywords =
                    at.rsplit('/').take_while(|it| *it == "properties").count() % 2 == 0;
                for (key, value) in fields {
                    let may_go = PROSE.contains(&key.as_str()) || in_request && key == "required";
                    if !(are_keywords && may_go) {
                        breaks.extend(self.breaks(value, &new[key], &format!("{at}/{key}")));
                    }
                }
                if are_keywords && demands_more(old, new, in_request) {
                    breaks.insert(format!("{at} demands more"));
                }
            }
            Value::Array(entries) => {
                for (index, entry) in entries.iter().enumerate() {
                    let at = format!("{at}/{index}");
                    // A `type` that is one word is a list of one.
                    let mut candidates = items(new).chain(new.is_string().then_some(new));
                    if !candidates.any(|new| self.breaks(entry, new, &at).is_empty()) {
                        breaks.insert(format!("{at} is gone or changed"));
                    }
                }
            }
            _ if old == new => {}
            _ => _ = breaks.insert(format!("{at} is gone or changed")),
        }
        breaks
    }
}

/// Whether a caller must now send something more, or keep to a new constraint.
fn demands_more(old: &Value, new: &Value, in_request: bool) -> bool {
    let was_known = |parameter: &Value| {
        items(&old["parameters"]).any(|known| known["name"] == parameter["name"])
    };
    let is_added = |key: &str| old[key].is_null() && !new[key].is_null();
    items(&new["parameters"]).any(|it| it["required"] == true && !was_known(it))
        || is_added("requestBody") && new["requestBody"]["required"] == true
        || in_request
            && (new["required"] == true && old["required"] != true
                || items(&new["required"]).any(|it| !items(&old["required"]).any(|was| was == it))
                || CONSTRAINTS.into_iter().any(is_added))
}

fn breaks(today: &Value) -> BTreeSet<String> {
    let released = released();
    let comparison = Comparison { released: &released, today };
    let part = |at| {
        let today = today.pointer(at).unwrap_or(&Value::Null);
        comparison.breaks(released.pointer(at).unwrap(), today, at)
    };
    let mut breaks = &part("/paths") | &part("/components/securitySchemes");
    // Generated clients name their types after the schemas.
    let names = released["components"]["schemas"].as_object().unwrap().keys();
    let lost = names.filter(|name| today["components"]["schemas"][name].is_null());
    breaks.extend(lost.map(|name| format!("the schema {name} is gone")));
    breaks
}

#[tokio::test]
async fn every_released_route_and_field_is_still_described() {
    let (_deployment, server) = start().await;
    let breaks = breaks(&server.anonymous().get("/openapi.json").await.expect(200));
    assert!(breaks.is_empty(), "{breaks:#?}");
}

#[test]
fn the_comparison_tells_growth_from_a_break() {
    let required = json!({ "name": "region", "in": "query", "required": true });
    for (parent, key, value, is_break) in [
        ("/paths", "/v1/new", json!({}), false),
        ("/paths/~1v1~1me/get", "summary", json!("Reworded"), false),
        ("/components/schemas/NewKey/properties", "note", json!({ "type": "string" }), false),
        ("/components/schemas/NewKey", "required", json!([]), false),
        ("/paths", "/v1/me", Value::Null, true),
        ("/paths/~1v1~1me/get/responses", "200", Value::Null, true),
        ("/paths/~1healthz/get", "parameters", json!([required]), true),
        ("/components/schemas/NewKey", "required", json!(["name", "scope"]), true),
        ("/components/schemas/ApiKey", "required", json!([]), true),
        ("/components/schemas/ApiKey/properties", "name", Value::Null, true),
        ("/components/schemas/Scope", "enum", json!(["read_only"]), true),
        ("/components/schemas/Name", "pattern", json!("^[a-z]+$"), true),
    ] {
        let mut today = released();
        today.pointer_mut(parent).expect(parent)[key] = value;
        assert_eq!(!breaks(&today).is_empty(), is_break, "{parent}/{key}");
    }
}
