//! The variables of a request: one for each fact that the engine knows.

use cedar_policy_symcc::{term::Term, term_type::TermType};

use super::terms::{DATETIME, IPADDR, entity_type, fields, get, record, var};
use crate::policy::Action;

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
    fn org(name: &str, id: Term) -> Self {
        let field = |field, ty| (field, var(&format!("{name}.{field}"), ty));
        let attributes = record([
            field("name", TermType::String),
            field("plan", entity_type("Plan")),
            field("suspended", TermType::Bool),
        ]);
        Self { id, attributes }
    }

    fn key(name: &str) -> Self {
        let field = |field, ty| (field, var(&format!("{name}.{field}"), ty));
        let own = [
            field("org", entity_type("Org")),
            field("name", TermType::String),
            field("created_at", DATETIME),
        ];
        Self {
            id: var(name, entity_type("Key")),
            attributes: record(own.into_iter().chain(settings(name))),
        }
    }

    fn user(name: &str) -> Self {
        let field = |field, ty| (field, var(&format!("{name}.{field}"), ty));
        let attributes = record([
            field("org", entity_type("Org")),
            field("email", TermType::String),
            field("role", TermType::option_of(entity_type("Role"))),
        ]);
        Self { id: var(name, entity_type("User")), attributes }
    }

    pub fn get(&self, name: &str) -> Term {
        get(&self.attributes, name)
    }
}

fn settings(name: &str) -> [(&'static str, Term); 4] {
    let field = |field, ty| (field, var(&format!("{name}.{field}"), ty));
    [
        field("scope", entity_type("Scope")),
        field("mode", entity_type("Mode")),
        field("expires_at", TermType::option_of(DATETIME)),
        field("allowed_ips", TermType::set_of(IPADDR)),
    ]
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
        let principal =
            if shape.by_key { Party::key("principal") } else { Party::user("principal") };
        let key = shape.on_key.then(|| Party::key("resource"));
        let owner =
            key.as_ref().map_or_else(|| var("resource", entity_type("Org")), |key| key.get("org"));
        let field = |field, ty| (field, var(&format!("context.{field}"), ty));
        let within = ("within_caller_ips", var("context.key.within_caller_ips", TermType::Bool));
        let context = record([
            field("now", DATETIME),
            field("ip", TermType::option_of(IPADDR)),
            field("ip_listed", TermType::Bool),
            field("resource_within_caller_ips", TermType::Bool),
            ("key", record(settings("context.key").into_iter().chain([within]))),
            field("key_count", Term::from(0).type_of()),
            field("target", entity_type("Org")),
            field("target_role", TermType::option_of(entity_type("Role"))),
        ]);
        Self {
            shape,
            own_org: Party::org("principal.org", principal.get("org")),
            resource_org: Party::org("resource.org", owner),
            target: Party::org("context.target", get(&context, "target")),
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
    fields
        .filter(|(name, _)| *name != "ip" && !crate::policy::ENGINE_FIELDS.contains(name))
        .collect()
}
