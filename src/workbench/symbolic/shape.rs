//! The kinds of principal and resource in a request.

use std::collections::BTreeSet;

use parking_lot::Mutex;

use crate::policy::{Action, facts::Owner};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    pub by_key: bool,
    pub resource_type: &'static str,
}

impl Shape {
    pub fn all_of(action: &Action) -> impl Iterator<Item = Self> {
        let own = action.service_types.iter().map(|name| intern(name));
        let types = ["Org", "Key"].into_iter().chain(own);
        let shapes = [true, false].into_iter().flat_map(move |by_key| {
            types.clone().map(move |resource_type| Self { by_key, resource_type })
        });
        shapes.filter(|shape| shape.suits(action))
    }

    /// Those that suit any of `actions`.
    pub fn any_of<'a>(actions: impl IntoIterator<Item = &'a Action>) -> Vec<Self> {
        let all: BTreeSet<Self> = actions.into_iter().flat_map(Self::all_of).collect();
        let mut all = Vec::from_iter(all);
        all.sort_by_key(|shape| (!shape.by_key, !shape.on_org()));
        all
    }

    pub fn suits(self, action: &Action) -> bool {
        (if self.by_key { action.by_key } else { action.by_user })
            && action.resource_types.iter().any(|name| name == self.resource_type)
    }

    pub fn on_org(self) -> bool {
        self.resource_type == "Org"
    }

    pub fn on_key(self) -> bool {
        self.resource_type == "Key"
    }

    pub fn principal(self) -> Owner {
        if self.by_key { Owner::Key } else { Owner::User }
    }

    pub fn principal_type(self) -> &'static str {
        if self.by_key { "Key" } else { "User" }
    }
}

/// Keeps a type's name for the life of the command, so that shapes can be copied and compared across sets.
fn intern(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock();
    let name = names.get(name).copied().unwrap_or_else(|| name.to_owned().leak());
    names.insert(name);
    name
}
