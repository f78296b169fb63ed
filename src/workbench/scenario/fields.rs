//! Reads one table of facts, with errors that name the field.

use std::{fmt::Display, sync::LazyLock};

use serde_json::Value;

use super::Facts;
use crate::policy::facts::Table;

static EMPTY: LazyLock<Facts> = LazyLock::new(Facts::new);

pub struct Fields<'a> {
    path: String,
    facts: &'a Facts,
    asked: Vec<String>,
}

impl<'a> Fields<'a> {
    pub fn new(path: &str, facts: &'a Facts) -> Self {
        Self { path: path.to_owned(), facts, asked: Vec::new() }
    }

    pub fn empty(path: &str) -> Self {
        Self::new(path, &EMPTY)
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// Those of `names` that are given and that nothing has asked for.
    pub fn take<'n>(&mut self, names: impl IntoIterator<Item = &'n str>) -> Facts {
        let mut taken = Facts::new();
        for name in names {
            if !self.is_asked(name) {
                taken.extend(self.facts.get(name).map(|value| (name.to_owned(), value.clone())));
                self.asked.push(name.to_owned());
            }
        }
        taken
    }

    fn is_asked(&self, name: &str) -> bool {
        self.asked.iter().any(|asked| asked == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.facts.get(name).is_some_and(|value| !value.is_null())
    }

    pub fn text(&mut self, name: &'static str) -> Result<Option<&'a str>, String> {
        self.read(name, "a string", Value::as_str)
    }

    /// Sets the facts of `table` that are given.
    pub fn apply<T>(&mut self, table: &Table<T>, subject: &mut T) -> Result<(), String> {
        let mut facts = table.facts.iter().map(|fact| &fact.signature);
        if let Some(fact) = facts.find(|fact| fact.is_derived && self.has(fact.name)) {
            return Err(self.fault(fact.name, "follows from other facts, so it cannot be stated"));
        }
        for (name, set) in table.facts.iter().filter_map(|it| Some((it.signature.name, it.set?))) {
            if let Some(json) = self.read(name, "", Some)? {
                set(subject, json).map_err(|why| self.fault(name, why))?;
            }
        }
        Ok(())
    }

    pub fn table(&mut self, name: &'static str) -> Result<Option<Self>, String> {
        let facts = self.read(name, "a table of facts", Value::as_object)?;
        Ok(facts.map(|facts| self.child(name, facts)))
    }

    pub fn table_or_empty(&mut self, name: &'static str) -> Result<Self, String> {
        Ok(self.table(name)?.unwrap_or_else(|| self.child(name, &EMPTY)))
    }

    /// The facts that nothing has asked for.
    pub fn rest(&self) -> Facts {
        let rest = self.facts.iter().filter(|(name, _)| !self.is_asked(name));
        rest.map(|(name, value)| (name.clone(), value.clone())).collect()
    }

    /// Fails on a fact that nothing has asked for.
    pub fn finish(self) -> Result<(), String> {
        self.rest().keys().next().map_or(Ok(()), |name| {
            Err(self.fault(name, format!("is not known; accepted: {}", self.asked.join(", "))))
        })
    }

    fn read<T>(
        &mut self,
        name: &'static str,
        expected: &str,
        convert: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, String> {
        if !self.is_asked(name) {
            self.asked.push(name.to_owned());
        }
        let value = self.facts.get(name).filter(|value| !value.is_null());
        let fault = || self.fault(name, format!("must be {expected}"));
        value.map(|value| convert(value).ok_or_else(fault)).transpose()
    }

    fn child(&self, name: &str, facts: &'a Facts) -> Self {
        Self::new(&format!("{}.{name}", self.path), facts)
    }

    fn fault(&self, name: &str, problem: impl Display) -> String {
        format!("`{}.{name}` {problem}", self.path)
    }
}
