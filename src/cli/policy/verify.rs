//! The three commands that pass or fail a set: `check`, `test` and `prove`.

use std::collections::BTreeSet;

use super::output::{Failure, say, warn, warn_of};
use crate::{
    policy::Problems,
    workbench::{
        self, Solver, SolverSettings, Workspace, count,
        prove::{Invariants, Prover, Verdict},
        some_of,
        suite::Suites,
    },
};

pub fn check(workspace: &Workspace, solver: SolverSettings) -> Result<(), Failure> {
    let report = workbench::check::check(workspace, &mut Solver::new(solver));
    warn_of(&report.warnings);
    if let Some(why) = report.unsearched {
        warn(format!("note: conditions that contradict each other were not looked for, as {why}"));
    }
    let errors = report.errors.0.len();
    report.errors.or(()).map_err(|it: Problems| format!("{it}\n\n{}", count(errors, "error")))?;
    let policy_set = &workspace.policy_set;
    say(format!(
        "ok: {}, {}, {} and {} ({}; version {})",
        count(policy_set.policies().len(), "policy"),
        count(policy_set.catalog().actions().count(), "action"),
        count(policy_set.routes().iter().count(), "route"),
        count(policy_set.catalog().plan_names().count(), "plan"),
        workspace.location,
        policy_set.version(),
    ));
    Ok(())
}

pub fn test(workspace: &Workspace, require_coverage: bool) -> Result<(), Failure> {
    let suites = Suites::load(workspace)?;
    warn_of(&suites.skipped);
    if suites.cases.is_empty() {
        return Err("there is nothing to run: tests/ in the policy folder holds no case".into());
    }
    let (mut checks, mut failed, mut exercised) = (0, 0, BTreeSet::new());
    for case in &suites.cases {
        let outcome = suites.run(case);
        if !outcome.failures.is_empty() {
            failed += 1;
            say(format!("FAILED {} ({})", case.name, case.position));
        }
        for failure in &outcome.failures {
            say(format!("  {}", failure.replace('\n', "\n    ")));
        }
        checks += outcome.checks;
        exercised.extend(outcome.exercised);
    }
    let idle = suites.unexercised(&exercised);
    match idle.is_empty() {
        true => say("every policy is exercised"),
        false => say(format!("no test exercises:\n  {}", idle.join("\n  "))),
    }
    let cases = count(suites.cases.len(), "case");
    if failed > 0 {
        return Err(format!("{failed} of {cases} failed").into());
    }
    if require_coverage && !idle.is_empty() {
        return Err(format!("no test exercises {}", count(idle.len(), "policy")).into());
    }
    let (suites, checks) = (count(suites.files, "suite"), count(checks, "check"));
    say(format!("ok: {checks} in {cases} of {suites} ({})", workspace.location));
    Ok(())
}

pub fn prove(workspace: &Workspace, solver: SolverSettings) -> Result<(), Failure> {
    let invariants = Invariants::load(workspace)?;
    warn_of(&invariants.warnings);
    Problems(invariants.emptied.clone()).or(())?;
    if invariants.all.is_empty() {
        return Err(
            "there is nothing to prove: invariants/ in the policy folder holds no `forbid`".into(),
        );
    }
    let mut solver = Solver::new(solver);
    let mut prover = Prover::new(workspace, &mut solver)?;
    let mut failed = 0;
    for invariant in &invariants.all {
        let (id, policy) = (invariant.policy.id(), &invariant.policy);
        let cited = format!("{id} ({})", policy.file.position(policy.span().start));
        let verdict = prover.prove(invariant);
        failed += usize::from(!matches!(verdict, Verdict::Proved));
        match verdict {
            Verdict::Proved => {
                say(format!("proved   {id}"));
                warn_of(prover.idle_on_its_routes(invariant).as_slice());
            }
            Verdict::Vacuous => say(format!(
                "VACUOUS  {cited}\n  it describes no request that can be made, so it guards nothing"
            )),
            Verdict::Unknown(why) => say(format!("UNKNOWN  {cited}\n  {why}")),
            Verdict::Refuted(example) => {
                say(format!("REFUTED  {cited}"));
                let others = Some(&example.other_actions).filter(|others| !others.is_empty());
                let others = others.map(|others| ("also for", some_of(others)));
                for (name, text) in example.facts.into_iter().chain(others) {
                    say(format!("  {:14}{text}", format!("{name}:")));
                }
                say("  The real evaluator confirms this counterexample.");
            }
        }
    }
    let all = count(invariants.all.len(), "invariant");
    if failed > 0 {
        return Err(format!("{failed} of {all} could not be proved").into());
    }
    say(format!("ok: {all} proved ({})", workspace.location));
    Ok(())
}
