//! What the schema and the plans file declare: actions, context fields and plans.

use std::{collections::BTreeMap, sync::Arc};

use cedar_policy::Schema;
use cedar_policy_core::{
    ast::{self, EntityUID},
    validator::{
        ValidatorActionId, ValidatorSchema,
        types::{AttributeType, Type},
    },
};
use foldhash::HashMap;
use smol_str::SmolStr;

use super::{
    Problem, Problems, SourceFile,
    limits::{MAX_ACTIONS, check_schema_text},
    plans::{max_keys, named_entities, read_plans},
    reads::Reads,
    values::{self, TYPES},
};
use crate::domain::ApiError;

/// The action whose permits carry obligations. No caller can ask for it.
pub const OBLIGATIONS: &str = "obligations";
/// Context fields that the engine fills in and a caller may not.
pub const ENGINE_FIELDS: [&str; 7] =
    ["now", "ip_listed", "resource_within_caller_ips", "key", "key_count", "target", "target_role"];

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
    pub(super) entity: Arc<ast::Entity>,
    pub(super) context: BTreeMap<SmolStr, AttributeType>,
    /// Its context asks for [`ChangeFacts`](super::ChangeFacts).
    pub needs_change_facts: bool,
}

impl Action {
    fn new(index: usize, declared: &ValidatorActionId, entity: Arc<ast::Entity>) -> Self {
        let context: BTreeMap<_, _> = match declared.context() {
            Some(Type::Record { attrs, .. }) => {
                attrs.iter().map(|(name, field)| (name.clone(), field.clone())).collect()
            }
            _ => BTreeMap::new(),
        };
        Self {
            name: declared.name().eid().clone().into_smolstr(),
            index,
            on_org: declared.is_applicable_resource_type(&TYPES.org),
            on_key: declared.is_applicable_resource_type(&TYPES.key),
            by_key: declared.is_applicable_principal_type(&TYPES.key),
            by_user: declared.is_applicable_principal_type(&TYPES.user),
            needs_change_facts: ["key", "key_count", "target", "target_role"]
                .iter()
                .any(|field| context.contains_key(*field)),
            entity,
            context,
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
        let mut groups: Vec<&str> =
            self.entity.ancestors().map(|group| group.eid().as_ref()).collect();
        groups.sort_unstable();
        groups
    }

    pub fn uid(&self) -> &EntityUID {
        self.entity.uid()
    }

    /// The context fields that a calling service may pass.
    pub fn caller_fields(&self) -> impl Iterator<Item = (&SmolStr, &AttributeType)> {
        self.context.iter().filter(|(name, _)| !ENGINE_FIELDS.contains(&name.as_str()))
    }
}

#[derive(Debug)]
pub struct Catalog {
    schema: Schema,
    /// Sorted by name; groups included.
    actions: Vec<Action>,
    by_name: HashMap<SmolStr, usize>,
    plans: BTreeMap<SmolStr, Arc<ast::Entity>>,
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
        let core: &ValidatorSchema = schema.as_ref();
        let mut entities: Vec<&ast::Entity> = entities.iter().map(AsRef::as_ref).collect();
        if entities.len() > MAX_ACTIONS {
            let message = format!("has more than the limit of {MAX_ACTIONS} actions");
            return Err(Problem::new(file, message).into());
        }
        entities.sort_by_key(|entity| entity.uid().eid());
        let mut actions = Vec::new();
        for entity in entities {
            let declared = core
                .get_action_id(entity.uid())
                .filter(|_| *entity.uid().entity_type() == TYPES.action);
            let declared = declared.ok_or_else(|| {
                Problem::new(
                    file,
                    format!("{} is in a namespace; the schema must have none", entity.uid()),
                )
            })?;
            actions.push(Action::new(actions.len(), declared, Arc::new(entity.clone())));
        }
        let by_name = actions.iter().map(|action| (action.name.clone(), action.index)).collect();
        Ok(Self { schema, actions, by_name, plans: BTreeMap::new(), plan_facts: None })
    }

    pub(super) fn load_plans(&mut self, file: &SourceFile) -> Result<(), Problems> {
        self.plans = read_plans(file, &self.schema)?;
        let names = self.plans.values().flat_map(|plan| plan.attrs()).map(|(name, _)| name);
        let facts = names.fold(Reads::named("max_keys"), |facts, name| facts | Reads::named(name));
        let is_flat = |plan: &Arc<ast::Entity>| {
            plan.ancestors().next().is_none() && plan.tags().next().is_none()
        };
        self.plan_facts = self.plans.values().all(is_flat).then_some(facts);
        Ok(())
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
        max_keys(&self.plan_entity(plan))
    }

    pub fn plan_entities(&self) -> impl Iterator<Item = &Arc<ast::Entity>> {
        self.plans.values()
    }

    /// The entities that plans have among their attributes, tags and parents.
    pub(super) fn named_by_plans(&self) -> impl Iterator<Item = &EntityUID> {
        self.plans.values().flat_map(|plan| named_entities(plan))
    }

    /// Whether rules that read `reads` could tell if the plans' entities were left out.
    pub(super) fn shows_plans(&self, reads: Reads) -> bool {
        self.plan_facts.is_none_or(|facts| reads.has(facts))
    }

    pub(super) fn plan_entity(&self, name: &str) -> Arc<ast::Entity> {
        self.plans.get(name).cloned().unwrap_or_else(|| {
            let attributes = Self::UNDEFINED_PLAN.map(|(name, value)| (name, value.into()));
            values::entity(values::uid(&TYPES.plan, name), None, attributes.into())
        })
    }
}
