//! The context that a calling service passes, checked against the schema.

use std::net::IpAddr;

use cedar_policy_core::{
    ast::Value,
    validator::{
        ValidatorEntityTypeKind, ValidatorSchema,
        types::{AttributeType, EntityKind, Type},
    },
};
use serde_json::{Map, Value as Json};
use smol_str::SmolStr;

use super::{Action, Catalog, catalog::ENGINE_FIELDS, values};
use crate::domain::{ApiError, InvalidValue, parse_address};

/// A caller's context fields, in the types that one action declares.
#[derive(Debug, Clone, Default)]
pub struct CallerContext {
    pub ip: Option<IpAddr>,
    /// Every field but `ip`.
    pub(super) fields: Vec<(SmolStr, Value)>,
}

impl CallerContext {
    /// A context with nothing but the address.
    pub fn from_ip(ip: Option<IpAddr>) -> Self {
        Self { ip: ip.map(|ip| ip.to_canonical()), fields: Vec::new() }
    }
}

impl Catalog {
    /// Whether a caller may pass a context field of this name, for any action.
    pub fn takes_context_field(&self, name: &str) -> bool {
        self.actions().flat_map(Action::caller_fields).any(|(known, _)| known == name)
    }

    /// Checks `fields` for `action`. An `ip` among them takes the place of `ip`.
    ///
    /// A field that only other actions declare is checked and then dropped: a caller that asks by
    /// path cannot know which action it will be.
    pub fn read_context(
        &self,
        action: &Action,
        ip: Option<IpAddr>,
        fields: Option<&Map<String, Json>>,
    ) -> Result<CallerContext, ApiError> {
        let mut context = CallerContext::from_ip(ip);
        for (name, json) in fields.into_iter().flatten() {
            let path = || format!("context.{name}");
            if name == "ip" {
                if !json.is_null() {
                    let address = parse_address(json.as_str().unwrap_or_default());
                    context.ip =
                        Some(address.map_err(|problem| ApiError::invalid(&path(), problem))?);
                }
                continue;
            }
            let is_named = |(known, _): &(&SmolStr, _)| *known == name;
            let own = action.caller_fields().find(is_named);
            let (known, field) = own
                .or_else(|| self.actions().flat_map(Action::caller_fields).find(is_named))
                .ok_or_else(|| unknown_field(action, name))?;
            if !json.is_null() {
                let value = self.convert(json, &field.attr_type, &path)?;
                context.fields.extend(own.map(|_| (known.clone(), value)));
            }
        }
        let is_given = |name: &SmolStr| context.fields.iter().any(|(given, _)| given == name);
        match action.caller_fields().find(|(name, field)| field.is_required && !is_given(name)) {
            Some((name, _)) => Err(ApiError::invalid(&format!("context.{name}"), "is required")),
            None => Ok(context),
        }
    }

    fn convert(
        &self,
        json: &Json,
        wanted: &Type,
        path: &dyn Fn() -> String,
    ) -> Result<Value, ApiError> {
        let expected = |what: &str| ApiError::invalid(&path(), format!("must be {what}"));
        match wanted {
            Type::Bool(_) => {
                json.as_bool().map(Value::from).ok_or_else(|| expected("true or false"))
            }
            Type::Long => json.as_i64().map(Value::from).ok_or_else(|| expected("a whole number")),
            Type::String => json.as_str().map(Value::from).ok_or_else(|| expected("a string")),
            Type::ExtensionType { name } => {
                let text = json
                    .as_str()
                    .ok_or_else(|| expected(&format!("a string that holds a {name}")))?;
                let invalid = |problem: InvalidValue| ApiError::invalid(&path(), problem);
                let value = match name.basename_as_ref().as_ref() {
                    "ipaddr" => values::ip(&parse_address(text).map_err(invalid)?.to_string()),
                    "datetime" => values::datetime(text.parse().map_err(invalid)?),
                    _ => values::construct(name, text.trim()),
                };
                value.map_err(|_| expected(&format!("a valid Cedar {name}")))
            }
            Type::Set { element_type: Some(element) } => {
                let items = json.as_array().ok_or_else(|| expected("a list"))?.iter().enumerate();
                let items = items.map(|(index, item)| {
                    self.convert(item, element, &|| format!("{}[{index}]", path()))
                });
                Ok(Value::set(items.collect::<Result<Vec<_>, _>>()?, None))
            }
            Type::Record { attrs, .. } => {
                let object = json.as_object().ok_or_else(|| expected("an object"))?;
                self.convert_record(object, &attrs.iter().collect::<Vec<_>>(), &path())
            }
            _ => self.convert_enumeration(json, wanted, &path()),
        }
    }

    fn convert_record(
        &self,
        object: &Map<String, Json>,
        declared: &[(&SmolStr, &AttributeType)],
        path: &str,
    ) -> Result<Value, ApiError> {
        let accepted: Vec<&str> = declared.iter().map(|(name, _)| name.as_str()).collect();
        if let Some(name) = object.keys().find(|name| !accepted.contains(&name.as_str())) {
            return Err(ApiError::invalid_choice(
                &format!("{path}.{name}"),
                "is not in the schema",
                &accepted,
            ));
        }
        let mut pairs = Vec::new();
        for &(name, field) in declared {
            let path = || format!("{path}.{name}");
            match object.get(name.as_str()).filter(|json| !json.is_null()) {
                Some(json) => {
                    pairs.push((name.clone(), self.convert(json, &field.attr_type, &path)?))
                }
                None if field.is_required => return Err(ApiError::invalid(&path(), "is required")),
                None => {}
            }
        }
        Ok(Value::record(pairs, None))
    }

    /// Other entity types are refused: the engine would hold no facts about the entity named.
    fn convert_enumeration(
        &self,
        json: &Json,
        wanted: &Type,
        path: &str,
    ) -> Result<Value, ApiError> {
        let schema: &ValidatorSchema = self.schema().as_ref();
        if let Type::Entity(EntityKind::Entity(types)) = wanted
            && let Some(entity_type) = types.get_single_entity()
            && let Some(ValidatorEntityTypeKind::Enum(choices)) =
                schema.get_entity_type(entity_type).map(|declared| &declared.kind)
        {
            let accepted: Vec<&str> = choices.iter().map(AsRef::as_ref).collect();
            let choice = json.as_str().filter(|text| accepted.contains(text));
            return choice
                .map(|text| values::reference(entity_type, text))
                .ok_or_else(|| ApiError::invalid_choice(path, "is not a known value", &accepted));
        }
        Err(ApiError::invalid(path, "has a type in the schema that a caller cannot pass"))
    }
}

fn unknown_field(action: &Action, name: &str) -> ApiError {
    let problem = match ENGINE_FIELDS.contains(&name) {
        true => "is set by the engine, not by the caller",
        false => "is not in the schema",
    };
    let accepted: Vec<&SmolStr> = action.caller_fields().map(|(name, _)| name).collect();
    ApiError::invalid_choice(&format!("context.{name}"), problem, &accepted)
}
