//! What became of the invariants and suites. They decide nothing, so no comparison of access shows
//! their loss.

mod guarded;
mod invariants;
mod suites;

use serde::Serialize;

use super::Note;
use crate::workbench::{Solver, Workspace};

/// Only what differs.
#[derive(Debug, Serialize)]
pub struct Safeguards {
    pub invariants: Vec<InvariantChange>,
    pub suites: Vec<Note>,
}

#[derive(Debug, Serialize)]
pub struct InvariantChange {
    /// Its old id, unless it is new.
    pub name: String,
    pub change: Fate,
    pub detail: String,
}

/// What became of an invariant, from the harmless to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Added,
    /// All that it guarded is still guarded.
    Changed,
    Unknown,
    Weakened,
    Dropped,
}

impl Safeguards {
    /// What cannot be compared, even for want of a solver, is listed as unknown.
    pub fn compare(old: &Workspace, new: &Workspace, solver: &mut Solver) -> Self {
        let mut invariants = invariants::compare(old, new, solver);
        invariants.sort_by_key(|it| std::cmp::Reverse(it.change));
        Self { invariants, suites: suites::compare(&old.location, &new.location) }
    }

    /// How many invariants are dropped or weakened.
    pub fn lost(&self) -> usize {
        self.invariants.iter().filter(|it| it.change >= Fate::Weakened).count()
    }

    /// Whether some invariant may have been weakened, for all that is known.
    pub fn is_in_doubt(&self) -> bool {
        self.invariants.iter().any(|it| it.change == Fate::Unknown)
    }
}
