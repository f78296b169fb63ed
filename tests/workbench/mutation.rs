//! The shipped suites and invariants catch every small change to the shipped files that matters.

use std::collections::BTreeMap;

use sendry_authz::{
    policy::{Location, with_deep_stack},
    workbench::{
        Solver, SolverSettings, Workspace,
        diff::{Direction, diff},
        prove::{Invariants, Prover, Verdict},
        suite::Suites,
    },
};

use super::mutants;

fn fails_a_test(mutant: &Workspace) -> bool {
    let suites = Suites::load(mutant).unwrap();
    suites.cases.iter().any(|case| !suites.run(case).failures.is_empty())
}

fn fails_a_proof(mutant: &Workspace, solver: &mut Solver) -> bool {
    let invariants = Invariants::load(mutant).unwrap();
    let mut prover = Prover::new(mutant, solver).unwrap();
    invariants.all.iter().any(|invariant| match prover.prove(invariant) {
        Verdict::Proved | Verdict::Vacuous => false,
        Verdict::Refuted(_) => true,
        Verdict::Unknown(why) => panic!("{}: {why}", invariant.policy.id()),
    })
}

/// Prints its tally when run with `--nocapture`.
#[test]
#[ignore = "needs cvc5"]
fn every_mutant_that_changes_a_decision_fails_a_test_or_a_proof() {
    let (tally, survivors) = with_deep_stack(|| {
        let location = Location::default();
        let shipped = Workspace::load(&location).unwrap();
        let solver = &mut Solver::new(SolverSettings { solver: None, solver_timeout: 120 });
        assert!(!fails_a_test(&shipped) && !fails_a_proof(&shipped, solver));

        let mut all = mutants::of_policies(&shipped.sources, &shipped.policy_set);
        all.extend(mutants::of_entities(&shipped.sources));
        let (mut tally, mut survivors) = (BTreeMap::<&str, usize>::new(), Vec::new());
        for mutant in all {
            let fate = match Workspace::compile(&location, mutant.sources) {
                Err(_) => "do not load",
                Ok(it) if fails_a_test(&it) => "fail a test",
                Ok(it) if diff(&shipped, &it, solver).unwrap().result == Direction::Equal => {
                    "change no decision"
                }
                Ok(it) if fails_a_proof(&it, solver) => "fail only a proof",
                Ok(_) => {
                    survivors.push(mutant.name);
                    "survive"
                }
            };
            *tally.entry(fate).or_default() += 1;
        }
        (tally, survivors)
    })
    .unwrap();
    println!("{} mutants: {tally:?}", tally.values().sum::<usize>());
    assert!(survivors.is_empty(), "these survive:\n{}", survivors.join("\n\n"));
    assert!(tally["fail a test"] > tally["do not load"], "too few mutants are valid: {tally:?}");
}
