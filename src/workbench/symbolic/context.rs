//! Which values of a caller's context fields the server takes.

use cedar_policy_symcc::{
    SymEnv,
    term::Term,
    term_factory::{self as f, and, implies, or},
    term_type::TermType,
};

use super::{
    facts::{caller_field, caller_fields},
    terms::{
        DATETIME, IPADDR, all, entity, get, if_present, is_one_of, is_single_address,
        is_valid_time, var,
    },
};

/// False where the answer is 422: a required field is missing, or a value at any depth is not one
/// that a caller can pass.
pub fn is_accepted(environment: &SymEnv) -> Term {
    let context = environment.request.context.type_of();
    all(caller_fields(&context).into_iter().map(|(name, declared)| {
        let field = caller_field(name, declared);
        let is_there = or(declared.is_option_type().into(), f::is_some(field.clone()));
        and(is_there, is_valid(&field, name, environment))
    }))
}

fn is_valid(value: &Term, path: &str, environment: &SymEnv) -> Term {
    // Only an enumeration has members, and a caller can name no other entity.
    let members =
        |ety| environment.entities.get(ety).into_iter().flat_map(|it| it.members.iter().flatten());
    match &value.type_of() {
        ty if *ty == DATETIME => is_valid_time(value),
        ty if *ty == IPADDR => is_single_address(value),
        TermType::Option { .. } => if_present(value, |it| is_valid(it, path, environment)),
        TermType::Entity { ety } => is_one_of(value, members(ety).map(AsRef::as_ref)),
        TermType::Record { rty } => all(rty
            .keys()
            .map(|name| is_valid(&get(value, name), &format!("{path}.{name:?}"), environment))),
        TermType::Set { ty } => {
            if let TermType::Entity { ety } = &**ty {
                let known = f::set_of(members(ety).map(|id| entity(ety, id)), (**ty).clone());
                return f::set_subset(value.clone(), known);
            }
            // The solver has no "for all". It picks the item instead, and so finds one that is
            // refused wherever that matters.
            let path = format!("{path}[]");
            let item = var(&format!("item.{path}"), (**ty).clone());
            implies(f::set_member(item.clone(), value.clone()), is_valid(&item, &path, environment))
        }
        _ => true.into(),
    }
}
