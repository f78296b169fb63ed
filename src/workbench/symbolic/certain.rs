//! What is true of every request that the engine asks about. A proof assumes this and no more.

use std::collections::BTreeSet;

use cedar_policy_symcc::{op::Op, term::Term};
use smol_str::SmolStr;

use super::{rewrite::walk, terms::all};

#[derive(Debug, Clone, Default)]
pub struct Certainties {
    /// Each with its variables, but for the ids of the parties.
    parts: Vec<(Term, BTreeSet<SmolStr>)>,
}

impl Certainties {
    pub fn new<'a>(mut facts: Vec<Term>, ids: impl Iterator<Item = &'a Term>) -> Self {
        let (ids, mut parts): (BTreeSet<_>, _) = (ids.flat_map(variables).collect(), Vec::new());
        while let Some(fact) = facts.pop() {
            match &fact {
                Term::App { op: Op::And, args, .. } => facts.extend(args.iter().cloned()),
                _ => parts.push((fact.clone(), &variables(&fact) - &ids)),
            }
        }
        Self { parts }
    }

    pub fn all(&self) -> Term {
        all(self.parts.iter().map(|(fact, _)| fact.clone()))
    }

    /// Those that bear on `goal`. The rest can be met whatever the ids are, so they cannot change
    /// whether it is possible, and they would take most of the solver's time.
    pub fn about(&self, goal: &Term) -> Term {
        let (mut reached, mut known) = (variables(goal), 0);
        while known < reached.len() {
            known = reached.len();
            for (_, own) in &self.parts {
                if !own.is_disjoint(&reached) {
                    reached.extend(own.iter().cloned());
                }
            }
        }
        let bearing = self.parts.iter().filter(|(_, own)| own.is_subset(&reached));
        all(bearing.map(|(fact, _)| fact.clone()))
    }
}

fn variables(term: &Term) -> BTreeSet<SmolStr> {
    let mut found = BTreeSet::new();
    walk(term, |part| {
        if let Term::Var(variable) = part {
            found.insert(variable.id.clone());
        }
        true
    });
    found
}
