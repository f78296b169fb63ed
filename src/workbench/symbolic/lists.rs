//! Shortens long lists before the solver sees them.
//!
//! Ids and strings are only compared and matched against patterns. So entries that stand in the same
//! lists, match the same patterns and are named nowhere else are interchangeable, and a formula can
//! tell only as many of them apart as it has tests of sets. Keeping that many of each kind keeps
//! every satisfiable formula satisfiable, which is what a proof needs. An example that the shorter
//! formula alone has is caught when the real evaluator does not confirm it.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use cedar_policy_symcc::{
    op::Op,
    term::{Term, TermPrim},
    term_factory::{self as f, eq},
    term_type::TermType,
    type_abbrevs::OrdPattern,
};

use super::{
    rewrite::{has_type, rewrite, walk},
    terms::{any, var},
};

const LONG: usize = 16;
const HUGE: usize = 1000;

/// What a formula can tell about the entries of its lists.
#[derive(Default)]
struct Survey<'a> {
    lists: BTreeSet<&'a BTreeSet<Term>>,
    named: BTreeSet<&'a Term>,
    patterns: BTreeSet<&'a OrdPattern>,
    /// The most entries that can matter at once.
    tests: usize,
    /// A set of sets can tell any number of entries apart.
    has_nested_sets: bool,
}

pub fn shorten_lists(formula: &Term) -> Term {
    let kept = Survey::of(formula).representatives();
    let huge = RefCell::new(Vec::new());
    rewrite(formula, &|term| match term {
        // Numbers, times and addresses have an order, so none stands for another. Of such a list the
        // solver is told nothing.
        Term::Set { elts, .. }
            if elts.len() > HUGE && as_long_list(term).is_none() && term.is_literal() =>
        {
            let mut known = huge.borrow_mut();
            let position = known.iter().position(|it| it == term).unwrap_or_else(|| {
                known.push(term.clone());
                known.len() - 1
            });
            Some(var(&format!("list.{position}"), term.type_of()))
        }
        Term::Set { elts_ty, .. } => {
            let (list, kept) = as_long_list(term).zip(kept.as_ref())?;
            let entries = kept.iter().filter(|entry| list.contains(entry));
            Some(f::set_of(entries.map(|&entry| entry.clone()), elts_ty.clone()))
        }
        // The solver is quicker with equalities than with sets.
        Term::App { op: Op::SetMember, args, .. } => match args.as_slice() {
            [item, Term::Set { elts, .. }] => {
                Some(any(elts.iter().map(|entry| eq(item.clone(), entry.clone()))))
            }
            _ => None,
        },
        _ => None,
    })
}

fn as_long_list(term: &Term) -> Option<&BTreeSet<Term>> {
    let Term::Set { elts, elts_ty: TermType::String | TermType::Entity { .. } } = term else {
        return None;
    };
    (elts.len() > LONG && term.is_literal()).then_some(elts)
}

impl<'a> Survey<'a> {
    fn of(formula: &'a Term) -> Self {
        let mut survey = Self::default();
        walk(formula, |term| {
            let list = as_long_list(term);
            match list {
                Some(list) => drop(survey.lists.insert(list)),
                None => survey.note(term),
            }
            list.is_none()
        });
        survey
    }

    fn note(&mut self, term: &'a Term) {
        let has_set = |ty: &TermType| has_type(ty, &|ty| matches!(ty, TermType::Set { .. }));
        let is_nested = |ty: &TermType| matches!(ty, TermType::Set { ty } if has_set(ty));
        self.has_nested_sets |= has_type(&term.type_of(), &is_nested);
        match term {
            Term::Prim(_) => drop(self.named.insert(term)),
            Term::Set { elts, .. } => {
                self.tests += elts.iter().filter(|it| !it.is_literal()).count()
            }
            Term::App { op: Op::StringLike(pattern), .. } => drop(self.patterns.insert(pattern)),
            Term::App { op: Op::SetMember | Op::SetSubset | Op::Eq, args, .. } => {
                self.tests += usize::from(args.iter().any(|it| has_set(&it.type_of())));
            }
            _ => {}
        }
    }

    /// The entries to keep; `None` is all.
    fn representatives(&self) -> Option<BTreeSet<&'a Term>> {
        if self.has_nested_sets {
            return None;
        }
        let mut counts: BTreeMap<Vec<bool>, usize> = BTreeMap::new();
        let mut kept = BTreeSet::new();
        for (position, &list) in self.lists.iter().enumerate() {
            for entry in list {
                let lists = self.lists.iter().enumerate();
                let mut kind: Vec<bool> =
                    lists.map(|(other, it)| other == position || it.contains(entry)).collect();
                if kind.iter().position(|&is_in| is_in) != Some(position) {
                    continue;
                }
                if let Term::Prim(TermPrim::String(text)) = entry {
                    kind.extend(self.patterns.iter().map(|it| it.wildcard_match(text)));
                }
                let count = counts.entry(kind).or_default();
                if self.named.contains(entry) {
                    kept.insert(entry);
                } else if *count <= self.tests {
                    *count += 1;
                    kept.insert(entry);
                }
            }
        }
        Some(kept)
    }
}

#[cfg(test)]
mod tests;
