//! Holds `impact` and `replay` to the running engine, on generated edits and traffic.

use std::collections::BTreeSet;

use fastrand::Rng;
use sendry_authz::{
    domain::PrincipalKind,
    engine::Verdict,
    policy::PolicySet,
    telemetry::{DecisionLog, Keep, Telemetry},
};
use serde_json::Value;

use super::{PolicyFiles, Population, REQUESTS_PER_SET, SETS_PER_POPULATION};
use crate::{support::Run, workbench::folder::Folder};

const EDITS: u64 = 50;

fn run(population: &Population, folder: &Folder, arguments: &[&str]) -> Value {
    let mut command = population.deployment.command(&["policy"]);
    let url = &population.deployment.database.url;
    command.args(arguments).args(["--format", "json", "--database-url", url]);
    Run::of(command.current_dir(folder.root())).json()
}

fn key_ids(lists: impl IntoIterator<Item = Value>) -> BTreeSet<String> {
    let keys = lists.into_iter().flat_map(|list| list.as_array().unwrap().clone());
    keys.map(|key| key["key_id"].as_str().unwrap().to_owned()).collect()
}

/// Returns how many keys broke.
async fn try_edit(seed: u64, population: &Population) -> usize {
    let rng = &mut Rng::with_seed(seed);
    let old = PolicyFiles::generate(rng);
    let new = old.edited(rng);
    let folders = [old.write(&old), new.write(&new)];
    if folders.iter().any(|folder| PolicySet::load(&folder.location()).is_err()) {
        return 0;
    }
    population.deployment.database.execute("DELETE FROM key_usage").await;
    let path = folders[0].path("decisions.jsonl");
    let log = Telemetry::start(Some(DecisionLog::open(&path, Keep::All, true).unwrap())).unwrap();
    let before = population.observed_engine(&folders[0], log.observer()).await;
    let after = population.engine(&folders[1]).await;
    let (mut losers, mut gainers, mut broken) = (BTreeSet::new(), BTreeSet::new(), 0);
    for _ in 0..REQUESTS_PER_SET {
        let request = population.request(&old.actions, old.schema.is_current, rng);
        let Some(was) = request.ask(&before, false).await else { continue };
        let is = request.ask(&after, true).await;
        let granted = |it: &Verdict| it.decision.outcome.clone().ok();
        let changed = match (granted(&was), is.as_ref().and_then(granted)) {
            (was, is) if was == is => continue,
            (None, _) => &mut gainers,
            (Some(_), _) => &mut losers,
        };
        broken += u64::from(was.is_allowed());
        let key = was.principal.filter(|it| it.kind == PrincipalKind::Key);
        changed.extend(key.map(|it| it.id.to_string()));
    }
    for engine in [before, after] {
        engine.shutdown().await;
    }
    log.shutdown().await;

    let (path, case) = (path.to_str().unwrap(), format!("seed {seed}\nOLD\n{old}\nNEW\n{new}"));
    let own = run(population, &folders[0], &["replay", path]);
    assert_eq!(own["unchanged"], own["lines"], "{own}\n{case}");
    let replayed = run(population, &folders[1], &["replay", path]);
    assert_eq!(replayed["broken"], broken, "{replayed}\n{case}");

    let report =
        run(population, &folders[1], &["impact", folders[0].root().to_str().unwrap(), "."]);
    let listed = key_ids(["breaks", "may_break"].map(|list| report[list].clone()));
    assert!(listed.is_superset(&losers), "{losers:?} lose, but {report}\n{case}");
    let listed = key_ids(report["gains"].as_array().unwrap().iter().map(|it| it["keys"].clone()));
    assert!(listed.is_superset(&gainers), "{gainers:?} gain, but {report}\n{case}");
    losers.len()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn every_key_whose_answer_changes_is_reported_and_a_log_replays_as_it_was_written() {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let (first, edits) = (number("SENDRY_TEST_SEED").unwrap_or(0), number("SENDRY_TEST_EDITS"));
    let mut population = Population::generate(first / SETS_PER_POPULATION).await;
    let mut losers = 0;
    for seed in first..first + edits.unwrap_or(EDITS) {
        if seed > first && seed % SETS_PER_POPULATION == 0 {
            population = Population::generate(seed / SETS_PER_POPULATION).await;
        }
        losers += try_edit(seed, &population).await;
    }
    println!("{losers} keys broke");
    assert!(losers >= 10, "only {losers} keys broke, which shows too little");
}
