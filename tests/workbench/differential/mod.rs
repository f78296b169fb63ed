//! Holds `prove` and `diff` to the running engine, on generated schemas, plans, policies, edits and
//! stored facts.
//!
//! `SENDRY_TEST_SECONDS` makes it a long run, and `SENDRY_TEST_SEED` starts it elsewhere.

mod condition;
mod files;
mod population;
mod schema;
mod traffic;

use std::{collections::BTreeMap, time::Instant};

use fastrand::Rng;
use sendry_authz::{
    Engine,
    engine::Verdict,
    policy::with_deep_stack,
    workbench::{
        Solver, SolverSettings, Workspace,
        diff::{Direction, diff},
        prove::{self, Invariants, Prover},
    },
};
use serde_json::json;

use self::{files::PolicyFiles, population::Population};
use super::folder::Folder;

const QUICK_SETS: u64 = 100;
const SETS_PER_POPULATION: u64 = 50;
const REQUESTS_PER_SET: usize = 120;

/// How often each result came out.
type Tally = BTreeMap<&'static str, u64>;

/// What the tools say of an edit.
struct Claims {
    proved: Vec<String>,
    actions: BTreeMap<String, Direction>,
    may_raise_scopes: bool,
}

fn claims(folders: &[Folder; 3], tally: &mut Tally) -> Option<Claims> {
    let [old, new, described] = folders.each_ref().map(|it| Workspace::load(&it.location()).ok());
    let ((old, new), _) = old.zip(new).zip(described)?;
    // Unlike a policy, an invariant may not name a missing plan or row. The diff still makes claims.
    let invariants = Invariants::load(&new).map(|it| it.all).unwrap_or_default();
    let mut solver = Solver::new(SolverSettings { solver: None, solver_timeout: 10 });
    let mut count = |result| *tally.entry(result).or_default() += 1;
    let mut proved = Vec::new();
    let mut prover = Prover::new(&new, &mut solver).unwrap();
    for invariant in &invariants {
        let verdict = prover.prove(invariant);
        count(match verdict {
            prove::Verdict::Proved => "proved",
            prove::Verdict::Vacuous => "vacuous",
            prove::Verdict::Refuted(_) => "refuted",
            prove::Verdict::Unknown(_) => "unknown",
        });
        if matches!(verdict, prove::Verdict::Proved | prove::Verdict::Vacuous) {
            proved.push(invariant.policy.id().to_owned());
        }
    }
    let report = diff(&old, &new, &mut solver).unwrap();
    count(match report.result {
        Direction::Equal => "equal",
        Direction::Narrower => "narrower",
        Direction::Unknown => "cannot tell",
        Direction::Wider => "wider",
    });
    Some(Claims {
        proved,
        may_raise_scopes: report.sessions.iter().any(|it| it.change > Direction::Narrower),
        actions: report.actions.into_iter().map(|it| (it.name, it.change)).collect(),
    })
}

impl Claims {
    /// `described` is the verdict of a set in which the invariants are live, and so name themselves.
    fn broken_by(
        &self,
        action: &str,
        [old, new, described]: &[Option<Verdict>; 3],
    ) -> Option<String> {
        // The tools speak of stored values that fit the schema.
        let is_misfit =
            |it: &Option<Verdict>| it.as_ref().is_some_and(|it| it.decision.read_misfit);
        let (is_comparable, described) = (
            !is_misfit(old) && !is_misfit(new),
            if is_misfit(described) { &None } else { described },
        );
        let [old, new] = [old, new].map(|verdict| verdict.as_ref()?.outcome().ok());
        if let Some(((_, obligations), described)) = new.zip(described.as_ref()) {
            let is_live = json!(obligations.delivery) == "live";
            let broken = self.proved.iter().find(|id| {
                described.decision.policies.contains(&id.as_str().into())
                    && (is_live || *id != files::NEVER_DELIVERED)
            });
            if let Some(id) = broken {
                return Some(format!("{id} is proved, but the engine allows"));
            }
        }
        let claim = self.actions[action];
        let fault = match (old, new) {
            (Some(old), Some(new)) if new.0.scope > old.0.scope && !self.may_raise_scopes => {
                "raises the scope"
            }
            _ if claim > Direction::Narrower || !is_comparable => return None,
            (None, Some(_)) => "allows more",
            (Some(old), Some(new)) if old.1 != new.1 => "changes the obligations",
            (Some(_), None) if claim == Direction::Equal => "allows less",
            _ => return None,
        };
        Some(format!("diff says {claim:?}, but the engine {fault}"))
    }
}

async fn try_edit(seed: u64, population: &Population, tally: &mut Tally) {
    let rng = &mut Rng::with_seed(seed);
    let old = PolicyFiles::generate(rng);
    let new = old.edited(rng);
    let folders = [old.write(&old), new.write(&old), new.write_invariants_as_policies(&old)];
    let Some(claims) = with_deep_stack(|| claims(&folders, tally)).unwrap() else {
        *tally.entry("not loaded").or_default() += 1;
        return;
    };
    let mut engines: Vec<Engine> = Vec::new();
    for folder in &folders {
        engines.push(population.engine(folder).await);
    }
    for _ in 0..REQUESTS_PER_SET {
        let request = population.request(&old.actions, old.schema.is_current, rng);
        let mut verdicts = [None, None, None];
        for (verdict, engine) in verdicts.iter_mut().zip(&engines) {
            *verdict = request.ask(engine, true).await;
        }
        let is_allowed = verdicts[1].as_ref().is_some_and(Verdict::is_allowed);
        *tally
            .entry(if is_allowed { "requests allowed" } else { "requests refused" })
            .or_default() += 1;
        if let Some(fault) = claims.broken_by(request.action, &verdicts) {
            panic!("seed {seed}: {fault}\n{request:?}\nOLD\n{old}\nNEW\n{new}");
        }
    }
    for engine in engines {
        engine.shutdown().await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs cvc5"]
async fn the_engine_never_does_what_a_proof_or_a_diff_rules_out() {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let (first, seconds) = (number("SENDRY_TEST_SEED").unwrap_or(0), number("SENDRY_TEST_SECONDS"));
    let (started, mut tally) = (Instant::now(), Tally::new());
    let mut population = Population::generate(first / SETS_PER_POPULATION).await;
    let mut sets = 0;
    while seconds.map_or(sets < QUICK_SETS, |seconds| started.elapsed().as_secs() < seconds) {
        let seed = first + sets;
        if sets > 0 && seed % SETS_PER_POPULATION == 0 {
            population = Population::generate(seed / SETS_PER_POPULATION).await;
            println!("{sets} edits: {tally:?}");
        }
        try_edit(seed, &population, &mut tally).await;
        sets += 1;
    }
    println!("{sets} edits in {:.0?}: {tally:?}", started.elapsed());
    let count = |result| tally.get(result).copied().unwrap_or(0);
    for result in ["proved", "refuted", "equal", "narrower", "wider"] {
        assert!(count(result) * 20 > sets, "too few are {result}: {tally:?}");
    }
    assert!((count("not loaded") + count("cannot tell")) * 5 < sets, "{tally:?}");
}

fn pick<T: Copy>(rng: &mut Rng, pool: &[T]) -> T {
    pool[rng.usize(..pool.len())]
}
