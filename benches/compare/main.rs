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
use report::Series;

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

/// In the order in which they run, each close to the one that it is compared with.
const SUBJECTS: [(&str, Subject); 13] = [
    ("floor", Subject::Floor),
    ("warm", Subject::Ours(Workload::Warm)),
    ("addresses", Subject::Ours(Workload::Addresses)),
    ("revoking", Subject::Ours(Workload::Revoking)),
    ("million", Subject::Ours(Workload::Million)),
    ("policies", Subject::Ours(Workload::Policies)),
    ("misses", Subject::Ours(Workload::Misses)),
    ("list-10", Subject::Ours(Workload::List(10))),
    ("list-100000", Subject::Ours(Workload::List(100_000))),
    ("cedar-agent", Subject::CedarAgent),
    ("cold-sqlite", Subject::Ours(Workload::ColdSqlite)),
    ("cerbos", Subject::Cerbos),
    ("cold-postgres", Subject::Ours(Workload::ColdPostgres)),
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
    let rounds = setting("BENCH_ROUNDS", 7)?;
    // A multiple of the 4 s between flushes of usage, so that every run pays its full share.
    let span = Duration::from_secs(setting("BENCH_SECONDS", 8)?);
    let datasets = Datasets::new()?;
    let picked = SUBJECTS.into_iter().filter(|(name, _)| is_picked(name));
    let mut results: Vec<Series> =
        picked.map(|(name, subject)| Series { name, subject, samples: Vec::new() }).collect();
    // Round by round, so that a slow spell of the machine falls on all alike.
    for round in 1..=rounds {
        for Series { name, subject, samples } in &mut results {
            let sample = match *subject {
                Subject::Floor => floor::measure(span).await?,
                Subject::CedarAgent => rivals::cedar_agent(span).await?,
                Subject::Cerbos => rivals::cerbos(span).await?,
                Subject::Ours(workload) => workload.measure(&datasets, span).await?,
            };
            let Sample { rate, p99, notes, .. } = &sample;
            println!("round {round}: {name}: {rate:.0} a second, p99 {p99:.2?} {notes}");
            samples.push(sample);
        }
    }
    report::print(&results);
    if is_picked("sizes") {
        sizes::compare(&datasets).await?;
    }
    Ok(())
}
