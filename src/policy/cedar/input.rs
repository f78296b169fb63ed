//! Evaluates conditions, one at a time.

use std::{cell::Cell, sync::Arc};

use cedar_policy_core::{
    ast::{self, EntityUIDEntry, Literal, PartialValue, SlotEnv, ValueKind},
    entities::{Entities, NoEntitiesSchema, TCComputation},
    evaluator::Evaluator,
    extensions::Extensions,
};
use smol_str::SmolStr;

use super::{BadValue, Condition, Entity, Uid, Value};

const STACK_RESERVE: usize = 160 << 10;
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 96 << 10 } else { 8 << 10 };

/// An attribute that an entity has, with a value that does not fit the schema.
pub type Misfit = (Uid, SmolStr);

/// All that Cedar sees of a request but its action.
pub struct Input {
    entities: Entities,
    misfits: Vec<Misfit>,
    /// The same entities, with each misfit present but of unknown value.
    with_misfits: Option<Entities>,
    has_read_misfit: Cell<bool>,
    principal: Uid,
    resource: Uid,
    context: ast::Context,
}

impl Input {
    /// Of two entities with one id, the first counts.
    pub fn new(
        [principal, resource]: [Uid; 2],
        context: Vec<(SmolStr, Value)>,
        entities: Vec<Entity>,
        misfits: Vec<Misfit>,
    ) -> Result<Self, BadValue> {
        let mut distinct: Vec<Arc<ast::Entity>> = Vec::with_capacity(entities.len());
        for Entity(entity) in entities {
            let uid = entity.uid();
            // The ids are quicker to compare than the types, and mostly differ.
            if !distinct.iter().any(|known| known.uid().eid() == uid.eid() && known.uid() == uid) {
                distinct.push(entity);
            }
        }
        let with_misfits = (!misfits.is_empty())
            .then(|| collect(distinct.iter().map(|it| with_unknowns(it, &misfits)).collect()));
        let context = context.into_iter().map(|(name, value)| (name, value.0)).collect();
        Ok(Self {
            with_misfits: with_misfits.transpose()?,
            entities: collect(distinct)?,
            misfits,
            has_read_misfit: Cell::new(false),
            principal,
            resource,
            context: ast::Context::Value(Arc::new(context)),
        })
    }

    /// A function that tells whether a condition holds for `action`, or why it fails to evaluate.
    ///
    /// It fails if it gets the value of a misfit, or if the presence of one changes its result.
    pub fn evaluator(&self, action: &Entity) -> impl Fn(&Condition) -> Result<bool, BadValue> {
        let value_of = self.calculator(action);
        move |condition| match value_of(condition)?.0.value {
            ValueKind::Lit(Literal::Bool(holds)) => Ok(holds),
            _ => Err(BadValue("the condition is not a Boolean".to_owned())),
        }
    }

    /// As [`Self::evaluator`], for a part of a condition, which may have any type.
    pub fn calculator(&self, action: &Entity) -> impl Fn(&Condition) -> Result<Value, BadValue> {
        let [principal, action, resource] = [&self.principal.0, action.0.uid(), &self.resource.0]
            .map(|uid| EntityUIDEntry::known(uid.clone(), None));
        let request =
            ast::Request::new_unchecked(principal, action, resource, Some(self.context.clone()));
        let extensions = Extensions::all_available();
        let second = self.with_misfits.as_ref();
        let second = second.map(|entities| Evaluator::new(request.clone(), entities, extensions));
        let first = Evaluator::new(request, &self.entities, extensions);
        move |condition| {
            let result = evaluate(&first, condition);
            if second.as_ref().is_none_or(|second| evaluate(second, condition) == result) {
                return result;
            }
            self.has_read_misfit.set(true);
            let misfits = self.misfits.iter().map(|(uid, name)| format!("{name:?} of {uid}"));
            let misfits = misfits.collect::<Vec<_>>().join(", ");
            Err(BadValue(format!("a stored attribute does not fit the schema: {misfits}")))
        }
    }

    /// Whether any condition so far has failed for that reason.
    pub fn has_read_misfit(&self) -> bool {
        self.has_read_misfit.get()
    }
}

impl Condition {
    /// Runs `work` with room to recurse through it.
    pub fn with_stack<T>(&self, work: impl FnOnce() -> T) -> T {
        let needed = STACK_RESERVE + self.depth * STACK_PER_LEVEL;
        stacker::maybe_grow(needed, needed, work)
    }
}

fn evaluate(evaluator: &Evaluator<'_>, condition: &Condition) -> Result<Value, BadValue> {
    // Cedar gives up when the stack runs low, which would deny on one thread what it allows on another.
    condition.with_stack(|| {
        let value = evaluator.interpret(&condition.expr, &SlotEnv::new());
        value.map(Value).map_err(|error| BadValue(error.to_string()))
    })
}

fn collect(entities: Vec<Arc<ast::Entity>>) -> Result<Entities, BadValue> {
    let (closure, extensions) = (TCComputation::AssumeAlreadyComputed, Extensions::all_available());
    Entities::new()
        .add_entities(entities, None::<&NoEntitiesSchema>, closure, extensions)
        .map_err(|error| BadValue(error.to_string()))
}

fn with_unknowns(entity: &Arc<ast::Entity>, misfits: &[Misfit]) -> Arc<ast::Entity> {
    let (uid, mut attributes, indirect, parents, tags) = (**entity).clone().into_inner();
    for (_, name) in misfits.iter().filter(|(owner, _)| owner.0 == uid) {
        let unknown = PartialValue::unknown(ast::Unknown::new_untyped(name.clone()));
        attributes.insert(name.clone(), unknown);
    }
    Arc::new(ast::Entity::new_with_attr_partial_value(uid, attributes, indirect, parents, tags))
}
