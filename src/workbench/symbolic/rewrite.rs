//! Walks and rewrites terms. They share their parts, and are exponentially larger as trees, so each
//! part is visited once.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap, HashSet},
};

use cedar_policy_symcc::{
    arc_ord::ArcOrd,
    op::Op,
    term::Term,
    term_factory::{self as f, eq},
    term_type::TermType,
};

use super::terms::any;

/// Rebuilds `term` from its leaves up, with what `replace` gives in place of a part.
pub fn rewrite(term: &Term, replace: &dyn Fn(&Term) -> Option<Term>) -> Term {
    Rewriter { replace, done: HashMap::new() }.rewrite(term)
}

/// Calls `visit` on each part, and goes into those for which it returns true.
pub fn walk<'a>(term: &'a Term, mut visit: impl FnMut(&'a Term) -> bool) {
    let (mut pending, mut seen) = (vec![term], HashSet::new());
    while let Some(term) = pending.pop() {
        if address(term).is_some_and(|address| !seen.insert(address)) || !visit(term) {
            continue;
        }
        match term {
            Term::Var(_) | Term::Prim(_) | Term::None(_) => {}
            Term::Some(inner) => pending.push(inner),
            Term::Set { elts, .. } => pending.extend(elts.iter()),
            Term::Record(fields) => pending.extend(fields.values()),
            Term::App { args, .. } => pending.extend(args.iter()),
        }
    }
}

/// What tells a shared part from its equals.
fn address(term: &Term) -> Option<usize> {
    match term {
        Term::App { args, .. } => Some(std::ptr::from_ref(&**args).addr()),
        Term::Set { elts, .. } => Some(std::ptr::from_ref(&**elts).addr()),
        _ => None,
    }
}

struct Rewriter<'a> {
    replace: &'a dyn Fn(&Term) -> Option<Term>,
    done: HashMap<usize, Term>,
}

impl Rewriter<'_> {
    fn rewrite(&mut self, term: &Term) -> Term {
        if let Some(done) = address(term).and_then(|address| self.done.get(&address)) {
            return done.clone();
        }
        let rebuilt = match term {
            Term::Var(_) | Term::Prim(_) | Term::None(_) => term.clone(),
            Term::Set { .. } if term.is_literal() => term.clone(),
            Term::Some(inner) => f::some_of(self.rewrite(inner)),
            Term::Set { elts, elts_ty } => {
                f::set_of(elts.iter().map(|it| self.rewrite(it)), elts_ty.clone())
            }
            Term::Record(fields) => {
                f::record_of(fields.iter().map(|(name, it)| (name.clone(), self.rewrite(it))))
            }
            Term::App { op, args, ret_ty } => {
                let args = args.iter().map(|it| self.rewrite(it)).collect();
                Term::App { op: op.clone(), args: ArcOrd::new(args), ret_ty: ret_ty.clone() }
            }
        };
        let new = (self.replace)(&rebuilt).or_else(|| simplify(&rebuilt)).unwrap_or(rebuilt);
        let new = intern(new);
        self.done.extend(address(term).map(|address| (address, new.clone())));
        new
    }
}

/// The one copy of `term`. Cedar compares terms part by part unless they are the same allocation,
/// so two separate copies of a long chain of conditions would take exponential time.
fn intern(term: Term) -> Term {
    thread_local! {
        static TERMS: RefCell<BTreeSet<Term>> = const { RefCell::new(BTreeSet::new()) };
    }
    if address(&term).is_none() {
        return term;
    }
    TERMS.with_borrow_mut(|terms| {
        terms.get(&term).cloned().unwrap_or_else(|| {
            terms.insert(term.clone());
            term
        })
    })
}

/// Goes through the factory, which can often simplify once the arguments have changed.
fn simplify(term: &Term) -> Option<Term> {
    let Term::App { op, args, .. } = term else { return None };
    Some(match (op, args.as_slice()) {
        (Op::RecordGet(name), [from]) => f::record_get(from.clone(), name),
        (Op::OptionGet, [from]) => f::option_get(from.clone()),
        (Op::Not, [a]) => f::not(a.clone()),
        (Op::And, [a, b]) => f::and(a.clone(), b.clone()),
        (Op::Or, [a, b]) => f::or(a.clone(), b.clone()),
        (Op::Eq, [a, b]) => is_disjoint(a, b).unwrap_or_else(|| eq(a.clone(), b.clone())),
        (Op::Ite, [a, b, c]) => f::ite(a.clone(), b.clone(), c.clone()),
        (Op::SetMember, [a, b]) => f::set_member(a.clone(), b.clone()),
        (Op::SetInter, [a, b]) => f::set_inter(a.clone(), b.clone()),
        _ => return None,
    })
}

/// `key in [a, b]` compiles to an intersection with the key's one ancestor. The solver is far
/// quicker with a test of membership.
fn is_disjoint(both: &Term, empty: &Term) -> Option<Term> {
    let (Term::App { op: Op::SetInter, args, .. }, Term::Set { elts, .. }) = (both, empty) else {
        return None;
    };
    let ([list, few @ Term::Set { elts: items, .. }], true) = (args.as_slice(), elts.is_empty())
    else {
        return None;
    };
    let is_member = |item: &Term| f::set_member(item.clone(), list.clone());
    (!few.is_literal()).then(|| f::not(any(items.iter().map(is_member))))
}

/// Whether `is_it` holds of `ty` or of a type inside it.
pub fn has_type(ty: &TermType, is_it: &dyn Fn(&TermType) -> bool) -> bool {
    is_it(ty)
        || match ty {
            TermType::Option { ty } | TermType::Set { ty } => has_type(ty, is_it),
            TermType::Record { rty } => rty.values().any(|ty| has_type(ty, is_it)),
            _ => false,
        }
}
