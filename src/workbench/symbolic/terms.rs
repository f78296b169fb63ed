//! Shorthand for building terms.

use cedar_policy::{EntityId, EntityTypeName, EntityUid};
use cedar_policy_symcc::{
    term::{Term, TermVar},
    term_factory::{self as f, and, eq, or},
    term_type::TermType,
    type_abbrevs::ExtType,
};

pub const DATETIME: TermType = TermType::Ext { xty: ExtType::DateTime };
pub const IPADDR: TermType = TermType::Ext { xty: ExtType::IpAddr };
/// The end of the year 9999, the last instant that the engine can hold.
const LAST_MILLISECOND: i64 = 253_402_300_799_999;

pub fn var(name: &str, ty: TermType) -> Term {
    TermVar { id: name.into(), ty }.into()
}

#[expect(clippy::expect_used, reason = "every name is a constant or comes from a parsed schema")]
pub fn entity_name(name: &'static str) -> EntityTypeName {
    name.parse().expect("a valid identifier")
}

pub fn entity_type(name: &'static str) -> TermType {
    TermType::Entity { ety: entity_name(name) }
}

pub fn entity(ety: &EntityTypeName, id: &str) -> Term {
    EntityUid::from_type_name_and_id(ety.clone(), EntityId::new(id)).into()
}

pub fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Term)>) -> Term {
    f::record_of(fields.into_iter().map(|(name, term)| (name.into(), term)))
}

pub fn get(record: &Term, name: &str) -> Term {
    f::record_get(record.clone(), &name.into())
}

pub fn fields(record: &Term) -> impl Iterator<Item = (&str, Term)> {
    let fields = if let Term::Record(fields) = record { Some(fields.iter()) } else { None };
    fields.into_iter().flatten().map(|(name, term)| (name.as_str(), term.clone()))
}

pub fn all(terms: impl IntoIterator<Item = Term>) -> Term {
    balanced(&terms.into_iter().collect::<Vec<_>>(), and).unwrap_or(true.into())
}

pub fn any(terms: impl IntoIterator<Item = Term>) -> Term {
    balanced(&terms.into_iter().collect::<Vec<_>>(), or).unwrap_or(false.into())
}

/// A chain of ten thousand policies would nest too deep.
fn balanced(terms: &[Term], join: fn(Term, Term) -> Term) -> Option<Term> {
    if terms.len() <= 1 {
        return terms.first().cloned();
    }
    let (left, right) = terms.split_at(terms.len() / 2);
    Some(join(balanced(left, join)?, balanced(right, join)?))
}

/// `test` of a value, or of an optional one if it is there.
pub fn if_present(term: &Term, test: impl FnOnce(&Term) -> Term) -> Term {
    match term.type_of() {
        TermType::Option { .. } => or(f::is_none(term.clone()), test(&f::option_get(term.clone()))),
        _ => test(term),
    }
}

pub fn is_one_of<'a>(term: &Term, ids: impl IntoIterator<Item = &'a str>) -> Term {
    let TermType::Entity { ety } = term.type_of() else { return false.into() };
    any(ids.into_iter().map(|id| eq(term.clone(), entity(&ety, id))))
}

pub fn is_between(number: &Term, low: i64, high: i64) -> Term {
    and(f::bvsle(low.into(), number.clone()), f::bvsle(number.clone(), high.into()))
}

pub fn is_valid_time(time: &Term) -> Term {
    is_between(&f::ext_datetime_val(time.clone()), 0, LAST_MILLISECOND)
}

pub fn is_before(earlier: &Term, later: &Term) -> Term {
    f::bvslt(f::ext_datetime_val(earlier.clone()), f::ext_datetime_val(later.clone()))
}

/// One address, not a range.
pub fn is_single_address(address: &Term) -> Term {
    f::ite(
        f::ext_ipaddr_is_v4(address.clone()),
        f::is_none(f::ext_ipaddr_prefix_v4(address.clone())),
        f::is_none(f::ext_ipaddr_prefix_v6(address.clone())),
    )
}

/// `term` in the type that a schema declares for it. An attribute that it lacks is absent.
pub fn conform(term: Term, declared: &TermType) -> Term {
    let actual = term.type_of();
    match (&actual, declared) {
        _ if actual == *declared => term,
        (TermType::Option { .. }, TermType::Option { .. }) => term,
        (TermType::Option { .. }, _) => f::option_get(term),
        (_, TermType::Option { ty }) => f::some_of(conform(term, ty)),
        (TermType::Record { rty: has }, TermType::Record { rty: wants }) => {
            f::record_of(wants.iter().map(|(name, ty)| {
                let value = match has.contains_key(name) {
                    true => conform(get(&term, name), ty),
                    false => absent(name, ty),
                };
                (name.clone(), value)
            }))
        }
        _ => term,
    }
}

/// Only an optional attribute can be absent: a schema that requires more is not loaded.
fn absent(name: &str, declared: &TermType) -> Term {
    match declared {
        TermType::Option { ty } => f::none_of((**ty).clone()),
        _ => var(&format!("missing.{name}"), declared.clone()),
    }
}
