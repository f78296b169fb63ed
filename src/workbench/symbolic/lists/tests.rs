use std::{collections::BTreeSet, ops::Range};

use cedar_policy_symcc::{
    arc_ord::ArcOrd,
    op::Op,
    term::{Term, TermVar},
    term_factory as f,
    term_type::TermType,
};
use proptest::prelude::*;
use smol_str::format_smolstr;

use super::{LONG, Survey, shorten_lists, walk};

fn entry(number: usize) -> Term {
    format_smolstr!("{number:03}").into()
}

fn list(numbers: Range<usize>) -> Term {
    f::set_of(numbers.map(entry), TermType::String)
}

fn variable(name: &str, ty: TermType) -> Term {
    TermVar { id: name.into(), ty }.into()
}

/// Not through the factory, which would simplify it.
fn apply(op: Op, args: Vec<Term>) -> Term {
    Term::App { op, args: ArcOrd::new(args), ret_ty: TermType::Bool }
}

fn member(name: &str, numbers: Range<usize>) -> Term {
    apply(Op::SetMember, vec![variable(name, TermType::String), list(numbers)])
}

/// Which of the first hundred entries the shortened formula still has.
fn kept(formula: &Term) -> BTreeSet<usize> {
    let shortened = shorten_lists(formula);
    let mut terms = BTreeSet::new();
    walk(&shortened, |term| {
        terms.insert(term);
        true
    });
    (0..100).filter(|&number| terms.contains(&entry(number))).collect()
}

#[test]
fn only_a_long_list_is_shortened() {
    assert_eq!(kept(&member("x", 0..LONG)).len(), LONG);
    assert_eq!(kept(&member("x", 0..LONG + 1)).len(), 2);
}

#[test]
fn a_set_of_sets_keeps_every_entry() {
    let sets = variable("sets", TermType::set_of(TermType::set_of(TermType::String)));
    let formula = apply(Op::SetMember, vec![list(0..50), sets]);
    assert_eq!(Survey::of(&formula).representatives(), None);
}

proptest! {
    #![proptest_config(crate::seeded::config())]

    /// Each variable may need an entry of its own from any one overlap of the lists.
    #[test]
    fn every_overlap_keeps_an_entry_for_each_variable_besides_the_named_one(
        bounds in prop::collection::vec((0..40usize, LONG + 1..60), 1..4),
        named in 0..100usize,
    ) {
        let lists: Vec<_> = bounds.iter().map(|&(start, length)| start..start + length).collect();
        let members = lists.iter().zip(["x", "y", "z"]).map(|(it, name)| member(name, it.clone()));
        let naming = f::eq(variable("other", TermType::String), entry(named));
        let kept = kept(&members.fold(naming, f::and));
        let kind = |number| lists.iter().map(|it| it.contains(&number)).collect::<Vec<_>>();
        let kinds: BTreeSet<_> = (0..100).map(kind).filter(|it| it.contains(&true)).collect();
        for wanted in kinds {
            let alike: Vec<_> = (0..100).filter(|&it| it != named && kind(it) == wanted).collect();
            let left = alike.iter().filter(|it| kept.contains(it)).count();
            prop_assert_eq!(left, alike.len().min(lists.len() + 1));
        }
    }
}
