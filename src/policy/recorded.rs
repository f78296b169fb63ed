//! A request as the decision log keeps it: all that any policy could read of it, by the names that
//! policies use. What is absent or empty is left out, and so is a required fact that is false.

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Map, Value, value::RawValue};

use super::{
    Context, PrincipalFacts, Resource, Route,
    facts::{CONTEXT, FactValue, KEY, KEY_SETTINGS, ORG, SESSION, Table, USER},
};
use crate::domain::{Attributes, KeyFacts, OrgFacts};

/// A line has these beside the facts, or among what the service passed.
const KEPT_ELSEWHERE: [&str; 4] = ["now", "ip", "asked_by", "from_domain"];

#[derive(Debug, Clone, Copy)]
pub struct Recorded<'a> {
    pub principal: PrincipalFacts<'a>,
    /// What [`principal_json`] gave for it, if that was kept.
    pub principal_json: Option<&'a RawValue>,
    /// `None` for the principal's own organization.
    pub resource: Option<Resource<'a>>,
    /// The resource stands in for one that does not exist.
    pub is_missing: bool,
    pub context: &'a Context,
    /// The fields that a service gave. `None` for a call of the key API.
    pub passed: Option<&'a Map<String, Value>>,
    pub route: Option<&'a Route>,
}

pub fn principal_json(principal: PrincipalFacts<'_>) -> Option<Box<RawValue>> {
    serde_json::value::to_raw_value(&Part::of_principal(principal)).ok()
}

impl Serialize for Recorded<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        let principal = Part::of_principal(self.principal);
        match self.principal_json {
            Some(json) => map.serialize_entry("principal", json)?,
            None => map.serialize_entry("principal", &principal)?,
        }
        if let Some(resource) = self.resource {
            map.serialize_entry("resource", &principal.with(Subject::Resource(resource)))?;
        }
        if self.is_missing {
            map.serialize_entry("is_missing", &true)?;
        }
        map.serialize_entry("context", &principal.with(Subject::Context(self.context)))?;
        if let Some(passed) = self.passed {
            map.serialize_entry("passed", passed)?;
        }
        if let Some(route) = self.route {
            map.serialize_entry("route", &format_args!("{} {}", route.method, route.path))?;
        }
        map.end()
    }
}

#[derive(Clone, Copy)]
enum Subject<'a> {
    Principal,
    Resource(Resource<'a>),
    Context(&'a Context),
    Value(FactValue<'a>),
}

#[derive(Clone, Copy)]
struct Part<'a> {
    principal: PrincipalFacts<'a>,
    subject: Subject<'a>,
}

impl<'a> Part<'a> {
    fn of_principal(principal: PrincipalFacts<'a>) -> Self {
        Self { principal, subject: Subject::Principal }
    }

    fn with(self, subject: Subject<'a>) -> Self {
        Self { subject, ..self }
    }

    fn org(self, org: &'a OrgFacts) -> Self {
        self.with(Subject::Resource(Resource::Org(org)))
    }

    fn facts<M: SerializeMap, T>(
        self,
        map: &mut M,
        table: &Table<T>,
        of: &'a T,
    ) -> Result<(), M::Error> {
        for fact in table.facts {
            let name = fact.signature.name;
            let is_stated = fact.set.is_some() || matches!(name, "key" | "session");
            if !is_stated || KEPT_ELSEWHERE.contains(&name) {
                continue;
            }
            match (fact.get)(of, self.principal, Resource::Org(self.principal.org())) {
                None => {}
                Some(FactValue::Bool(false)) if !fact.signature.is_optional => {}
                Some(FactValue::Ranges(list)) if list.is_empty() => {}
                Some(value) => map.serialize_entry(name, &self.with(Subject::Value(value)))?,
            }
        }
        Ok(())
    }

    fn key<M: SerializeMap>(self, map: &mut M, key: &'a KeyFacts) -> Result<(), M::Error> {
        identify(map, "Key", key.id.as_str(), &key.attributes)?;
        self.facts(map, &KEY, key)?;
        self.facts(map, &KEY_SETTINGS, &key.settings)?;
        map.serialize_entry("org", &self.org(&key.org))
    }
}

fn identify<M: SerializeMap>(
    map: &mut M,
    kind: &str,
    id: &str,
    attributes: &Attributes,
) -> Result<(), M::Error> {
    map.serialize_entry("type", kind)?;
    map.serialize_entry("id", id)?;
    if attributes.is_empty() { Ok(()) } else { map.serialize_entry("attributes", attributes) }
}

impl Serialize for Part<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = match self.subject {
            Subject::Value(FactValue::Bool(flag)) => return flag.serialize(serializer),
            Subject::Value(FactValue::Count(count)) => return count.serialize(serializer),
            Subject::Value(FactValue::Text(text)) => return text.serialize(serializer),
            Subject::Value(FactValue::Time(time)) => return time.serialize(serializer),
            Subject::Value(FactValue::Address(address)) => return address.serialize(serializer),
            Subject::Value(FactValue::Ranges(list)) => return list.serialize(serializer),
            Subject::Value(FactValue::RateLimit(limit)) => return limit.serialize(serializer),
            Subject::Value(FactValue::Texts(texts)) => return texts.serialize(serializer),
            Subject::Value(FactValue::Actions(list)) => {
                return list.entries().serialize(serializer);
            }
            _ => serializer.serialize_map(None)?,
        };
        match (self.subject, self.principal) {
            (Subject::Principal, PrincipalFacts::Key(key))
            | (Subject::Resource(Resource::Key(key)), _) => {
                self.key(&mut map, key)?;
            }
            (Subject::Principal, PrincipalFacts::User(user)) => {
                identify(&mut map, "User", user.id.as_str(), &user.attributes)?;
                self.facts(&mut map, &USER, user)?;
                map.serialize_entry("org", &self.org(&user.org))?;
            }
            (Subject::Resource(Resource::Org(org)), _) => {
                identify(&mut map, "Org", org.id.as_str(), &org.attributes)?;
                self.facts(&mut map, &ORG, org)?;
            }
            (Subject::Resource(Resource::Service(it)), _) => {
                identify(&mut map, &it.entity_type, &it.id, &it.attributes)?;
                map.serialize_entry("org", &self.org(&it.org))?;
            }
            (Subject::Context(context), _) => {
                self.facts(&mut map, &CONTEXT, context)?;
                if let Some(target) = &context.target {
                    map.serialize_entry("target", &self.org(target))?;
                }
            }
            (Subject::Value(FactValue::NewKey(key)), _) => {
                self.facts(&mut map, &KEY_SETTINGS, key)?
            }
            (Subject::Value(FactValue::Session(session)), _) => {
                self.facts(&mut map, &SESSION, session)?
            }
            (Subject::Value(_), _) => {}
        }
        map.end()
    }
}
