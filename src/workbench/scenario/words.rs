//! A request in plain words.

use serde_json::Value;

use super::{Description, Facts, NEVER, NO_LIMIT, NO_ROLE, Scenario};
use crate::{domain::Role, policy::PrincipalFacts};

impl Scenario<'_> {
    /// Who asks for what on which resource, then the other facts that `description` states.
    pub fn in_words(&self, description: &Description) -> String {
        let (caller, facts) = (self.request().principal, &self.facts);
        let who = match caller {
            PrincipalFacts::Key(key) => {
                format!("a {} {} key", key.settings.mode, key.settings.scope)
            }
            PrincipalFacts::User(user) => match user.role {
                Some(role) => format!("a signed-in {role}"),
                None => "a signed-in outsider".to_owned(),
            },
        };
        let own = if caller.key().is_some() { "its own" } else { "their own" };
        let org = if facts.org.id == caller.org().id { own } else { "another" };
        let on = match &facts.key {
            Some(key) if key.id.as_str() == caller.id() => "on itself".to_owned(),
            Some(key) => format!("on a {} key of {org} organization", key.settings.mode),
            None => match &facts.service_resource {
                Some(resource) => format!("on a {} of {org} organization", resource.entity_type),
                None => format!("in {org} organization"),
            },
        };
        let mut clauses = Vec::new();
        collect("principal", &description.principal, &mut clauses);
        let resource = if facts.service_resource.is_some() { "the resource" } else { "resource" };
        collect(resource, &description.resource, &mut clauses);
        collect("context", &description.context, &mut clauses);
        let request = format!("{who} asks for {} {on}", self.action.name);
        match clauses.is_empty() {
            true => request,
            false => format!("{request}, where {}", clauses.join("; ")),
        }
    }

    /// `description` with the time, the key's age and the plan stated, where `is_read` says that
    /// they may matter. A reader could not guess their defaults.
    pub fn spell_out(
        &self,
        description: &Description,
        is_read: impl Fn(&str) -> bool,
    ) -> Description {
        let mut full = description.clone();
        if is_read("now") {
            full.context.insert("now".to_owned(), self.facts.context.now.to_string().into());
        }
        if let Some(key) = self.request().principal.key().filter(|_| is_read("created_at")) {
            full.principal.insert("created_at".to_owned(), key.created_at.to_string().into());
        }
        if is_read("plan") {
            let (facts, name, org) = match &self.facts.context.target {
                Some(target) => (&mut full.context, "target", target),
                None => (&mut full.principal, "org", self.request().principal.org()),
            };
            if let Value::Object(facts) = facts.entry(name).or_insert_with(|| Facts::new().into()) {
                facts.insert("plan".to_owned(), org.plan.as_str().into());
            }
        }
        full
    }
}

fn collect(path: &str, facts: &Facts, clauses: &mut Vec<String>) {
    for (name, value) in facts {
        match value {
            Value::Object(inner) if name == "attributes" => collect(path, inner, clauses),
            Value::Object(inner) if inner.is_empty() && name == "session" => {
                clauses.push("the caller has a session".to_owned());
            }
            Value::Object(inner) => collect(&format!("{path}.{name}"), inner, clauses),
            _ => clauses.extend(clause(path, name, value)),
        }
    }
}

/// `None` for a fact that the main sentence has told.
fn clause(path: &str, name: &str, value: &Value) -> Option<String> {
    let shown = show(value);
    let subject = match (path, name) {
        ("principal", "scope" | "mode" | "role")
        | ("resource", "mode")
        | ("the resource", "type") => return None,
        ("resource", "id") if shown == super::CALLER_KEY => return None,
        ("context", "now") => return Some(format!("the time is {shown}")),
        ("context", "ip") => return Some(format!("the request comes from {shown}")),
        ("context", "key_count") => {
            let keys = if shown == "1" { "key" } else { "keys" };
            return Some(format!("the receiving organization holds {shown} {keys}"));
        }
        ("context", "target_role") if shown == NO_ROLE || shown.parse::<Role>().is_ok() => {
            return Some(format!("the caller's role in the target is {shown}"));
        }
        ("principal", _) => "the caller",
        ("principal.org", _) => "the caller's organization",
        ("resource", _) => "the key acted on",
        ("the resource", _) => "the resource",
        ("resource.org" | "the resource.org", _) => "the other organization",
        ("context.key", _) => "the resulting key",
        ("context.target", _) => "the target organization",
        _ => return Some(format!("{path}.{name} is {shown}")),
    };
    let predicate = match name {
        "suspended" if *value == true => "is suspended".to_owned(),
        "suspended" => "is not suspended".to_owned(),
        "plan" => format!("is on the plan {shown}"),
        "created_at" => format!("was created at {shown}"),
        "expires_at" if shown == NEVER => "never expires".to_owned(),
        "expires_at" => format!("expires at {shown}"),
        "allowed_ips" if shown == "[]" => "works from any address".to_owned(),
        "allowed_ips" => format!("is limited to {shown}"),
        "allowed_actions" | "allowed_domains" | "rate_limit" if shown == NO_LIMIT => {
            format!("has no {name}")
        }
        "disabled" if *value == true => "is disabled".to_owned(),
        "mode" => format!("is a {shown} key"),
        _ => format!("has the {name} {shown}"),
    };
    Some(format!("{subject} {predicate}"))
}

/// A string goes without quotes only where that cannot mislead.
fn show(value: &Value) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-.:/@+".contains(c);
    match value {
        Value::String(text) if !text.is_empty() && text.chars().all(is_plain) => text.clone(),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(show).collect::<Vec<_>>().join(", "))
        }
        _ => value.to_string(),
    }
}
