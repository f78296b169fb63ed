//! What the schema and the plans file declare: actions, context fields and plans.

use std::collections::BTreeMap;

use cedar_policy::Schema;
use foldhash::HashMap;
use smol_str::SmolStr;

use super::{
    Problem, Problems, SourceFile,
    cedar::{self, ActionType, Entity, EntityType, Field, Fields, Type, Uid},
    facts::{self, Owner, Reads},
    limits::{MAX_ACTIONS, check_schema_text},
    plans::read_plans,
};
use crate::domain::ApiError;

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
    pub by_key: bool,
    pub by_user: bool,
    pub entity: Entity,
    pub(super) context: Fields,
    caller_fields: Fields,
    /// The engine's facts that its context declares, those of `context.key` too.
    pub(super) facts: Reads,
    /// Its context has a fact that the engine has only for a change to a key.
    pub needs_change_facts: bool,
}

impl Action {
    fn new(index: usize, declared: ActionType) -> Self {
        let ActionType { entity, principals, resources, context } = declared;
        let mut facts = declared_facts(Owner::Context, &context);
        if let Some(Field { ty: Type::Record(fields), .. }) = context.get("key") {
            facts = facts | declared_facts(Owner::NewKey, fields);
        }
        let mut caller_fields = context.clone();
        caller_fields.retain(|name, _| !facts::is_engine_field(name));
        let mut own = Owner::Context.facts().into_iter().filter(|(bit, _)| facts.has(*bit));
        Self {
            name: entity.id().into(),
            index,
            on_org: resources.contains(&"Org".into()),
            on_key: resources.contains(&"Key".into()),
            by_key: principals.contains(&"Key".into()),
            by_user: principals.contains(&"User".into()),
            needs_change_facts: own.any(|(_, fact)| fact.actions.is_some()),
            entity,
            context,
            caller_fields,
            facts,
        }
    }

