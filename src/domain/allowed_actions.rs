//! The actions that a key is narrowed to.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::InvalidValue;

const WILDCARD: &str = ":*";

/// Names of actions, or `contacts:*` for all that start with `contacts:`, later ones too.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "Vec<String>", into = "Vec<SmolStr>")]
#[schema(value_type = Vec<String>, examples(json!(["emails:send", "contacts:*"])))]
pub struct AllowedActions(Arc<Entries>);

#[derive(Debug, Default, PartialEq, Eq)]
struct Entries {
    all: Vec<SmolStr>,
    wildcards: Vec<SmolStr>,
}

impl AllowedActions {
    pub const MAX_ENTRIES: usize = 200;

    /// Whether the entries name anything is for a policy set to say.
    pub fn parse<T: AsRef<str>>(entries: &[T]) -> Result<Self, InvalidValue> {
        match entries.len() {
            0 => Err(InvalidValue("must not be empty; null is no limit".to_owned())),
            1..=Self::MAX_ENTRIES => Ok(Self::of(entries.iter().map(AsRef::as_ref))),
            _ => Err(InvalidValue(format!("must have at most {} entries", Self::MAX_ENTRIES))),
        }
    }

    pub fn of<'a>(entries: impl IntoIterator<Item = &'a str>) -> Self {
        let mut all: Vec<SmolStr> = Vec::new();
        for entry in entries.into_iter().map(str::trim) {
            if !all.iter().any(|known| known == entry) {
                all.push(entry.into());
            }
        }
        let wildcards = all.iter().filter(|entry| entry.ends_with(WILDCARD)).cloned().collect();
        Self(Arc::new(Entries { all, wildcards }))
    }

    pub fn entries(&self) -> &[SmolStr] {
        &self.0.all
    }

    pub fn wildcards(&self) -> &[SmolStr] {
        &self.0.wildcards
    }

    pub fn contains(&self, action: &str) -> bool {
        self.entries().iter().any(|entry| Self::names(entry, action))
    }

    /// Whether one entry stands for `action`.
    pub fn names(entry: &str, action: &str) -> bool {
        match entry.strip_suffix(WILDCARD) {
            Some(resource) => action.strip_prefix(resource).is_some_and(|it| it.starts_with(':')),
            None => entry == action,
        }
    }
}

impl TryFrom<Vec<String>> for AllowedActions {
    type Error = InvalidValue;

    fn try_from(entries: Vec<String>) -> Result<Self, InvalidValue> {
        Self::parse(&entries)
    }
}

impl From<AllowedActions> for Vec<SmolStr> {
    fn from(list: AllowedActions) -> Self {
        list.entries().to_vec()
    }
}
