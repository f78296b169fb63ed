//! What the entities folder declares: actions, context fields, attributes, plans and data.

use std::collections::BTreeMap;

use cedar_policy::Schema;
use foldhash::HashMap;
use smol_str::SmolStr;

use super::{
    Action, Data, Problem, Problems, SourceFile, Sources,
    action::{OBLIGATIONS, declared_facts},
    cedar::{self, Entity, EntityType, Field, Fields, Type, Uid},
    data::read_rows,
    facts::{Owner, Reads, SchemaVersion},
    limits::{MAX_ACTIONS, check_schema_text},
    plans::{rate_limit_of, read_plans},
};
use crate::domain::{ApiError, RateLimit};

#[derive(Debug)]
pub struct Catalog {
    schema: Schema,
    version: SchemaVersion,
    /// Sorted by name; groups included.
    actions: Vec<Action>,
    by_name: HashMap<SmolStr, usize>,
    entity_types: BTreeMap<SmolStr, EntityType>,
    /// The engine's facts that the entity types declare.
    facts: Reads,
    /// The attributes that are the team's own, for `Org`, `Key`, `User` and services' resources.
    team_attributes: BTreeMap<SmolStr, Fields>,
    /// The context fields that are the team's own, each as the first action that has it declares it.
    context_fields: HashMap<SmolStr, Field>,
    /// The names that can hold the id of an organization, key or user.
    id_holders: Reads,
    data: Data,
    plans: BTreeMap<SmolStr, Entity>,
    rate_limits: HashMap<SmolStr, RateLimit>,
    /// The attributes of plans. `None` if a plan has parents or tags, which no name gives away.
    plan_facts: Option<Reads>,
}

impl Catalog {
    /// All that a plan has once it is no longer defined. Without it, it would read as having no limit.
    pub const UNDEFINED_PLAN: [(&str, i64); 1] = [("max_keys", 0)];

