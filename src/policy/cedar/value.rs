//! Cedar's values and entities. Nothing goes through its text syntax, so a user's text stays text.

use std::{
    collections::HashSet,
    fmt,
    sync::{Arc, LazyLock},
};

use cedar_policy_core::{
    ast::{self, Eid, EntityUID, Literal, Name, PartialValue, ValueKind},
    extensions::Extensions,
};
use smol_str::{SmolStr, ToSmolStr};

use crate::domain::Timestamp;

/// A value that Cedar would not take, or could not work out.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadValue(pub String);

/// An entity's type and id.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Uid(pub(super) EntityUID);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Value(pub(super) ast::Value);

#[derive(Debug, Clone)]
pub struct Entity(pub(super) Arc<ast::Entity>);

#[expect(clippy::expect_used, reason = "every name is a constant or comes from a parsed schema")]
fn name(text: &str) -> Name {
    const NAMES: [&str; 12] = [
        "Org",
        "Key",
        "Scope",
        "Mode",
        "Plan",
        "User",
        "Role",
        "Action",
        "datetime",
        "ip",
        "durationSince",
        "toMilliseconds",
    ];
    static USUAL: LazyLock<[(&str, Name); NAMES.len()]> =
        LazyLock::new(|| NAMES.map(|text| (text, text.parse().expect("a valid name"))));
    let usual = USUAL.iter().find(|(usual, _)| *usual == text);
    usual.map_or_else(|| text.parse().expect("a valid name"), |(_, name)| name.clone())
}

impl Uid {
    pub fn new(entity_type: &str, id: &str) -> Self {
        Self(EntityUID::from_components(name(entity_type).into(), Eid::new(id), None))
    }

    /// Empty for a type in a namespace, as none of the engine's is.
    pub fn entity_type(&self) -> &str {
        let name = self.0.entity_type().name();
        if name.is_unqualified() { name.basename_as_ref().as_ref() } else { "" }
    }

    pub fn id(&self) -> &str {
        self.0.eid().as_ref()
    }

    /// With its namespace, if it has one.
    pub fn type_name(&self) -> SmolStr {
        self.0.entity_type().to_smolstr()
    }

    /// Whether it is an organization, key or user, which policies know by id alone.
    pub fn is_stored(&self) -> bool {
        ["Org", "Key", "User"].contains(&self.entity_type())
    }
}

impl Value {
    pub fn set(items: impl IntoIterator<Item = Self>) -> Self {
        Self(ast::Value::set(items.into_iter().map(|item| item.0), None))
    }

    pub fn record(fields: impl IntoIterator<Item = (SmolStr, Self)>) -> Self {
        Self(ast::Value::record(fields.into_iter().map(|(name, value)| (name, value.0)), None))
    }

    /// The entities whose attributes a policy can reach from it. It cannot go through a set.
    pub fn links(&self) -> Vec<Uid> {
        references(vec![&self.0], false)
    }

    /// Its items, if it is a set.
    pub fn items(&self) -> Option<impl Iterator<Item = Self>> {
        let ValueKind::Set(items) = &self.0.value else { return None };
        Some(items.iter().cloned().map(Self))
    }

    pub fn datetime(instant: Timestamp) -> Result<Self, BadValue> {
        Self::extension("datetime", &instant.to_string())
    }

    /// Calls the constructor of an extension type, as `ip("…")` does in a policy.
    pub fn extension(constructor: &str, text: &str) -> Result<Self, BadValue> {
        Self::call(constructor, &[text.into()])
    }

    /// A `Long` as it is, and a `datetime` or `duration` in milliseconds.
    pub(super) fn number(&self) -> Option<i64> {
        static EPOCH: LazyLock<Option<Value>> =
            LazyLock::new(|| Value::datetime(Timestamp::from_micros(0)).ok());
        let converted = match &self.0.value {
            ValueKind::Lit(Literal::Long(number)) => return Some(*number),
            ValueKind::ExtensionValue(it) if it.typename() == name("datetime") => {
                Self::call("durationSince", &[self.0.clone(), EPOCH.clone()?.0])
            }
            _ => Self::call("toMilliseconds", std::slice::from_ref(&self.0)),
        };
        converted.ok()?.number()
    }

