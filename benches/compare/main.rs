//! `/authorize` beside a bare axum server, cedar-agent and Cerbos. Start it with `benches/run`.
//!
//! Each server runs alone on core 0, and the load on core 1. Arguments pick workloads by name.

mod data;
mod floor;
mod load;
mod ours;
mod process;
mod report;
mod rivals;
mod sizes;
mod traffic;

use std::{env, time::Duration};

use data::Datasets;
use load::Sample;
use ours::Workload;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// As the product has, so that the floor gets no handicap.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Subject {
    Floor,
    CedarAgent,
    Cerbos,
    Ours(Workload),
}

const SUBJECTS: [(&str, Subject); 11] = [
    ("floor", Subject::Floor),
    ("warm", Subject::Ours(Workload::Warm)),
    ("addresses", Subject::Ours(Workload::Addresses)),
    ("revoking", Subject::Ours(Workload::Revoking)),
    ("million", Subject::Ours(Workload::Million)),
    ("misses", Subject::Ours(Workload::Misses)),
    ("policies", Subject::Ours(Workload::Policies)),
    ("cedar-agent", Subject::CedarAgent),
    ("cold-sqlite", Subject::Ours(Workload::ColdSqlite)),
    ("cold-postgres", Subject::Ours(Workload::ColdPostgres)),
    ("cerbos", Subject::Cerbos),
];

fn main() -> Result<()> {
    let names: Vec<String> = env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if let [word, address] = names.as_slice()
        && word == floor::COMMAND
    {
        return floor::serve(address);
    }
    let known = SUBJECTS.map(|(name, _)| name);
    if let Some(name) =
        names.iter().find(|name| *name != "sizes" && !known.contains(&name.as_str()))
    {
        return Err(format!("{name} is none of {}, sizes", known.join(", ")).into());
    }
    process::take_the_load_core()?;
    let is_picked = |name: &str| names.is_empty() || names.iter().any(|picked| picked == name);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(compare(is_picked))
}

async fn compare(is_picked: impl Fn(&str) -> bool) -> Result<()> {
    let setting = |name, default| env::var(name).map_or(Ok(default), |text| text.parse());
    let rounds = setting("BENCH_ROUNDS", 3)?;
    // A multiple of the 4 s between flushes of usage, so that every run pays its full share.
    let span = Duration::from_secs(setting("BENCH_SECONDS", 8)?);
    let datasets = Datasets::new()?;
    let mut results: Vec<(&str, Subject, Vec<Sample>)> = Vec::new();
    let picked = SUBJECTS.into_iter().filter(|(name, _)| is_picked(name));
    results.extend(picked.map(|(name, subject)| (name, subject, Vec::new())));
    // Round by round, so that a slow spell of the machine falls on all alike.
    for round in 1..=rounds {
        for (name, subject, samples) in &mut results {
            let sample = match *subject {
                Subject::Floor => floor::measure(span).await?,
                Subject::CedarAgent => rivals::cedar_agent(span).await?,
                Subject::Cerbos => rivals::cerbos(span).await?,
                Subject::Ours(workload) => workload.measure(&datasets, span).await?,
            };
            eprintln!("round {round}: {name}: {:.0} a second {}", sample.rate, sample.notes);
            samples.push(sample);
        }
    }
    report::print(results);
    if is_picked("sizes") {
        sizes::compare(&datasets).await?;
    }
    Ok(())
}