    /// Whether a caller can ask for it: groups and the obligations action are not askable.
    pub fn is_askable(&self) -> bool {
        (self.on_org || self.on_key) && self.name != OBLIGATIONS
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

fn declared_facts(owner: Owner, fields: &Fields) -> Reads {
    owner
        .facts()
        .into_iter()
        .filter(|(_, fact)| fields.contains_key(fact.name))
        .map(|it| it.0)
        .collect()
}

#[derive(Debug)]
pub struct Catalog {
    schema: Schema,
    /// Sorted by name; groups included.
    actions: Vec<Action>,
    by_name: HashMap<SmolStr, usize>,
    entity_types: BTreeMap<SmolStr, EntityType>,
    /// The engine's facts that the entity types declare.
    facts: Reads,
    plans: BTreeMap<SmolStr, Entity>,
    /// The attributes of plans. `None` if a plan has parents or tags, which no name gives away.
    plan_facts: Option<Reads>,
}

impl Catalog {
    /// All that a plan has once it is no longer defined. Without it, it would read as having no limit.
    pub const UNDEFINED_PLAN: [(&str, i64); 1] = [("max_keys", 0)];

    /// A catalog with no plans yet.
    pub(super) fn parse(file: &SourceFile) -> Result<Self, Problems> {
        check_schema_text(file)?;
        let (schema, _warnings) = Schema::from_cedarschema_str(&file.text)
            .map_err(|error| Problem::from_diagnostic(file, &error))?;
        let entities =
            schema.action_entities().map_err(|error| Problem::from_diagnostic(file, &error))?;
        if entities.len() > MAX_ACTIONS {
            let message = format!("has more than the limit of {MAX_ACTIONS} actions");
            return Err(Problem::new(file, message).into());
        }
        let (entity_types, mut actions) = cedar::declarations(&schema, &entities);
        actions.sort_by(|a, b| a.entity.id().cmp(b.entity.id()));
        if let Some(uid) =
            actions.iter().map(|it| it.entity.uid()).find(|it| it.entity_type() != "Action")
        {
            let message = format!("{uid} is in a namespace; the schema must have none");
            return Err(Problem::new(file, message).into());
        }
        let actions: Vec<Action> =
            (0..).zip(actions).map(|(index, it)| Action::new(index, it)).collect();
        let by_name = actions.iter().map(|action| (action.name.clone(), action.index)).collect();
        let facts = Owner::ENTITIES.into_iter().filter_map(|(name, owner)| {
            Some(declared_facts(owner, &entity_types.get(name)?.attributes))
        });
        let (facts, plans) = (facts.collect(), BTreeMap::new());
        Ok(Self { schema, actions, by_name, entity_types, facts, plans, plan_facts: None })
    }

    pub(super) fn load_plans(&mut self, file: &SourceFile) -> Result<(), Problems> {
        self.plans = read_plans(file, &self.schema)?;
        let names = self.plans.values().flat_map(Entity::attribute_names).chain(["max_keys"]);
        let is_flat = |plan: &Entity| plan.ancestors().next().is_none() && !plan.has_tags();
        self.plan_facts =
            self.plans.values().all(is_flat).then(|| names.map(Reads::other).collect());
        Ok(())
    }

    pub fn entity_types(&self) -> &BTreeMap<SmolStr, EntityType> {
        &self.entity_types
    }

    pub(super) fn declared_facts(&self) -> Reads {
        self.facts
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The actions that a caller can ask for, sorted by name.
    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        self.actions.iter().filter(|action| action.is_askable())
    }

    pub fn action(&self, name: &str) -> Option<&Action> {
        self.action_or_group(name).filter(|action| action.is_askable())
    }

    /// As [`Self::action`], with the 422 for a name that is not one.
    pub fn require_action(&self, name: &str) -> Result<&Action, ApiError> {
        self.action(name).ok_or_else(|| {
            let accepted: Vec<&str> = self.actions().map(|action| action.name.as_str()).collect();
            ApiError::invalid_choice("action", "is not in the schema", &accepted)
        })
    }

    /// The action whose permits carry obligations.
    pub fn obligations(&self) -> Option<&Action> {
        self.action_or_group(OBLIGATIONS)
    }

    pub(super) fn actions_and_groups(&self) -> &[Action] {
        &self.actions
    }

    pub fn action_or_group(&self, name: &str) -> Option<&Action> {
        self.actions.get(*self.by_name.get(name)?)
    }

    pub fn plan_names(&self) -> impl Iterator<Item = &str> {
        self.plans.keys().map(SmolStr::as_str)
    }

    /// The 422 for a plan that is not defined.
    pub fn require_plan(&self, name: &str) -> Result<(), ApiError> {
        if self.plans.contains_key(name) {
            return Ok(());
        }
        Err(ApiError::invalid_choice(
            "plan",
            "is not a known plan",
            &self.plan_names().collect::<Vec<_>>(),
        ))
    }

    /// A plan's `max_keys`, for display; `None` is no limit. The policies enforce it.
    pub fn key_limit(&self, plan: &str) -> Option<i64> {
        self.plan_entity(plan).number("max_keys")
    }

    pub fn plan_entities(&self) -> impl Iterator<Item = &Entity> {
        self.plans.values()
    }

    /// The entities that plans have among their attributes, tags and parents.
    pub(super) fn named_by_plans(&self) -> impl Iterator<Item = Uid> {
        self.plans.values().flat_map(Entity::references)
    }

    /// Whether rules that read `reads` could tell if the plans' entities were left out.
    pub(super) fn shows_plans(&self, reads: Reads) -> bool {
        self.plan_facts.is_none_or(|facts| reads.has(facts))
    }

    pub(super) fn plan_entity(&self, name: &str) -> Entity {
        self.plans.get(name).cloned().unwrap_or_else(|| {
            let attributes = Self::UNDEFINED_PLAN.map(|(name, value)| (name.into(), value.into()));
            Entity::new(Uid::new("Plan", name), None, attributes.into())
        })
    }
}
