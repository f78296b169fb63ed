//! Checks the plans, rows of data and ids that a policy names. The schema cannot tell a misspelt one from a real one.

use super::text::did_you_mean;
use crate::{
    domain::{KeyId, OrgId, UserId},
    policy::{Catalog, NamedPolicy, Problem, Problems, cedar::Uid},
};

pub fn check_names(
    policy: &NamedPolicy,
    catalog: &Catalog,
    errors: &mut Problems,
    warnings: &mut Vec<Problem>,
) {
    for (uid, span) in policy.condition.literals() {
        let problem =
            |message| Problem::new(&policy.file, message).at(span.unwrap_or(policy.span()));
        if uid.entity_type() == "Plan" && catalog.require_plan(uid.id()).is_err() {
            let hint = did_you_mean(uid.id(), catalog.plan_names());
            errors.push(problem(format!("plans.json has no plan \"{}\"{hint}", uid.id())));
        } else if is_missing_row(&uid, catalog) {
            let ids = catalog.data().table(&uid.type_name()).iter().map(Uid::id);
            let hint = did_you_mean(uid.id(), ids);
            let problem = problem(format!("no file in entities/data/ defines {uid}{hint}"));
            // Before there was any data, such a policy passed.
            if catalog.data().is_empty() { warnings.push(problem) } else { errors.push(problem) }
        } else if !could_exist(&uid) {
            warnings.push(problem(format!("{uid} is not an id, so it names nothing")));
        }
    }
}

/// Whether it is of a type that is there to be looked into, and has nothing.
fn is_missing_row(uid: &Uid, catalog: &Catalog) -> bool {
    let name = uid.type_name();
    let has_attributes =
        catalog.entity_types().get(&name).is_some_and(|it| !it.attributes.is_empty());
    has_attributes
        && name != "Plan"
        && !catalog.takes_any_id(&name)
        && catalog.data().get(uid).is_none()
}

fn could_exist(uid: &Uid) -> bool {
    match uid.entity_type() {
        "Key" => KeyId::new(uid.id()).well_formed().is_some(),
        "Org" => OrgId::new(uid.id()).well_formed().is_some(),
        "User" => UserId::new(uid.id()).well_formed().is_some(),
        _ => true,
    }
}
