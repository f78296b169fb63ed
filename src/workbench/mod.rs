//! The security team's tools: check, format, test, explain, prove and compare policy sets, and
//! weigh an edit against real keys and traffic.
//!
//! Cedar recurses as deep as a policy nests, so call them inside
//! [`with_deep_stack`](crate::policy::with_deep_stack).

pub mod check;
pub mod diff;
pub mod explain;
pub mod format;
pub mod impact;
mod invariant;
pub mod matrix;
mod names;
mod pattern;
pub mod prove;
pub mod replay;
pub mod report;
pub mod scenario;
pub mod suite;
mod symbolic;
mod text;

pub use symbolic::{Solver, SolverSettings};
pub use text::{Format, count, some_of};

use crate::policy::{
    Action, Location, PolicySet, Problem, Problems, Rule, Sources, misstated_routes,
};

/// A policy set that loads, with the files and rules that it was made from.
#[derive(Debug)]
pub struct Workspace {
    /// Where its suites and invariants are.
    pub location: Location,
    pub sources: Sources,
    pub policy_set: PolicySet,
    /// One for each of the policy set's policies, in the same order.
    rules: Vec<Rule>,
}

impl Workspace {
    pub fn load(location: &Location) -> Result<Self, Problems> {
        Self::compile(location, Sources::read(location)?)
    }

    /// As [`Self::load`], with `sources` in place of the live files at `location`.
    pub fn compile(location: &Location, sources: Sources) -> Result<Self, Problems> {
        let policy_set = PolicySet::compile(&sources)?;
        let rules = policy_set.policies().iter().map(Rule::new).collect::<Result<_, _>>()?;
        Ok(Self { location: location.clone(), sources, policy_set, rules })
    }

    /// Where the route table is not true of the server's own routes.
    pub fn misstated_routes(&self) -> Vec<Problem> {
        misstated_routes(&self.sources.routes, self.policy_set.routes())
    }

    /// Whether a policy for `action` gets an attribute or context field of this name.
    fn gets(&self, action: &Action, name: &str) -> bool {
        self.rules.iter().any(|rule| rule.applies_to(action) && rule.condition.gets(name))
    }

    /// A policy's id, with where it is written.
    fn cite(&self, id: &str) -> String {
        match self.policy_set.policies().iter().find(|policy| policy.id() == id) {
            Some(policy) => format!("{id} ({})", policy.file.position(policy.span().start)),
            None => id.to_owned(),
        }
    }
}
