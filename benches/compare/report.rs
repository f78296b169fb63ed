//! The table of results, each against its target.

use crate::{Subject, load::Sample, ours::Workload};

/// What a workload is compared with, and the least share of that which it should reach.
fn target(workload: Workload) -> (Subject, f64) {
    let warm = Subject::Ours(Workload::Warm);
    match workload {
        Workload::Warm => (Subject::Floor, 0.75),
        Workload::Addresses | Workload::Revoking => (warm, 0.9),
        Workload::Million => (warm, 0.8),
        Workload::Misses => (Subject::CedarAgent, 2.0),
        Workload::Policies => (Subject::Ours(Workload::Misses), 0.8),
        Workload::ColdSqlite | Workload::ColdPostgres => (Subject::Cerbos, 2.0),
    }
}

/// Prints the round with the median rate of each subject.
pub fn print(mut results: Vec<(&str, Subject, Vec<Sample>)>) {
    for (_, _, samples) in &mut results {
        samples.sort_by(|one, other| one.rate.total_cmp(&other.rate));
    }
    let median = |samples: &[Sample]| samples.get(samples.len() / 2).cloned();
    println!(
        "\n| workload | checks a second | lowest to highest | p99 | core in use | ratio | target | notes |"
    );
    println!("|---|--:|--:|--:|--:|---|---|---|");
    for (name, subject, samples) in &results {
        let (Some(sample), Some((low, high))) =
            (median(samples), samples.first().zip(samples.last()))
        else {
            continue;
        };
        let against = |(base, least): (Subject, f64)| {
            let (name, _, samples) = results.iter().find(|(_, subject, _)| *subject == base)?;
            let ratio = sample.rate / median(samples)?.rate;
            Some(format!(
                "{ratio:.2} of {name} | {least}, {}",
                if ratio >= least { "met" } else { "MISSED" }
            ))
        };
        let verdict = match *subject {
            Subject::Ours(workload) => against(target(workload)),
            _ => None,
        };
        println!(
            "| {name} | {:.0} | {:.0} to {:.0} | {:.2?} | {:.0}% | {} | {} |",
            sample.rate,
            low.rate,
            high.rate,
            sample.p99,
            100.0 * sample.core_use,
            verdict.as_deref().unwrap_or(" | "),
            sample.notes,
        );
    }
}
