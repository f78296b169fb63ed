//! The context that a calling service passes, checked against the schema.

use std::net::IpAddr;

use serde_json::{Map, Value as Json};
use smol_str::SmolStr;

use super::{
    Action, Catalog, Context,
    facts::{Owner, SchemaVersion},
};
use crate::domain::{ApiError, InvalidValue, parse_address};

impl Catalog {
    /// Whether a caller may pass a context field of this name, for any action.
    pub fn takes_context_field(&self, name: &str) -> bool {
        self.actions().flat_map(Action::caller_fields).any(|(known, _)| known == name)
    }

    /// Whether the engine fills in this context field, so that a caller may not.
    pub fn is_engine_field(&self, name: &str) -> bool {
        Owner::Context.fact(name, self.version()).is_some_and(|fact| !fact.is_passed_by_caller)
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
            let is_fact = self.read_fact(name, json, &mut context);
            if is_fact.map_err(|problem| ApiError::invalid(&path(), problem))? {
                continue;
            }
            let own = action.team_fields.get_key_value(name.as_str());
            let (known, field) = own
                .or_else(|| self.context_field(name))
                .ok_or_else(|| self.unknown_field(action, name))?;
            if !json.is_null() {
                let value = self.convert(json, &field.ty, &path)?;
                context.fields.extend(own.map(|_| (known.clone(), value)));
            }
        }
        let is_given = |name: &SmolStr| context.fields.iter().any(|(given, _)| given == name);
        match action.team_fields.iter().find(|(name, field)| field.is_required && !is_given(name)) {
            Some((name, _)) => Err(ApiError::invalid(&format!("context.{name}"), "is required")),
            None => Ok(context),
        }
    }

    /// Sets a fact that callers pass. `false` if `name` is none.
    fn read_fact(
        &self,
        name: &str,
        json: &Json,
        context: &mut Context,
    ) -> Result<bool, InvalidValue> {
        let text = json.as_str().unwrap_or_default();
        let knows_domains = self.version() >= SchemaVersion::V0_2;
        match name {
            "from_domain" | "checks_domains" if !knows_domains => return Ok(false),
            "ip" | "from_domain" | "checks_domains" if json.is_null() => {}
            "ip" => context.ip = Some(parse_address(text)?),
            "from_domain" => context.from_domain = Some(text.parse()?),
            "checks_domains" => {
                let invalid = || InvalidValue("must be true or false".to_owned());
                context.checks_domains = json.as_bool().ok_or_else(invalid)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn unknown_field(&self, action: &Action, name: &str) -> ApiError {
        let problem = match self.is_engine_field(name) {
            true => "is set by the engine, not by the caller",
            false => "is not in the schema",
        };
        let accepted: Vec<&SmolStr> = action.caller_fields().map(|(name, _)| name).collect();
        ApiError::invalid_choice(&format!("context.{name}"), problem, &accepted)
    }
}
