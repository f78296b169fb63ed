//! An action of the schema: who may ask for it, on what, and in which context.

use smol_str::SmolStr;

use super::{
    Resource,
    cedar::{ActionType, Entity, Field, Fields, Type},
    facts::{Owner, Reads, SchemaVersion},
};

/// The action whose permits carry obligations. No caller can ask for it.
pub const OBLIGATIONS: &str = "obligations";

/// An action or action group of the schema.
#[derive(Debug)]
pub struct Action {
    pub name: SmolStr,
    /// Its position in the catalog, for tables that have a row for each action.
    pub index: usize,
    pub on_org: bool,
    pub on_key: bool,
    /// The types of services' own resources that it applies to.
    pub service_types: Vec<SmolStr>,
    pub resource_types: Vec<SmolStr>,
    pub by_key: bool,
    pub by_user: bool,
    pub entity: Entity,
    pub(super) context: Fields,
    caller_fields: Fields,
    /// Those among them that are no facts of the engine's.
    pub team_fields: Fields,
    /// The engine's facts that its context declares, those of `context.key` too.
    pub(super) facts: Reads,
    /// Its context has a fact that the engine has only for a change to a key.
    pub needs_change_facts: bool,
}

impl Action {
    pub(super) fn new(
        index: usize,
        declared: ActionType,
        version: SchemaVersion,
        is_service_type: impl Fn(&str) -> bool,
    ) -> Self {
        let ActionType { entity, principals, mut resources, context } = declared;
        let mut facts = declared_facts(Owner::Context, &context, version);
        if let Some(Field { ty: Type::Record(fields), .. }) = context.get("key") {
            facts = facts | declared_facts(Owner::NewKey, fields, version);
        }
        let mut caller_fields = context.clone();
        caller_fields.retain(|name, _| {
            Owner::Context.fact(name, version).is_none_or(|it| it.is_passed_by_caller)
        });
        let mut team_fields = context.clone();
        team_fields.retain(|name, _| Owner::Context.fact(name, version).is_none());
        resources.sort_unstable();
        let mut own = Owner::Context.facts().into_iter().filter(|(bit, _)| facts.has(*bit));
        Self {
            name: entity.id().into(),
            index,
            on_org: resources.contains(&"Org".into()),
            on_key: resources.contains(&"Key".into()),
            service_types: resources.iter().filter(|it| is_service_type(it)).cloned().collect(),
            by_key: principals.contains(&"Key".into()),
            by_user: principals.contains(&"User".into()),
            needs_change_facts: own.any(|(_, fact)| fact.actions.is_some()),
            entity,
            context,
            caller_fields,
            team_fields,
            resource_types: resources,
            facts,
        }
    }

    /// Whether a caller can ask for it: groups and the obligations action are not askable.
    pub fn is_askable(&self) -> bool {
        (self.on_org || self.on_key || !self.service_types.is_empty()) && self.name != OBLIGATIONS
    }

    pub fn applies_to(&self, resource: Resource<'_>) -> bool {
        match resource {
            Resource::Org(_) => self.on_org,
            Resource::Key(_) => self.on_key,
            Resource::Service(resource) => self.service_types.contains(&resource.entity_type),
        }
    }

    pub fn has_context_field(&self, name: &str) -> bool {
        self.context.contains_key(name)
    }

    /// The groups that it is in, directly or not, sorted.
    pub fn groups(&self) -> Vec<&str> {
        let mut groups: Vec<&str> = self.entity.ancestor_ids().collect();
        groups.sort_unstable();
        groups
    }

    /// The context fields that a calling service may pass.
    pub fn caller_fields(&self) -> impl Iterator<Item = (&SmolStr, &Field)> {
        self.caller_fields.iter()
    }
}

pub(super) fn declared_facts(owner: Owner, fields: &Fields, version: SchemaVersion) -> Reads {
    owner
        .facts_in(version)
        .into_iter()
        .filter(|(_, fact)| fields.contains_key(fact.name))
        .map(|it| it.0)
        .collect()
}
