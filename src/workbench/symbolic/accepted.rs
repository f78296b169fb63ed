//! Which values of the team's own context fields and attributes the server takes.

use cedar_policy::EntityUid;
use cedar_policy_symcc::{
    term::Term,
    term_factory::{self as f, and, implies, or},
    term_type::TermType,
};

use super::terms::{
    DATETIME, IPADDR, all, entity, get, if_present, is_single_address, is_valid_time, var,
};
use crate::policy::Catalog;

pub struct Acceptance<'a>(pub &'a Catalog);

impl Acceptance<'_> {
    /// False where the optional `field` is missing though required, or holds a value at any depth that
    /// does not fit the schema.
    pub fn takes(&self, field: &Term, path: &str, is_required: bool) -> Term {
        let is_there = or((!is_required).into(), f::is_some(field.clone()));
        and(is_there, self.is_valid(field, path))
    }

    fn is_valid(&self, value: &Term, path: &str) -> Term {
        match &value.type_of() {
            ty if *ty == DATETIME => is_valid_time(value),
            ty if *ty == IPADDR => is_single_address(value),
            TermType::Option { .. } => if_present(value, |it| self.is_valid(it, path)),
            ty @ TermType::Entity { .. } => {
                self.ids(ty).map_or(true.into(), |ids| f::set_member(value.clone(), ids))
            }
            TermType::Record { rty } => all(rty
                .keys()
                .map(|name| self.is_valid(&get(value, name), &format!("{path}.{name:?}")))),
            TermType::Set { ty } if ty.is_entity_type() => {
                self.ids(ty).map_or(true.into(), |ids| f::set_subset(value.clone(), ids))
            }
            TermType::Set { ty } => {
                // The solver has no "for all". It picks the item instead, and so finds one that is
                // refused wherever that matters.
                let path = format!("{path}[]");
                let item = var(&format!("item.{path}"), (**ty).clone());
                implies(f::set_member(item.clone(), value.clone()), self.is_valid(&item, &path))
            }
            _ => true.into(),
        }
    }

    /// The set of the entities of this type that can be named. `None` is any.
    fn ids(&self, ty: &TermType) -> Option<Term> {
        let TermType::Entity { ety } = ty else { return None };
        let name = ety.to_string();
        if self.0.takes_any_id(&name) {
            return None;
        }
        let values = self.0.entity_types().get(name.as_str()).and_then(|it| it.values.as_ref());
        let values = values.into_iter().flat_map(|it| it.iter()).map(|id| entity(ety, id));
        let rows = self.0.data().table(&name).iter();
        let rows = rows.map(|uid| EntityUid::from(uid.clone()).into());
        Some(f::set_of(values.chain(rows), ty.clone()))
    }
}
