//! The variables of a request: one for each fact that the engine knows.

use cedar_policy_symcc::{term::Term, term_type::TermType};

use super::{
    Shape,
    terms::{
        DATETIME, IPADDR, all, entity_type as type_named, fields, get, if_present, is_between,
        is_one_of, is_single_address, is_valid_time, record, var,
    },
};
use crate::{
    domain::RateLimit,
    policy::{
        Action,
        facts::{FactType, Owner, Signature},
    },
};

/// Far above any real count, and far enough below the largest number for a policy to add to it.
const MAX_COUNT: i64 = 1 << 50;

/// A key, user, organization or service's resource that takes part in the request.
#[derive(Debug, Clone)]
pub struct Party {
    path: &'static str,
    pub entity_type: &'static str,
    pub id: Term,
    /// A record of the engine's facts.
    pub attributes: Term,
}

impl Party {
    fn new(path: &'static str, entity_type: &'static str, id: Option<Term>) -> Self {
        let owner = Owner::ENTITIES.into_iter().find(|(name, _)| *name == entity_type);
        let attributes = match owner {
            Some((_, owner)) => variables(path, owner),
            None => record([("org", var(&format!("{path}.org"), type_named("Org")))]),
        };
        let id = id.unwrap_or_else(|| var(path, type_named(entity_type)));
        Self { path, entity_type, id, attributes }
    }

    pub fn get(&self, name: &str) -> Term {
        get(&self.attributes, name)
    }

    /// One of the team's attributes. `declared` is an optional type.
    pub fn team_attribute(&self, name: &str, declared: &TermType) -> Term {
        var(&self.path_of(name), declared.clone())
    }

    pub fn path_of(&self, attribute: &str) -> String {
        format!("{}.attributes.{attribute}", self.path)
    }
}

/// A record with a variable for each fact of `owner`.
fn variables(path: &str, owner: Owner) -> Term {
    record(owner.facts().into_iter().map(|(_, fact)| {
        let path = format!("{path}.{}", fact.name);
        let ty = match fact.ty {
            FactType::NewKey => return (fact.name, variables(&path, Owner::NewKey)),
            FactType::Record(owner) => variables(&path, owner).type_of(),
            FactType::Bool => TermType::Bool,
            FactType::Count => Term::from(0).type_of(),
            FactType::Text => TermType::String,
            FactType::Time => DATETIME,
            FactType::Address => IPADDR,
            FactType::Ranges => TermType::set_of(IPADDR),
            FactType::Texts => TermType::set_of(TermType::String),
            FactType::Actions => TermType::set_of(type_named("Action")),
            FactType::Entity(name) => type_named(name),
        };
        (fact.name, var(&path, if fact.is_optional { TermType::option_of(ty) } else { ty }))
    }))
}

/// That the facts of `owner` in the record `values` are ones that the engine can hold.
pub fn are_possible(values: &Term, owner: Owner) -> Term {
    all(owner.facts().into_iter().map(|(_, fact)| {
        if_present(&get(values, fact.name), |value| match fact.ty {
            FactType::NewKey => are_possible(value, Owner::NewKey),
            FactType::Record(Owner::RateLimit) => {
                all(RateLimit::BOUNDS.map(|(name, most)| is_between(&get(value, name), 1, most)))
            }
            FactType::Record(owner) => are_possible(value, owner),
            FactType::Count => is_between(value, 0, MAX_COUNT),
            FactType::Time => is_valid_time(value),
            FactType::Address => is_single_address(value),
            FactType::Entity(name) => {
                FactType::values_of(name).map_or(true.into(), |ids| is_one_of(value, ids))
            }
            FactType::Bool
            | FactType::Text
            | FactType::Ranges
            | FactType::Texts
            | FactType::Actions => true.into(),
        })
    }))
}

