//! The values of `Scope`, `Mode` and `Role` are the engine's: a schema cannot add one.

use cedar_policy_core::{
    ast::{EntityType, EntityUID, ExprKind, Literal},
    validator::types::{EntityKind, Type},
};

use super::{Action, Catalog, NamedPolicy, Problem, values::TYPES};
use crate::domain::{Mode, Role, Scope};

/// The first place at which a policy names a scope, mode or role that no request can have.
pub fn impossible_value(policy: &NamedPolicy, catalog: &Catalog) -> Option<Problem> {
    policy.ast().condition().subexpressions().find_map(|node| {
        let ExprKind::Lit(Literal::EntityUID(uid)) = node.expr_kind() else { return None };
        let values = engine_values(uid.entity_type())?;
        if values.contains(&uid.eid().as_ref()) || has_other_source(uid, catalog) {
            return None;
        }
        let span = node.source_loc().map_or(policy.span(), |loc| loc.start()..loc.end());
        let message =
            format!("no request can have {uid}: the engine has only {}", values.join(", "));
        let help =
            format!("listing a value of {} in the schema does not add it", uid.entity_type());
        Some(Problem::new(&policy.file, message).at(span).with_help(help))
    })
}

fn engine_values(entity_type: &EntityType) -> Option<Vec<&'static str>> {
    if *entity_type == TYPES.scope {
        Some(Scope::ALL.iter().map(|it| it.as_str()).collect())
    } else if *entity_type == TYPES.mode {
        Some(Mode::ALL.iter().map(|it| it.as_str()).collect())
    } else if *entity_type == TYPES.role {
        Some(Role::ALL.iter().map(|it| it.as_str()).collect())
    } else {
        None
    }
}

/// A plan, or a context field that callers fill in, can hold any value that the schema lists.
fn has_other_source(uid: &EntityUID, catalog: &Catalog) -> bool {
    let mut fields = catalog.actions().flat_map(Action::caller_fields);
    catalog.named_by_plans().any(|named| named == uid)
        || fields.any(|(_, field)| can_hold(&field.attr_type, uid.entity_type()))
}

fn can_hold(declared: &Type, wanted: &EntityType) -> bool {
    match declared {
        Type::Entity(EntityKind::Entity(types)) => types.get_single_entity() == Some(wanted),
        Type::Set { element_type: Some(element) } => can_hold(element, wanted),
        Type::Record { attrs, .. } => attrs.iter().any(|(_, it)| can_hold(&it.attr_type, wanted)),
        _ => false,
    }
}
