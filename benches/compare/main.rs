//! `/authorize` beside a bare axum server, cedar-agent and Cerbos. Start it with `benches/run`.
//!
//! Each server runs alone on core 0, and the load on core 1. Arguments pick workloads by name.

mod data;
#[allow(clippy::indexing_slicing, clippy::unwrap_used, dead_code, reason = "it is the tests' own")]
#[path = "../../tests/support/examples.rs"]
mod examples;
mod floor;
mod load;
mod ours;
mod process;
mod report;
mod rivals;
mod rules;
mod sizes;
mod tools;
mod traffic;
mod workloads;

use std::{env, mem, time::Duration};

use data::Datasets;
use floor::{BARE, Floor, YIELDING};
use load::Sample;
use report::{Run, Series};
use workloads::{ROWS, Subject};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// How long the floor runs between any two workloads.
const FLOOR_SPAN: Duration = Duration::from_millis(1500);

/// As the product has, so that the floor gets no handicap.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<()> {
    let names: Vec<String> = env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if let [word, address] = names.as_slice()
        && word == floor::COMMAND
    {
        return floor::serve(address);
    }
    let known = Vec::from_iter(ROWS.iter().map(|row| row.name).chain(["sizes", "tools"]));
    if let Some(name) = names.iter().find(|name| !known.contains(&name.as_str())) {
        return Err(format!("{name} is none of {}", known.join(", ")).into());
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
    let picked = ROWS.into_iter().filter(|row| is_picked(row.name));
    let mut results: Vec<Series> = picked.map(|row| Series { row, runs: Vec::new() }).collect();
    let floor = Floor::start().await?;
    let mut before = floor.measure(BARE, FLOOR_SPAN).await?;
    // Round by round, so that a slow spell of the machine falls on all alike.
    for round in 1..=rounds {
        for Series { row, runs } in &mut results {
            let sample = match row.subject {
                Subject::Floor => floor.measure(BARE, span).await?,
                Subject::YieldingFloor => floor.measure(YIELDING, span).await?,
                Subject::CedarAgent => rivals::cedar_agent(span).await?,
                Subject::Cerbos => rivals::cerbos(span).await?,
                Subject::Ours(workload) => workload.measure(&datasets, span).await?,
            };
            let Sample { rate, p99, notes, .. } = &sample;
            println!("round {round}: {}: {rate:.0} a second, p99 {p99:.2?} {notes}", row.name);
            let after = floor.measure(BARE, FLOOR_SPAN).await?;
            runs.push(Run { sample, floors: [mem::replace(&mut before, after.clone()), after] });
        }
    }
    report::print(&results);
    if is_picked("tools") {
        tools::measure(&datasets).await?;
    }
    if is_picked("sizes") {
        sizes::compare(&datasets).await?;
    }
    Ok(())
}