    /// A catalog with no plans or data yet.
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
        let version = SchemaVersion::of(&file.text);
        let in_org = entity_types.get("Org").map_or(&[][..], |org| &org.members);
        let is_service_type = |name: &str| {
            !["Key", "User", "Plan", "Org"].contains(&name) && in_org.iter().any(|it| it == name)
        };
        let actions: Vec<Action> = (0..)
            .zip(actions)
            .map(|(index, it)| Action::new(index, it, version, is_service_type))
            .collect();
        let by_name = actions.iter().map(|action| (action.name.clone(), action.index)).collect();
        let facts = Owner::ENTITIES.into_iter().filter_map(|(name, owner)| {
            Some(declared_facts(owner, &entity_types.get(name)?.attributes, version))
        });
        let team_attributes = team_attributes(&entity_types, &actions, version);
        let team_fields = actions.iter().map(|it| &it.team_fields).chain(team_attributes.values());
        let id_holders = (team_fields.flatten())
            .filter(|(_, field)| Owner::ENTITIES.iter().any(|(name, _)| field.ty.can_hold(name)))
            .map(|(name, _)| Reads::other(name));
        let context_fields = actions.iter().rev().filter(|it| it.is_askable());
        Ok(Self {
            context_fields: context_fields.flat_map(|it| it.team_fields.clone()).collect(),
            facts: facts.collect(),
            id_holders: id_holders.collect(),
            schema,
            version,
            actions,
            by_name,
            entity_types,
            team_attributes,
            data: Data::default(),
            plans: BTreeMap::new(),
            rate_limits: HashMap::default(),
            plan_facts: None,
        })
    }

    pub(super) fn load_entities(&mut self, sources: &Sources) -> Result<(), Problems> {
        let mut problems = Problems::default();
        let plans = problems
            .note(read_plans(&sources.plans, &self.schema, self.version))
            .unwrap_or_default();
        let rows = read_rows(&sources.data, self, &mut problems);
        problems.or(())?;
        // Together, since an entity's parent may be defined in another file.
        let all = cedar_policy::Entities::from_entities(plans.into_iter().chain(rows), None)
            .map_err(|error| {
                Problem::from_diagnostic(sources.data.first().unwrap_or(&sources.plans), &error)
            })?;
        let (plans, rows): (Vec<_>, Vec<_>) =
            all.iter().map(Entity::from).partition(|it| it.uid().entity_type() == "Plan");
        self.plans = plans.into_iter().map(|plan| (plan.id().into(), plan)).collect();
        let limited =
            |(name, plan): (&SmolStr, _)| Some((name.clone(), rate_limit_of(plan).ok()??));
        self.rate_limits = self.plans.iter().filter_map(limited).collect();
        self.data = Data::new(rows);
        let names = self.plans.values().flat_map(Entity::attribute_names).chain(["max_keys"]);
        let is_flat = |plan: &Entity| plan.ancestors().next().is_none() && !plan.has_tags();
        self.plan_facts =
            self.plans.values().all(is_flat).then(|| names.map(Reads::other).collect());
        Ok(())
    }

    pub fn entity_types(&self) -> &BTreeMap<SmolStr, EntityType> {
        &self.entity_types
    }

    pub fn version(&self) -> SchemaVersion {
        self.version
    }

    pub fn data(&self) -> &Data {
        &self.data
    }

    /// The attributes of this type that are not the engine's. Only parties to a request have any.
    pub fn team_attributes(&self, entity_type: &str) -> &Fields {
        static NONE: Fields = Fields::new();
        self.team_attributes.get(entity_type).unwrap_or(&NONE)
    }

    /// Whether services describe resources of this type in their checks.
    pub fn is_service_type(&self, name: &str) -> bool {
        self.team_attributes.contains_key(name) && !["Org", "Key", "User"].contains(&name)
    }

    /// Whether rules that read `reads` could compare an id with one in an attribute or field.
    pub fn shows_ids(&self, reads: Reads) -> bool {
        reads.has(self.id_holders)
    }

    pub(super) fn declared_facts(&self) -> Reads {
        self.facts
    }

    pub(super) fn context_field(&self, name: &str) -> Option<(&SmolStr, &Field)> {
        self.context_fields.get_key_value(name)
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

    pub fn actions_and_groups(&self) -> &[Action] {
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

    /// What a plan gives each key. In a schema from 0.1, the name is the team's own.
    pub fn rate_limit(&self, plan: &str) -> Option<RateLimit> {
        self.rate_limits.get(plan).copied().filter(|_| self.version >= SchemaVersion::V0_2)
    }

    pub(super) fn idle_rate_limits(&self) -> Option<Problem> {
        (self.version < SchemaVersion::V0_2 && !self.rate_limits.is_empty()).then(|| {
            let help =
                format!("it is only under a schema that has `{}`", SchemaVersion::DECLARATION);
            Problem::unreadable("plans.json", "a plan's rate_limit is not enforced").with_help(help)
        })
    }

    pub fn plan_entities(&self) -> impl Iterator<Item = &Entity> {
        self.plans.values()
    }

    /// The entities that plans and data have among their attributes, tags and parents.
    pub fn named_by_entities(&self) -> impl Iterator<Item = Uid> {
        self.plans.values().chain(self.data.rows()).flat_map(Entity::references)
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

fn team_attributes(
    entity_types: &BTreeMap<SmolStr, EntityType>,
    actions: &[Action],
    version: SchemaVersion,
) -> BTreeMap<SmolStr, Fields> {
    let stored = Owner::ENTITIES.into_iter().map(|(name, owner)| (name, Some(owner)));
    let described = actions.iter().flat_map(|it| &it.service_types).map(|it| (it.as_str(), None));
    let attributes = stored.chain(described).filter_map(|(entity_type, owner)| {
        let mut fields = entity_types.get(entity_type)?.attributes.clone();
        fields.retain(|name, field| match owner {
            Some(owner) => owner.fact(name, version).is_none(),
            None => name != "org" || field.ty != Type::Entity("Org".into(), None),
        });
        Some((entity_type.into(), fields))
    });
    attributes.collect()
}