/// The facts of `owner` in the record `values` that a description states.
pub fn stated(values: &Term, owner: Owner) -> Vec<(&'static str, Term)> {
    let facts = owner.facts().into_iter().filter(|(_, fact)| !fact.is_derived);
    let value = |fact: &Signature| match fact.ty {
        FactType::NewKey => record(stated(&get(values, fact.name), Owner::NewKey)),
        _ => get(values, fact.name),
    };
    facts.map(|(_, fact)| (fact.name, value(fact))).collect()
}

/// The names of the variables depend on no schema, so formulas from two sets can be combined.
#[derive(Debug, Clone)]
pub struct Variables {
    pub shape: Shape,
    pub principal: Party,
    /// The resource, if it is a key.
    pub key: Option<Party>,
    /// The resource, if it is a service's own.
    pub service_resource: Option<Party>,
    pub own_org: Party,
    /// The resource, or its owner.
    pub resource_org: Party,
    pub target: Party,
    /// A record of the context fields that the engine fills in or reads in its own way.
    pub context: Term,
}

impl Variables {
    pub fn new(shape: Shape) -> Self {
        let principal = Party::new("principal", shape.principal_type(), None);
        let resource = Party::new("resource", shape.resource_type, None);
        let owner = if shape.on_org() { resource.id.clone() } else { resource.get("org") };
        let context = variables("context", Owner::Context);
        Self {
            shape,
            own_org: Party::new("principal.org", "Org", Some(principal.get("org"))),
            resource_org: Party::new("resource.org", "Org", Some(owner)),
            target: Party::new("context.target", "Org", Some(get(&context, "target"))),
            principal,
            key: shape.on_key().then(|| resource.clone()),
            service_resource: (!shape.on_key() && !shape.on_org()).then_some(resource),
            context,
        }
    }

    /// Those that lie in an organization.
    pub fn members(&self) -> impl Iterator<Item = &Party> {
        [&self.principal].into_iter().chain(&self.key).chain(&self.service_resource)
    }

    pub fn parties(&self) -> impl Iterator<Item = &Party> {
        self.members().chain(self.orgs())
    }

    pub fn orgs(&self) -> [&Party; 3] {
        [&self.own_org, &self.resource_org, &self.target]
    }

    pub fn keys(&self) -> impl Iterator<Item = &Party> {
        self.shape.by_key.then_some(&self.principal).into_iter().chain(&self.key)
    }

    pub fn resource(&self) -> &Party {
        self.key.as_ref().or(self.service_resource.as_ref()).unwrap_or(&self.resource_org)
    }

    /// The same request, but on the principal's own organization.
    pub fn on_own_org(&self) -> Self {
        let shape = Shape { resource_type: "Org", ..self.shape };
        let context = fields(&self.context).chain([("resource_within_caller_ips", true.into())]);
        let (resource_org, context) = (self.own_org.clone(), record(context));
        Self { shape, key: None, service_resource: None, resource_org, context, ..self.clone() }
    }
}

/// A context field that a caller passes. It is always optional: a caller can leave anything out.
pub fn caller_field(name: &str, declared: &TermType) -> Term {
    let optional = match declared {
        TermType::Option { .. } => declared.clone(),
        _ => TermType::option_of(declared.clone()),
    };
    var(&format!("passed.{name}"), optional)
}

/// The team's own fields among those of `action`'s `context`, with their declared types.
pub fn caller_fields<'a>(action: &Action, context: &'a TermType) -> Vec<(&'a str, &'a TermType)> {
    let TermType::Record { rty } = context else { return Vec::new() };
    let fields = rty.iter().map(|(name, ty)| (name.as_str(), ty));
    fields.filter(|(name, _)| action.team_fields.contains_key(*name)).collect()
}

/// Stands for the action asked for where a policy looks for it in a set, so that one formula serves
/// every action. [`Solver::narrow`](super::Solver::narrow) says which it is where that matters.
pub fn asked_action() -> Term {
    var("action", type_named("Action"))
}