    fn call(function: &str, arguments: &[ast::Value]) -> Result<Self, BadValue> {
        let bad = |error: &dyn std::error::Error| BadValue(error.to_string());
        let found = Extensions::all_available().func(&name(function)).map_err(|it| bad(&it))?;
        match found.call(arguments).map_err(|error| bad(&error))? {
            PartialValue::Value(value) => Ok(Self(value)),
            PartialValue::Residual(_) => Err(BadValue(format!("{function} gave no value"))),
        }
    }
}

macro_rules! literals {
    ($($from:ty),+) => {$(
        impl From<$from> for Value {
            fn from(literal: $from) -> Self {
                Self(literal.into())
            }
        }
    )+};
}

literals!(bool, i64, &str);

impl From<Uid> for Value {
    fn from(uid: Uid) -> Self {
        Self(uid.0.into())
    }
}

impl Entity {
    pub fn new(uid: Uid, parent: Option<Uid>, attributes: Vec<(SmolStr, Value)>) -> Self {
        let attributes = attributes.into_iter().map(|(name, value)| (name, value.0.into()));
        let parents = parent.into_iter().map(|parent| parent.0).collect();
        let entity = ast::Entity::new_with_attr_partial_value(
            uid.0,
            attributes,
            HashSet::new(),
            parents,
            [],
        );
        Self(Arc::new(entity))
    }

    pub fn uid(&self) -> Uid {
        Uid(self.0.uid().clone())
    }

    pub fn id(&self) -> &str {
        self.0.uid().eid().as_ref()
    }

    pub fn ancestors(&self) -> impl Iterator<Item = Uid> {
        self.0.ancestors().cloned().map(Uid)
    }

    pub fn ancestor_ids(&self) -> impl Iterator<Item = &str> {
        self.0.ancestors().map(|uid| uid.eid().as_ref())
    }

    pub fn attribute_names(&self) -> impl Iterator<Item = &str> {
        self.0.attrs().map(|(name, _)| name.as_str())
    }

    pub fn attributes(&self) -> impl Iterator<Item = (&SmolStr, Value)> {
        values(self.0.attrs()).map(|(name, value)| (name, Value(value.clone())))
    }

    pub fn number(&self, name: &str) -> Option<i64> {
        match self.0.get(name)? {
            PartialValue::Value(ast::Value {
                value: ValueKind::Lit(Literal::Long(it)), ..
            }) => Some(*it),
            _ => None,
        }
    }

    pub fn has_tags(&self) -> bool {
        self.0.tags().next().is_some()
    }

    /// The entities among its ancestors, and at any depth among its attributes and tags.
    pub fn references(&self) -> Vec<Uid> {
        self.ancestors().chain(references(self.values(), true)).collect()
    }

    /// As [`Value::links`], from all its attributes and tags.
    pub fn links(&self) -> Vec<Uid> {
        references(self.values(), false)
    }

    fn values(&self) -> Vec<&ast::Value> {
        values(self.0.attrs().chain(self.0.tags())).map(|it| it.1).collect()
    }

    /// In Cedar's entity format.
    pub fn to_json(&self) -> Result<serde_json::Value, BadValue> {
        self.0.to_json_value().map_err(|error| BadValue(error.to_string()))
    }
}

impl From<&cedar_policy::Entity> for Entity {
    fn from(entity: &cedar_policy::Entity) -> Self {
        Self(Arc::new(AsRef::<ast::Entity>::as_ref(entity).clone()))
    }
}

impl From<Uid> for cedar_policy::EntityUid {
    fn from(uid: Uid) -> Self {
        uid.0.into()
    }
}

fn references(mut pending: Vec<&ast::Value>, enters_sets: bool) -> Vec<Uid> {
    let mut named = Vec::new();
    while let Some(value) = pending.pop() {
        match &value.value {
            ValueKind::Lit(Literal::EntityUID(uid)) => named.push(Uid((**uid).clone())),
            ValueKind::Set(items) if enters_sets => pending.extend(items.iter()),
            ValueKind::Record(fields) => pending.extend(fields.values()),
            _ => {}
        }
    }
    named
}

pub(super) fn values<'a>(
    fields: impl Iterator<Item = (&'a SmolStr, &'a PartialValue)>,
) -> impl Iterator<Item = (&'a SmolStr, &'a ast::Value)> {
    fields.filter_map(|(name, value)| match value {
        PartialValue::Value(value) => Some((name, value)),
        PartialValue::Residual(_) => None,
    })
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Cedar's own syntax, so each value reads back in one way only.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
