//! Cedar values from Rust ones. Nothing goes through Cedar's text syntax, so a user's text stays text.

use std::{
    collections::HashSet,
    sync::{Arc, LazyLock},
};

use cedar_policy_core::{
    ast::{Eid, Entity, EntityType, EntityUID, Literal, Name, PartialValue, Value, ValueKind},
    extensions::Extensions,
};
use smol_str::SmolStr;

use crate::domain::{AllowedIps, Timestamp};

pub type Attributes = Vec<(&'static str, Value)>;

/// A value that Cedar would not take.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadValue(pub String);

/// The entity types and constructors that the engine relies on.
pub struct Types {
    pub action: EntityType,
    pub key: EntityType,
    pub mode: EntityType,
    pub org: EntityType,
    pub plan: EntityType,
    pub role: EntityType,
    pub scope: EntityType,
    pub user: EntityType,
    datetime: Name,
    ip: Name,
}

pub static TYPES: LazyLock<Types> = LazyLock::new(|| {
    #[expect(clippy::expect_used, reason = "the names below are fixed identifiers")]
    let name = |text| Name::parse_unqualified_name(text).expect("a valid identifier");
    Types {
        action: name("Action").into(),
        key: name("Key").into(),
        mode: name("Mode").into(),
        org: name("Org").into(),
        plan: name("Plan").into(),
        role: name("Role").into(),
        scope: name("Scope").into(),
        user: name("User").into(),
        datetime: name("datetime"),
        ip: name("ip"),
    }
});

impl Types {
    /// Whether entities of this type are rows of the database, known to policies by id alone.
    pub fn is_record(&self, entity_type: &EntityType) -> bool {
        [&self.org, &self.key, &self.user].contains(&entity_type)
    }
}

pub fn uid(entity_type: &EntityType, id: &str) -> EntityUID {
    EntityUID::from_components(entity_type.clone(), Eid::new(id), None)
}

pub fn reference(entity_type: &EntityType, id: &str) -> Value {
    uid(entity_type, id).into()
}

pub fn entity(uid: EntityUID, parent: Option<EntityUID>, attributes: Attributes) -> Arc<Entity> {
    let attributes =
        attributes.into_iter().map(|(name, value)| (SmolStr::new_static(name), value.into()));
    let parents = parent.into_iter().collect();
    Arc::new(Entity::new_with_attr_partial_value(uid, attributes, HashSet::new(), parents, []))
}

pub fn as_long(value: &Value) -> Option<i64> {
    match value.value {
        ValueKind::Lit(Literal::Long(number)) => Some(number),
        _ => None,
    }
}

pub fn datetime(instant: Timestamp) -> Result<Value, BadValue> {
    construct(&TYPES.datetime, &instant.to_string())
}

pub fn ip(text: &str) -> Result<Value, BadValue> {
    construct(&TYPES.ip, text)
}

pub fn ip_set(list: &AllowedIps) -> Result<Value, BadValue> {
    Ok(Value::set(list.entries().map(|entry| ip(&entry)).collect::<Result<Vec<_>, _>>()?, None))
}

/// Calls the constructor of an extension type, as `ip("…")` does in a policy.
pub fn construct(constructor: &Name, text: &str) -> Result<Value, BadValue> {
    let bad = |error: &dyn std::error::Error| BadValue(error.to_string());
    let function = Extensions::all_available().func(constructor).map_err(|error| bad(&error))?;
    match function.call(&[text.into()]).map_err(|error| bad(&error))? {
        PartialValue::Value(value) => Ok(value),
        PartialValue::Residual(_) => Err(BadValue(format!("{constructor} gave no value"))),
    }
}
