//! Evaluates conditions, one at a time.

use std::sync::Arc;

use cedar_policy_core::{
    ast::{self, EntityUIDEntry, Literal, SlotEnv, ValueKind},
    entities::{Entities, NoEntitiesSchema, TCComputation},
    evaluator::Evaluator,
    extensions::Extensions,
};
use smol_str::SmolStr;

use super::{BadValue, Condition, Entity, Uid, Value};

const STACK_RESERVE: usize = 160 << 10;
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 96 << 10 } else { 8 << 10 };

/// All that Cedar sees of a request but its action.
pub struct Input {
    entities: Entities,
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
    ) -> Result<Self, BadValue> {
        let mut distinct: Vec<Arc<ast::Entity>> = Vec::with_capacity(entities.len());
        for Entity(entity) in entities {
            let uid = entity.uid();
            // The ids are quicker to compare than the types, and mostly differ.
            if !distinct.iter().any(|known| known.uid().eid() == uid.eid() && known.uid() == uid) {
                distinct.push(entity);
            }
        }
        let (closure, extensions) =
            (TCComputation::AssumeAlreadyComputed, Extensions::all_available());
        let entities = Entities::new()
            .add_entities(distinct, None::<&NoEntitiesSchema>, closure, extensions)
            .map_err(|error| BadValue(error.to_string()))?;
        let context = context.into_iter().map(|(name, value)| (name, value.0)).collect();
        Ok(Self { entities, principal, resource, context: ast::Context::Value(Arc::new(context)) })
    }

    /// A function that tells whether a condition holds for `action`, or why it fails to evaluate.
    pub fn evaluator(&self, action: &Entity) -> impl Fn(&Condition) -> Result<bool, BadValue> {
        let [principal, action, resource] = [&self.principal.0, action.0.uid(), &self.resource.0]
            .map(|uid| EntityUIDEntry::known(uid.clone(), None));
        let request =
            ast::Request::new_unchecked(principal, action, resource, Some(self.context.clone()));
        let evaluator = Evaluator::new(request, &self.entities, Extensions::all_available());
        let no_slots = SlotEnv::new();
        move |condition| {
            // Cedar gives up when the stack runs low, which would deny on one thread what it allows
            // on another.
            let needed = STACK_RESERVE + condition.depth * STACK_PER_LEVEL;
            stacker::maybe_grow(needed, needed, || {
                match evaluator.interpret(&condition.expr, &no_slots) {
                    Ok(ast::Value { value: ValueKind::Lit(Literal::Bool(holds)), .. }) => Ok(holds),
                    Ok(_) => Err(BadValue("the condition is not a Boolean".to_owned())),
                    Err(error) => Err(BadValue(error.to_string())),
                }
            })
        }
    }
}
