//! `policy check`: all that can be found wrong in the files without running a test or a proof.

use std::collections::HashSet;

use super::{
    Solver, Workspace,
    invariant::Invariants,
    names::check_names,
    suite::Suites,
    symbolic::{Limits, Model, Unknown},
};
use crate::policy::{Problem, Problems, empty_files, json_policies};

#[derive(Debug, Default)]
pub struct Report {
    pub errors: Problems,
    pub warnings: Vec<Problem>,
    /// Why the solver's search for policies that contradict themselves was cut short.
    pub unsearched: Option<String>,
}

/// Looks further into a set that loads. The solver is used if it is there.
pub fn check(workspace: &Workspace, solver: &mut Solver) -> Report {
    let policy_set = &workspace.policy_set;
    let mut report = Report { warnings: policy_set.warnings().to_vec(), ..Report::default() };
    report.errors.0.extend(empty_files(&workspace.sources.policies));
    report.errors.0.extend(json_policies(&workspace.location));
    report.errors.0.extend_from_slice(policy_set.never_apply());
    report.errors.0.extend(workspace.misstated_routes());
    let mut model = Model::new(workspace, Limits::Any);
    let mut searched = HashSet::new();
    for (policy, rule) in policy_set.policies().iter().zip(&workspace.rules) {
        let errors_before = report.errors.0.len();
        check_names(policy, policy_set.catalog(), &mut report.errors, &mut report.warnings);
        let is_known = |it: &Problem| {
            it.file.name == policy.file.name
                && it.span.as_ref().is_some_and(|span| policy.span().contains(&span.start))
        };
        // That it never applies would only follow from a fault that is already named.
        if report.errors.0.len() > errors_before || policy_set.never_apply().iter().any(is_known) {
            continue;
        }
        let never = |why: &str| {
            policy.problem(format!("the policy \"{}\" can never apply", policy.id())).with_help(why)
        };
        if rule.obligations.is_empty()
            && !policy_set.catalog().actions().any(|it| rule.applies_to(it))
        {
            report
                .errors
                .push(never("no caller can ask for its action, and it sets no obligation"));
        } else if report.unsearched.is_none() && !searched.contains(&policy.shape()) {
            let model = model.as_mut().map_err(|why| why.clone());
            match model.and_then(|model| model.can_apply(rule, solver)) {
                Ok(true) => drop(searched.insert(policy.shape())),
                Ok(false) => report.errors.push(never("no request meets all of its conditions")),
                Err(Unknown::NoSolver(why)) => report.unsearched = Some(why),
                Err(Unknown::Because(why)) => report.warnings.push(policy.problem(why)),
            }
        }
    }
    report
        .warnings
        .extend(report.errors.note(Suites::load(workspace)).into_iter().flat_map(|it| it.skipped));
    if let Some(invariants) = report.errors.note(Invariants::load(workspace)) {
        report.warnings.extend(invariants.warnings);
        report.errors.0.extend(invariants.emptied);
    }
    report
}
