//! What the engine answers, as formulas.

use std::collections::BTreeMap;

use cedar_policy_symcc::{
    term::Term,
    term_factory::{self as f, and, not, or},
};
use serde_json::{Value, json};

use super::{
    for_action,
    terms::{all, any},
};
use crate::policy::Action;

/// When the engine allows one action, and on what terms.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Access {
    pub allowed: Term,
    pub obligations: Obligations,
}

/// When each obligation is set, by its name and its value in JSON.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Obligations(BTreeMap<(String, String), Term>);

impl Access {
    pub fn never() -> Self {
        Self { allowed: false.into(), obligations: Obligations::default() }
    }

    /// As [`for_action`], so that it can be compared with the access to another action.
    pub fn for_action(self, action: &Action) -> Self {
        let obligations = self.obligations.0.into_iter();
        let obligations = obligations.map(|(key, when)| (key, for_action(&when, action))).collect();
        Self { allowed: for_action(&self.allowed, action), obligations: Obligations(obligations) }
    }
}

impl Obligations {
    pub(super) fn add(&mut self, name: &str, value: &Value, when: &Term) {
        let known = self.0.entry((name.to_owned(), value.to_string())).or_insert(false.into());
        *known = or(known.clone(), when.clone());
    }

    pub fn include(&self, wanted: &[(String, Value)]) -> Term {
        all(wanted.iter().map(|(name, value)| self.when(&(name.clone(), value.to_string()))))
    }

    pub fn differ_from(&self, other: &Self) -> Term {
        let keys = self.0.keys().chain(other.0.keys());
        any(keys.map(|key| not(f::eq(self.when(key), other.when(key)))))
    }

    fn when(&self, key: &(String, String)) -> Term {
        self.0.get(key).cloned().unwrap_or(false.into())
    }

    /// The engine denies unless the two standard obligations are set and none is set in two ways.
    pub(super) fn are_usable(&self) -> Term {
        let is_set = |name: &str, values: [Value; 2]| {
            any(values.map(|value| self.include(&[(name.to_owned(), value)])))
        };
        let clashes = self.0.iter().flat_map(|(a, when_a)| {
            let rivals = self.0.iter().filter(move |(b, _)| a.0 == b.0 && a.1 < b.1);
            rivals.map(|(_, when_b)| and(when_a.clone(), when_b.clone()))
        });
        all([
            is_set("delivery", [json!("live"), json!("capture")]),
            is_set("verify_domain", [json!(true), json!(false)]),
            not(any(clashes)),
        ])
    }
}
