//! The standard's information model. Fields that are not known here are ignored, as it requires.

use std::{fmt, marker::PhantomData, ops::Deref};

use serde::{
    Deserialize, Deserializer, Serialize,
    de::{MapAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{
    domain::{ApiError, OrgId, ResourceRef},
    policy::Catalog,
};

pub type Context = Map<String, Value>;

/// Who asks: a `key` or a `user`, by id. The calling service has identified it.
#[derive(Deserialize, Serialize, ToSchema)]
pub struct Subject {
    /// `key` or `user`. Any other is denied.
    #[serde(rename = "type")]
    #[schema(examples("key"))]
    pub kind: String,
    #[schema(examples("key_3kTMd9Qx7LpWn2VbZr8"))]
    pub id: String,
    #[schema(value_type = Option<SubjectProperties>)]
    pub properties: Option<Strict<SubjectProperties>>,
}

#[derive(Deserialize, Serialize, ToSchema)]
pub struct SubjectProperties {
    /// The organization that a user acts in; by default the one that owns the resource.
    pub org_id: Option<String>,
}

/// What is acted on: an `org` or a `key`, by id, or a resource of your own.
#[derive(Deserialize, Serialize, ToSchema)]
pub struct Resource {
    /// `org`, `key`, or a type of yours as the Cedar schema spells it. Any other is denied.
    #[serde(rename = "type")]
    #[schema(examples("org"))]
    pub kind: String,
    #[schema(examples("org_acme"))]
    pub id: String,
    /// Read only for a type of yours: its attributes, and `org_id` for its owner.
    #[schema(value_type = Option<Object>)]
    properties: Option<Map<String, Value>>,
}

impl Resource {
    /// As a service's own resource, with its owner. An unknown property is not ignored: it may be
    /// the misspelt attribute that a forbid waits for.
    pub fn of_service(&self) -> Result<(Option<OrgId>, ResourceRef), ApiError> {
        let mut attributes = self.properties.clone();
        let owner = match attributes.as_mut().and_then(|all| all.remove("org_id")) {
            None | Some(Value::Null) => None,
            Some(Value::String(id)) => Some(OrgId::new(id)),
            Some(_) => {
                return Err(ApiError::invalid("resource.properties.org_id", "must be a string"));
            }
        };
        let (entity_type, id) = (self.kind.as_str().into(), self.id.as_str().into());
        Ok((owner, ResourceRef { entity_type, id, attributes }))
    }
}

/// An action of the Cedar schema.
#[derive(Deserialize, ToSchema)]
pub struct Action {
    #[schema(examples("emails:send"))]
    pub name: String,
    #[schema(value_type = Option<ActionProperties>)]
    pub properties: Option<Strict<ActionProperties>>,
}

#[derive(Deserialize, ToSchema)]
pub struct ActionProperties {
    /// Where `api_keys:transfer` would move the key.
    pub target_org_id: Option<String>,
}

/// Drops the fields that the schema does not let a caller pass, such as the standard's own `time`.
/// A claim to be another service stays, to be refused.
pub fn keep_known_fields(context: &mut Option<Context>, catalog: &Catalog) {
    if let Some(context) = context {
        let is_claim = |name: &str| name == "asked_by" && catalog.is_engine_field(name);
        context.retain(|name, _| catalog.takes_context_field(name) || is_claim(name));
    }
}

/// A `T` that was written as a JSON object. Serde would also take a list, field by field.
#[derive(Serialize)]
pub struct Strict<T>(T);

impl<T> Deref for Strict<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Strict<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ObjectVisitor(PhantomData)).map(Self)
    }
}

struct ObjectVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ObjectVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(fields))
    }
}
