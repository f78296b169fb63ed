//! Makes the mutants of the shipped files: each differs from them in one small way.

use cedar_policy::Policy;
use sendry_authz::policy::{NamedPolicy, PolicySet, SourceFile, Sources};
use serde_json::{Value, json};

/// Each scope, role or group, with those that let more callers in when put in its place.
const LOWER: [(&str, &[&str]); 4] = [
    ("full_access", &["sending_access", "read_only"]),
    ("sending_access", &["read_only"]),
    ("admin", &["member"]),
    ("owner", &["member"]),
];

pub struct Mutant {
    pub name: String,
    pub sources: Sources,
}

/// Every policy dropped, with each part of it dropped, and with each scope in it lowered.
pub fn of_policies(sources: &Sources, policy_set: &PolicySet) -> Vec<Mutant> {
    let mut mutants = Vec::new();
    for policy in policy_set.policies() {
        let original = policy.policy.to_json().unwrap();
        let mut edits = vec![("dropped".to_owned(), String::new())];
        for (pointer, replacement) in replacements(&original, "") {
            let mut changed = original.clone();
            *changed.pointer_mut(&pointer).unwrap() = replacement;
            let text = Policy::from_json(None, changed).unwrap().to_cedar().unwrap();
            edits.push((format!("at {pointer}"), text));
        }
        mutants.extend(edits.into_iter().map(|(how, text)| Mutant {
            name: format!("{} {how}: {text}", policy.id()),
            sources: replace(sources, policy, &text),
        }));
    }
    mutants
}

/// The places in a policy's JSON form that can be changed, each with what to put there.
fn replacements(node: &Value, pointer: &str) -> Vec<(String, Value)> {
    let mut here: Vec<Value> = Vec::new();
    for joint in ["&&", "||"].iter().filter_map(|operator| node.get(operator)) {
        here.extend([joint["left"].clone(), joint["right"].clone()]);
    }
    if let Some(operands) = node.get("<=").or(node.get(">=")) {
        here.push(json!({ if node.get("<=").is_some() { "<" } else { ">" }: operands }));
    }
    if let Some(items) = node.as_array() {
        let without = |index| [&items[..index], &items[index + 1..]].concat().into();
        here.extend((0..items.len()).map(without));
    }
    if ["/principal", "/action", "/resource"].contains(&pointer) && node["op"] != "All" {
        here.push(json!({ "op": "All" }));
    }
    let lower = LOWER.iter().filter(|(name, _)| node == name).flat_map(|(_, lower)| *lower);
    here.extend(lower.map(|name| json!(name)));

    let children: Vec<(String, &Value)> = match node {
        Value::Array(items) => {
            items.iter().enumerate().map(|(i, it)| (i.to_string(), it)).collect()
        }
        Value::Object(fields) => fields.iter().map(|(name, it)| (name.clone(), it)).collect(),
        _ => Vec::new(),
    };
    let below = children
        .into_iter()
        .flat_map(|(name, child)| replacements(child, &format!("{pointer}/{name}")));
    here.into_iter().map(|replacement| (pointer.to_owned(), replacement)).chain(below).collect()
}

fn replace(sources: &Sources, policy: &NamedPolicy, text: &str) -> Sources {
    let mut sources = sources.clone();
    let file = sources.policies.iter_mut().find(|file| file.name == policy.file.name).unwrap();
    let mut changed = file.text.to_string();
    changed.replace_range(policy.span(), text);
    *file = SourceFile::new(&file.name, &changed);
    sources
}

/// Each declaration of actions moved to each lower group, and each plan's limit raised by one.
pub fn of_entities(sources: &Sources) -> Vec<Mutant> {
    let mut mutants = Vec::new();
    for (group, lower_groups) in LOWER {
        for (offset, found) in sources.schema.text.match_indices(&format!("in [\"{group}\"")) {
            mutants.extend(lower_groups.iter().map(|lower| {
                let mut text = sources.schema.text.to_string();
                text.replace_range(offset..offset + found.len(), &format!("in [\"{lower}\""));
                let schema = SourceFile::new("schema.cedarschema", &text);
                let name = format!("{} moved to {lower}", sources.schema.position(offset));
                Mutant { name, sources: Sources { schema, ..sources.clone() } }
            }));
        }
    }
    mutants.extend([2, 10, 50].map(|limit| {
        let text = sources.plans.text.replace(&format!(": {limit} "), &format!(": {} ", limit + 1));
        assert_ne!(*text, *sources.plans.text);
        let plans = SourceFile::new("plans.json", &text);
        Mutant {
            name: format!("the limit {limit} raised"),
            sources: Sources { plans, ..sources.clone() },
        }
    }));
    mutants
}
