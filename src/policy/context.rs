//! The context that a calling service passes, checked against the schema.

use std::net::IpAddr;

use serde_json::{Map, Value as Json};
use smol_str::SmolStr;

use super::{
    Action, Catalog, Context,
    cedar::{Fields, Type, Uid, Value},
    facts::is_engine_field,
};
use crate::domain::{ApiError, InvalidValue, parse_address};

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
    ) -> Result<Context, ApiError> {
        let mut context = Context::new(ip);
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
                let value = convert(json, &field.ty, &path)?;
                context.fields.extend(own.map(|_| (known.clone(), value)));
            }
        }
        let is_given = |name: &SmolStr| context.fields.iter().any(|(given, _)| given == name);
        match action.caller_fields().find(|(name, field)| field.is_required && !is_given(name)) {
            Some((name, _)) => Err(ApiError::invalid(&format!("context.{name}"), "is required")),
            None => Ok(context),
        }
    }
}

fn convert(json: &Json, wanted: &Type, path: &dyn Fn() -> String) -> Result<Value, ApiError> {
    let expected = |what: &str| ApiError::invalid(&path(), format!("must be {what}"));
    match wanted {
        Type::Bool => json.as_bool().map(Value::from).ok_or_else(|| expected("true or false")),
        Type::Long => json.as_i64().map(Value::from).ok_or_else(|| expected("a whole number")),
        Type::String => json.as_str().map(Value::from).ok_or_else(|| expected("a string")),
        Type::Extension(name) => {
            let text =
                json.as_str().ok_or_else(|| expected(&format!("a string that holds a {name}")))?;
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
            let items =
                items.map(|(index, it)| convert(it, item, &|| format!("{}[{index}]", path())));
            Ok(Value::set(items.collect::<Result<Vec<_>, _>>()?))
        }
        Type::Record(fields) => {
            convert_record(json.as_object().ok_or_else(|| expected("an object"))?, fields, &path())
        }
        Type::Entity(name, Some(values)) => {
            let choice = json.as_str().filter(|text| values.iter().any(|value| value == text));
            let unknown = || ApiError::invalid_choice(&path(), "is not a known value", values);
            choice.map(|text| Uid::new(name, text).into()).ok_or_else(unknown)
        }
        // The engine would hold no facts about any other entity.
        Type::Entity(_, None) | Type::Other => {
            Err(ApiError::invalid(&path(), "has a type in the schema that a caller cannot pass"))
        }
    }
}

fn convert_record(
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
            Some(json) => pairs.push((name.clone(), convert(json, &field.ty, &path)?)),
            None if field.is_required => return Err(ApiError::invalid(&path(), "is required")),
            None => {}
        }
    }
    Ok(Value::record(pairs))
}

fn unknown_field(action: &Action, name: &str) -> ApiError {
    let problem = match is_engine_field(name) {
        true => "is set by the engine, not by the caller",
        false => "is not in the schema",
    };
    let accepted: Vec<&SmolStr> = action.caller_fields().map(|(name, _)| name).collect();
    ApiError::invalid_choice(&format!("context.{name}"), problem, &accepted)
}
