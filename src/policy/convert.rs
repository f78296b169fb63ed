//! Turns JSON into the Cedar value of a type that the schema declares.

use serde_json::{Map, Value as Json};

use super::{
    Catalog,
    cedar::{Fields, Type, Uid, Value},
};
use crate::domain::{ApiError, InvalidValue, parse_address};

impl Catalog {
    /// Whether entities of this type are known by their ids alone, unless they take part in a request.
    pub fn takes_any_id(&self, entity_type: &str) -> bool {
        ["Org", "Key", "User"].contains(&entity_type) || self.is_service_type(entity_type)
    }

    /// `path` names the field in an error.
    pub(super) fn convert(
        &self,
        json: &Json,
        wanted: &Type,
        path: &dyn Fn() -> String,
    ) -> Result<Value, ApiError> {
        let expected = |what: &str| ApiError::invalid(&path(), format!("must be {what}"));
        match wanted {
            Type::Bool => json.as_bool().map(Value::from).ok_or_else(|| expected("true or false")),
            Type::Long => json.as_i64().map(Value::from).ok_or_else(|| expected("a whole number")),
            Type::String => json.as_str().map(Value::from).ok_or_else(|| expected("a string")),
            Type::Extension(name) => {
                let text = json
                    .as_str()
                    .ok_or_else(|| expected(&format!("a string that holds a {name}")))?;
                let invalid = |problem: InvalidValue| ApiError::invalid(&path(), problem);
                let value = match name.as_str() {
                    "ipaddr" => {
                        Value::extension("ip", &parse_address(text).map_err(invalid)?.to_string())
                    }
                    "datetime" => Value::datetime(text.parse().map_err(invalid)?),
                    _ => Value::extension(name, text.trim()),
                };
                value.map_err(|_| expected(&format!("a valid Cedar {name}")))
            }
            Type::Set(item) => {
                let items = json.as_array().ok_or_else(|| expected("a list"))?.iter().enumerate();
                let items = items
                    .map(|(index, it)| self.convert(it, item, &|| format!("{}[{index}]", path())));
                Ok(Value::set(items.collect::<Result<Vec<_>, _>>()?))
            }
            Type::Record(fields) => self.convert_record(
                json.as_object().ok_or_else(|| expected("an object"))?,
                fields,
                &path(),
            ),
            Type::Entity(name, Some(values)) => {
                let choice = json.as_str().filter(|text| values.iter().any(|value| value == text));
                let unknown = || ApiError::invalid_choice(&path(), "is not a known value", values);
                choice.map(|text| Uid::new(name, text).into()).ok_or_else(unknown)
            }
            Type::Entity(name, None) if self.takes_any_id(name) => {
                json.as_str().map(|id| Uid::new(name, id).into()).ok_or_else(|| expected("an id"))
            }
            Type::Entity(name, None) if !self.data().table(name).is_empty() => {
                let uid = json.as_str().map(|id| Uid::new(name, id));
                let row = uid.filter(|uid| self.data().get(uid).is_some());
                row.map(Value::from)
                    .ok_or_else(|| expected(&format!("the id of a {name} in entities/data")))
            }
            // The engine would hold no facts about any other entity.
            Type::Entity(_, None) | Type::Other => Err(ApiError::invalid(
                &path(),
                "has a type in the schema that a caller cannot pass",
            )),
        }
    }

    fn convert_record(
        &self,
        object: &Map<String, Json>,
        declared: &Fields,
        path: &str,
    ) -> Result<Value, ApiError> {
        if let Some(name) = object.keys().find(|name| !declared.contains_key(name.as_str())) {
            let accepted = Vec::from_iter(declared.keys());
            return Err(ApiError::invalid_choice(
                &format!("{path}.{name}"),
                "is not in the schema",
                &accepted,
            ));
        }
        let mut pairs = Vec::new();
        for (name, field) in declared {
            let path = || format!("{path}.{name}");
            match object.get(name.as_str()).filter(|json| !json.is_null()) {
                Some(json) => pairs.push((name.clone(), self.convert(json, &field.ty, &path)?)),
                None if field.is_required => return Err(ApiError::invalid(&path(), "is required")),
                None => {}
            }
        }
        Ok(Value::record(pairs))
    }
}
