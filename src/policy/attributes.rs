//! Checks the team's own attributes against the schema, as they are set or passed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use smol_str::SmolStr;

use super::{Action, Catalog};
use crate::domain::{ApiError, Attributes, OrgFacts, ResourceRef, ServiceResource, redact};

const MAX_RESOURCE_ID_BYTES: usize = 512;

/// Attributes that the schema declares, with their new values. `null` clears one, and the rest stay.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(value_type = Object, examples(json!({ "risk": "high" })))]
pub struct AttributeChanges(pub Map<String, Json>);

impl Catalog {
    /// The attributes of an `Org`, `Key` or `User` once `changes` are made, to be stored.
    pub fn change_attributes(
        &self,
        entity_type: &str,
        before: &Attributes,
        changes: &AttributeChanges,
    ) -> Result<Attributes, ApiError> {
        let after = self.read_attributes("attributes", entity_type, before, &changes.0)?;
        // They are stored as text, and repeated in the audit log.
        for (name, text) in changes.0.iter().map(|(name, value)| (name, value.to_string())) {
            if redact(&text) != text {
                return Err(ApiError::invalid(
                    &format!("attributes.{name}"),
                    "must hold no secret",
                ));
            }
        }
        Ok(after)
    }

    /// A resource that a service describes, which `org` owns.
    pub fn read_resource(
        &self,
        action: &Action,
        given: &ResourceRef,
        org: OrgFacts,
    ) -> Result<ServiceResource, ApiError> {
        let ResourceRef { entity_type, id, attributes } = given;
        if !action.service_types.contains(entity_type) {
            let problem = match entity_type.as_str() {
                "Org" | "Key" => "is the engine's own, which `org_id` or `key_id` names".to_owned(),
                _ => format!("is no resource of {} in the schema", action.name),
            };
            return Err(ApiError::invalid_choice("resource.type", &problem, &action.service_types));
        }
        if !(1..=MAX_RESOURCE_ID_BYTES).contains(&id.len()) {
            let problem = format!("must have 1 to {MAX_RESOURCE_ID_BYTES} bytes");
            return Err(ApiError::invalid("resource.id", problem));
        }
        let (path, none) = ("resource.attributes", &Attributes::default());
        let given = attributes.as_ref().map(|it| self.read_attributes(path, entity_type, none, it));
        let attributes = given.transpose()?.unwrap_or_default();
        let mut declared = self.team_attributes(entity_type).iter();
        match declared.find(|(name, field)| field.is_required && attributes.get(name).is_none()) {
            Some((name, _)) => Err(ApiError::invalid(&format!("{path}.{name}"), "is required")),
            None => Ok(ServiceResource {
                entity_type: entity_type.clone(),
                id: id.clone(),
                org,
                attributes,
            }),
        }
    }

    /// `before` with `changes` made. `path` names them in an error.
    pub fn read_attributes(
        &self,
        path: &str,
        entity_type: &str,
        before: &Attributes,
        changes: &Map<String, Json>,
    ) -> Result<Attributes, ApiError> {
        let declared = self.team_attributes(entity_type);
        let mut after: BTreeMap<SmolStr, Json> =
            before.iter().map(|(name, value)| (name.clone(), value.clone())).collect();
        for (name, json) in changes {
            let path = || format!("{path}.{name}");
            // One that the schema no longer has can still be cleared.
            if after.remove(name.as_str()).is_some() && json.is_null() {
                continue;
            }
            let Some(field) = declared.get(name.as_str()) else {
                let all = self.entity_types().get(entity_type).map(|it| &it.attributes);
                let problem = match all.is_some_and(|it| it.contains_key(name.as_str())) {
                    true => "is the engine's own".to_owned(),
                    false => format!("is no attribute of {entity_type} in the schema"),
                };
                let accepted = Vec::from_iter(declared.keys());
                return Err(ApiError::invalid_choice(&path(), &problem, &accepted));
            };
            if !json.is_null() {
                self.convert(json, &field.ty, &path)?;
                after.insert(name.into(), json.clone());
            }
        }
        let after = Attributes::from_iter(after);
        if after.to_json().is_some_and(|text| text.len() > Attributes::MAX_BYTES) {
            let problem =
                format!("must have at most {} bytes in all, as JSON", Attributes::MAX_BYTES);
            return Err(ApiError::invalid(path, problem));
        }
        Ok(after)
    }
}
