//! The variables of a request: one for each fact that the engine knows.

use cedar_policy_symcc::{term::Term, term_type::TermType};

use super::terms::{
    DATETIME, IPADDR, all, entity_type, fields, get, if_present, is_between, is_one_of,
    is_single_address, is_valid_time, record, var,
};
use crate::policy::{
    Action,
    facts::{FactType, Owner, Signature, is_engine_field},
};

/// Far above any real count, and far enough below the largest number for a policy to add to it.
const MAX_COUNT: i64 = 1 << 50;

/// The kinds of principal and resource in a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    pub by_key: bool,
    pub on_key: bool,
}

impl Shape {
    pub fn all() -> impl Iterator<Item = Self> {
        [true, false]
            .into_iter()
            .flat_map(|by_key| [false, true].map(|on_key| Self { by_key, on_key }))
    }

    pub fn all_of(action: &Action) -> impl Iterator<Item = Self> {
        Self::all().filter(|shape| shape.suits(action))
    }

    pub fn suits(self, action: &Action) -> bool {
        (if self.by_key { action.by_key } else { action.by_user })
            && (if self.on_key { action.on_key } else { action.on_org })
    }

    pub fn principal(self) -> Owner {
        if self.by_key { Owner::Key } else { Owner::User }
    }

    pub fn principal_type(self) -> &'static str {
        if self.by_key { "Key" } else { "User" }
    }

    pub fn resource_type(self) -> &'static str {
        if self.on_key { "Key" } else { "Org" }
    }
}

/// A key, user or organization that takes part in the request.
#[derive(Debug, Clone)]
pub struct Party {
    pub id: Term,
    /// A record, as the engine builds it.
    pub attributes: Term,
}

impl Party {
    fn new(path: &str, owner: Owner, id: Term) -> Self {
        Self { id, attributes: variables(path, owner) }
    }

    pub fn get(&self, name: &str) -> Term {
        get(&self.attributes, name)
    }
}

/// A record with a variable for each fact of `owner`.
fn variables(path: &str, owner: Owner) -> Term {
    record(owner.facts().into_iter().map(|(_, fact)| {
        let path = format!("{path}.{}", fact.name);
        let ty = match fact.ty {
            FactType::NewKey => return (fact.name, variables(&path, Owner::NewKey)),
            FactType::Bool => TermType::Bool,
            FactType::Count => Term::from(0).type_of(),
            FactType::Text => TermType::String,
            FactType::Time => DATETIME,
            FactType::Address => IPADDR,
            FactType::Ranges => TermType::set_of(IPADDR),
            FactType::Entity(name) => entity_type(name),
        };
        (fact.name, var(&path, if fact.is_optional { TermType::option_of(ty) } else { ty }))
    }))
}

/// That the facts of `owner` in the record `values` are ones that the engine can hold.
pub fn are_possible(values: &Term, owner: Owner) -> Term {
    all(owner.facts().into_iter().map(|(_, fact)| {
        if_present(&get(values, fact.name), |value| match fact.ty {
            FactType::NewKey => are_possible(value, Owner::NewKey),
            FactType::Count => is_between(value, 0, MAX_COUNT),
            FactType::Time => is_valid_time(value),
            FactType::Address => is_single_address(value),
            FactType::Entity(name) => {
                FactType::values_of(name).map_or(true.into(), |ids| is_one_of(value, ids))
            }
            FactType::Bool | FactType::Text | FactType::Ranges => true.into(),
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
    pub own_org: Party,
    /// The resource, or its owner.
    pub resource_org: Party,
    pub target: Party,
    /// A record of the context fields that the engine fills in, and `ip`.
    pub context: Term,
}

impl Variables {
    pub fn new(shape: Shape) -> Self {
        let party = |path, owner, name| Party::new(path, owner, var(path, entity_type(name)));
        let principal = party("principal", shape.principal(), shape.principal_type());
        let key = shape.on_key.then(|| party("resource", Owner::Key, "Key"));
        let owner =
            key.as_ref().map_or_else(|| var("resource", entity_type("Org")), |key| key.get("org"));
        let context = variables("context", Owner::Context);
        Self {
            shape,
            own_org: Party::new("principal.org", Owner::Org, principal.get("org")),
            resource_org: Party::new("resource.org", Owner::Org, owner),
            target: Party::new("context.target", Owner::Org, get(&context, "target")),
            principal,
            key,
            context,
        }
    }

    pub fn orgs(&self) -> [&Party; 3] {
        [&self.own_org, &self.resource_org, &self.target]
    }

    pub fn keys(&self) -> impl Iterator<Item = &Party> {
        self.shape.by_key.then_some(&self.principal).into_iter().chain(&self.key)
    }

    pub fn resource(&self) -> &Party {
        self.key.as_ref().unwrap_or(&self.resource_org)
    }

    /// The same request, but on the principal's own organization.
    pub fn on_own_org(&self) -> Self {
        let shape = Shape { on_key: false, ..self.shape };
        let context = fields(&self.context).chain([("resource_within_caller_ips", true.into())]);
        let (resource_org, context) = (self.own_org.clone(), record(context));
        Self { shape, key: None, resource_org, context, ..self.clone() }
    }
}

/// A context field that a caller passes. It is always optional: a caller can leave anything out.
pub fn caller_field(name: &str, declared: &TermType) -> Term {
    let optional = match declared {
        TermType::Option { .. } => declared.clone(),
        _ => TermType::option_of(declared.clone()),
    };
    var(&format!("context.{name}"), optional)
}

/// The fields of a context type that only a caller can fill in, with their declared types.
pub fn caller_fields(context: &TermType) -> Vec<(&str, &TermType)> {
    let TermType::Record { rty } = context else { return Vec::new() };
    let fields = rty.iter().map(|(name, ty)| (name.as_str(), ty));
    fields.filter(|(name, _)| *name != "ip" && !is_engine_field(name)).collect()
}
