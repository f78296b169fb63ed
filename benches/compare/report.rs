//! The table of results, each against its target.

use crate::{
    load::Sample,
    workloads::{Row, Subject},
};

/// The most that a p99 should be, as a multiple of the floor's.
const P99_TARGET: f64 = 2.0;

/// A subject with one run for each round.
pub struct Series {
    pub row: Row,
    pub runs: Vec<Run>,
}

pub struct Run {
    pub sample: Sample,
    /// Just before it and just after.
    pub floors: [Sample; 2],
}

/// A figure over all rounds.
struct Spread {
    low: f64,
    median: f64,
    high: f64,
}

pub fn print(results: &[Series]) {
    let find = |name: &str| results.iter().find(|series| series.row.name == name);
    let verdict = |is_met| if is_met { "met" } else { "MISSED" };
    let (rate, p99) = (|it: &Sample| it.rate, |it: &Sample| it.p99.as_secs_f64() * 1e3);
    println!("\n| workload | checks a second | p99, ms | core in use | ratio | target |");
    println!("|---|--:|--:|--:|---|---|");
    for series in results {
        let against = |(base, least)| {
            let base = find(base)?;
            let ratio = series.ratio(base, rate);
            let verdict = verdict(ratio.median >= least);
            Some(format!("{} of {} | {least}, {verdict}", ratio.show(2), base.row.name))
        };
        let comparison = series.row.target.and_then(against);
        println!(
            "| {} | {} | {:.2} | {:.0}% | {} |",
            series.row.name,
            series.spread(rate).show(0),
            series.spread(p99).median,
            series.spread(|sample| 100.0 * sample.core_use).median,
            comparison.as_deref().unwrap_or(" | "),
        );
    }
    let Some(warm) = find("warm") else { return };
    for rival in ["floor-yielding", "cedar-agent", "cerbos"].into_iter().filter_map(find) {
        println!("warm: {} times {}", warm.ratio(rival, rate).show(2), rival.row.name);
    }
    let Some(floor) = find("floor") else { return };
    for series in ["warm", "million"].into_iter().filter_map(find) {
        let (name, ratio) = (series.row.name, series.ratio(floor, p99));
        let verdict = verdict(ratio.median <= P99_TARGET);
        println!("{name} p99: {} of the floor's; at most {P99_TARGET}, {verdict}", ratio.show(2));
    }
}

impl Series {
    fn spread(&self, figure: impl Fn(&Sample) -> f64) -> Spread {
        Spread::of(self.runs.iter().map(|run| figure(&run.sample)))
    }

    /// A shared machine's speed drifts within a minute, so each run is first set against the floor
    /// around it, and only then against the other's run of the same round.
    fn ratio(&self, base: &Self, figure: impl Fn(&Sample) -> f64) -> Spread {
        let share =
            |run: &Run| 2.0 * figure(&run.sample) / run.floors.iter().map(&figure).sum::<f64>();
        let of_base = |run| if base.row.subject == Subject::Floor { 1.0 } else { share(run) };
        Spread::of(self.runs.iter().zip(&base.runs).map(|(own, base)| share(own) / of_base(base)))
    }
}

impl Spread {
    fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.collect();
        values.sort_by(f64::total_cmp);
        let [low, median, high] = [values.first(), values.get(values.len() / 2), values.last()]
            .map(|value| value.copied().unwrap_or(f64::NAN));
        Self { low, median, high }
    }

    fn show(&self, decimals: usize) -> String {
        let Self { low, median, high } = self;
        format!("{median:.decimals$} ({low:.decimals$} to {high:.decimals$})")
    }
}
