//! The values of `Scope`, `Mode` and `Role` are the engine's: a schema cannot add one.

use super::{Action, Catalog, NamedPolicy, Problem, cedar::Uid, facts::FactType};

/// The first place at which a policy names a scope, mode or role that no request can have.
pub fn impossible_value(policy: &NamedPolicy, catalog: &Catalog) -> Option<Problem> {
    policy.condition.literals().find_map(|(uid, span)| {
        let values = FactType::values_of(uid.entity_type())?;
        if values.contains(&uid.id()) || has_other_source(&uid, catalog) {
            return None;
        }
        let message =
            format!("no request can have {uid}: the engine has only {}", values.join(", "));
        let help =
            format!("listing a value of {} in the schema does not add it", uid.entity_type());
        Some(Problem::new(&policy.file, message).at(span.unwrap_or(policy.span())).with_help(help))
    })
}

/// A plan, a row of data, or an attribute or context field of the team's can hold any value that the schema lists.
fn has_other_source(uid: &Uid, catalog: &Catalog) -> bool {
    let attributes = catalog.entity_types().keys().flat_map(|it| catalog.team_attributes(it));
    let mut fields = catalog.actions().flat_map(Action::caller_fields).chain(attributes);
    catalog.named_by_entities().any(|named| named == *uid)
        || fields.any(|(_, field)| field.ty.can_hold(uid.entity_type()))
}
