//! Turns the solver's model into a description, and cuts that down to what matters.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Unknown;
use crate::{
    policy::cedar::symbolic::context_field,
    workbench::scenario::{
        CALLER_KEY, CALLER_USER, Description, Facts, NEVER, NO_LIMIT, NO_ROLE, OTHER_KEY,
        OTHER_ORG, OWN_ORG, RESOURCE, TARGET_ORG,
    },
};

/// A request that the solver found.
#[derive(Debug, Clone)]
pub struct Witness {
    pub description: Description,
    /// The `max_keys` that it supposes, for each plan that has one.
    pub limits: BTreeMap<String, i64>,
}

impl Witness {
    pub(super) fn read(request: &cedar_policy::Request, by_key: bool) -> Result<Self, Unknown> {
        let probe = context_field(request, "probe");
        let mut probe = probe.ok_or_else(|| Unknown::because("the solver's model is empty"))?;
        // Left out, these would be filled in from elsewhere.
        if let Some(Value::Object(after)) = probe.pointer_mut("/context/key") {
            after.entry("expires_at").or_insert(NEVER.into());
            for limit in ["allowed_actions", "allowed_domains", "rate_limit"] {
                after.entry(limit).or_insert(NO_LIMIT.into());
            }
        }
        let mut description = describe(&probe);
        if !by_key {
            description.principal.entry("role").or_insert(NO_ROLE.into());
        }
        let limits = table(&probe, "limits").into_iter();
        let limits = limits.filter_map(|(plan, limit)| Some((plan, limit.as_i64()?))).collect();
        Ok(Self { description, limits })
    }
}

fn table(json: &Value, name: &str) -> Facts {
    json.get(name).and_then(Value::as_object).cloned().unwrap_or_default()
}

fn describe(json: &Value) -> Description {
    Description {
        principal: table(json, "principal"),
        resource: table(json, "resource"),
        context: table(json, "context"),
    }
}

/// The simplest description that still `holds`. Fails if the first one does not.
pub fn shrink(
    description: Description,
    holds: impl Fn(&Description) -> bool,
) -> Result<Description, Unknown> {
    if !holds(&description) {
        return Err(Unknown::unconfirmed(&description));
    }
    let caller = if description.principal.contains_key("role") { CALLER_USER } else { CALLER_KEY };
    let resource = if description.resource.contains_key("type") { RESOURCE } else { OTHER_KEY };
    let mut shrinker = Shrinker { json: json!(description), holds: &|json| holds(&describe(json)) };
    shrinker.rename(&[("/principal/id", caller), ("/resource/id", resource)]);
    shrinker.rename(&[
        ("/principal/org/id", OWN_ORG),
        ("/resource/org/id", OTHER_ORG),
        ("/context/target/id", TARGET_ORG),
    ]);
    // One fact can be needed only for the sake of another, so go on until nothing changes.
    let mut before = Value::Null;
    while shrinker.json != before {
        before = shrinker.json.clone();
        shrinker.drop_facts("");
        shrinker.tidy("");
    }
    Ok(describe(&shrinker.json))
}

struct Shrinker<'a> {
    json: Value,
    holds: &'a dyn Fn(&Value) -> bool,
}

impl Shrinker<'_> {
    /// Keeps the change if the description still holds.
    fn attempt(&mut self, change: impl FnOnce(&mut Value)) -> bool {
        let mut changed = self.json.clone();
        change(&mut changed);
        let holds = changed == self.json || (self.holds)(&changed);
        if holds {
            self.json = changed;
        }
        holds
    }

    /// Gives each id its usual name, in all the places that share it.
    fn rename(&mut self, places: &[(&str, &str)]) {
        for (place, usual) in places {
            let Some(id) = self.json.pointer(place).cloned() else { continue };
            if places.iter().any(|(_, usual)| id == *usual) {
                continue;
            }
            self.attempt(|json| {
                for (place, _) in places {
                    if let Some(slot) = json.pointer_mut(place).filter(|slot| **slot == id) {
                        *slot = (*usual).into();
                    }
                }
            });
        }
    }

    fn drop_facts(&mut self, pointer: &str) {
        for name in self.names_at(pointer) {
            let dropped = self.attempt(|json| {
                json.pointer_mut(pointer).and_then(Value::as_object_mut).map(|it| it.remove(&name));
            });
            if !dropped {
                self.drop_facts(&child(pointer, &name));
            }
        }
    }

    /// Brings counts down to the edge, and puts everyday values in place of arbitrary ones.
    fn tidy(&mut self, pointer: &str) {
        let set = |value: Value| {
            move |json: &mut Value| {
                json.pointer_mut(pointer).into_iter().for_each(|it| *it = value.clone())
            }
        };
        let Some(value) = self.json.pointer(pointer).cloned() else { return };
        if let Some(mut high) = value.as_i64() {
            let mut low = 0;
            while low < high {
                let middle = low + (high - low) / 2;
                if self.attempt(set(middle.into())) { high = middle } else { low = middle + 1 }
            }
        }
        let everyday: &[Value] = &match pointer.rsplit('/').next().unwrap_or_default() {
            "ip" => vec![json!("198.51.100.7"), json!("203.0.113.7")],
            "allowed_ips" => vec![json!(["198.51.100.7"]), json!(["192.0.2.1"])],
            "now" => vec![json!("2030-01-09T03:00:00Z"), json!("2030-01-13T12:00:00Z")],
            "signed_in_at" => vec![json!("2030-01-09T12:00:00Z"), json!("2030-01-09T00:00:00Z")],
            "created_at" => vec![json!("2029-01-01T00:00:00Z")],
            "expires_at" if value != NEVER => {
                vec![json!("2031-01-01T00:00:00Z"), json!("2032-01-01T00:00:00Z")]
            }
            _ => vec![],
        };
        if !everyday.iter().any(|value| self.attempt(set(value.clone()))) {
            self.names_at(pointer).iter().for_each(|name| self.tidy(&child(pointer, name)));
        }
    }

    fn names_at(&self, pointer: &str) -> Vec<String> {
        let table = self.json.pointer(pointer).and_then(Value::as_object);
        table.into_iter().flat_map(|table| table.keys().cloned()).collect()
    }
}

fn child(pointer: &str, name: &str) -> String {
    format!("{pointer}/{}", name.replace('~', "~0").replace('/', "~1"))
}
