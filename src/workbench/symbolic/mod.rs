//! Policies as formulas, for questions about all possible requests.
//!
//! cedar-policy-symcc compiles each policy over arbitrary entities. [`Model`] then puts the
//! engine's own in their place and combines the policies as the engine does, so that a formula's
//! only variables are the facts of a request, and two sets with different schemas share them.

mod accepted;
mod access;
mod certain;
mod entities;
mod examples;
mod facts;
mod lists;
mod model;
mod request;
mod rewrite;
mod shape;
mod solver;
mod tables;
mod terms;
mod witness;

pub use access::Access;
pub use entities::Limits;
pub use model::{Model, for_action};
pub use shape::Shape;
pub use solver::{Solver, SolverSettings};
pub use witness::{Witness, shrink};

use super::scenario::Description;

/// Why a question has no answer.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unknown {
    #[error("{0}")]
    NoSolver(String),
    #[error("{0}")]
    Because(String),
}

impl Unknown {
    pub fn because(why: impl std::fmt::Display) -> Self {
        Self::Because(why.to_string())
    }

    pub fn unconfirmed(description: &Description) -> Self {
        let facts = serde_json::json!(description);
        Self::Because(format!(
            "the real evaluator does not confirm the solver's example, which may rest on a derived fact that the solver knows only in outline: {facts}"
        ))
    }
}
