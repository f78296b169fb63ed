//! A key's usage as bars. Lengths are percentages, so the SVG fits any width without a script.

use std::{cmp::Reverse, collections::BTreeMap, time::Duration};

use super::words::{Moment, number};
use crate::{domain::Timestamp, keys::HourUsage};

/// The share of a column that is left empty on each side of its bar.
const GAP: f64 = 0.16;
/// One denial beside a million requests must still be visible.
const MIN_HEIGHT: f64 = 1.2;
const AXIS_LABELS: u64 = 4;

/// A span of time that the chart can show.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub code: &'static str,
    pub label: &'static str,
    bars: u64,
    hours_per_bar: u64,
    axis_format: &'static str,
}

const DAY: Span =
    Span { code: "24h", label: "24 hours", bars: 24, hours_per_bar: 1, axis_format: "%H:%M" };
const WEEK: Span =
    Span { code: "7d", label: "7 days", bars: 28, hours_per_bar: 6, axis_format: "%b %-d" };
const MONTH: Span =
    Span { code: "30d", label: "30 days", bars: 30, hours_per_bar: 24, axis_format: "%b %-d" };
pub const SPANS: [Span; 3] = [DAY, WEEK, MONTH];

impl Span {
    pub fn named(code: &str) -> Self {
        SPANS.into_iter().find(|span| span.code == code).unwrap_or(DAY)
    }

    fn after(self, bars: u64) -> Duration {
        Duration::from_hours(self.hours_per_bar * bars)
    }

    /// When the first bar begins, for the last to hold `now`.
    pub fn start(self, now: Timestamp) -> Timestamp {
        let past_boundary = u64::from(now.to_utc().hour().unsigned_abs()) % self.hours_per_bar;
        now.start_of_hour() - Duration::from_hours(past_boundary) - self.after(self.bars - 1)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    allowed: u64,
    denied: u64,
}

impl Counts {
    fn add(&mut self, usage: &HourUsage) {
        self.allowed += usage.allowed;
        self.denied += usage.denied;
    }

    pub fn total(&self) -> u64 {
        self.allowed + self.denied
    }

    pub fn allowed(&self) -> String {
        number(self.allowed)
    }

    pub fn denied(&self) -> String {
        number(self.denied)
    }
}

pub struct Bar {
    pub period: String,
    pub counts: Counts,
    pub x: String,
    /// The class, top and height of each part.
    pub parts: Vec<(&'static str, String, String)>,
}

pub struct Chart {
    pub span: Span,
    pub sum: Counts,
    /// Only those with requests.
    pub bars: Vec<Bar>,
    pub bar_width: String,
    /// From the top down.
    pub scale: [String; 3],
    /// The position and text of each label under the bars.
    pub axis: Vec<(String, String)>,
    /// Busiest first.
    pub actions: Vec<(String, Counts)>,
}

impl Chart {
    pub fn new(span: Span, start: Timestamp, usage: &[HourUsage]) -> Self {
        let mut sum = Counts::default();
        let mut columns = BTreeMap::<u64, Counts>::new();
        let mut actions = BTreeMap::<String, Counts>::new();
        for hour in usage {
            // A replica whose clock runs ahead may already be in the next hour.
            let column = hour.hour.since(start).as_secs() / span.after(1).as_secs();
            columns.entry(column.min(span.bars - 1)).or_default().add(hour);
            actions.entry(hour.action.clone()).or_default().add(hour);
            sum.add(hour);
        }
        let mut actions: Vec<_> = actions.into_iter().collect();
        actions.sort_by_key(|(_, counts)| Reverse(counts.total()));

        let top = round_up(columns.values().map(Counts::total).max().unwrap_or(0));
        let width = 100.0 / span.bars as f64;
        let time = |column| Moment(start + span.after(column));
        let format = if span.hours_per_bar < 24 { "%b %-d, %H:%M" } else { "%b %-d" };
        let bar = |(column, counts): (u64, Counts)| Bar {
            period: time(column).format(format),
            counts,
            x: percent((column as f64 + GAP) * width),
            parts: stack(counts, top),
        };
        let label = |nth| {
            let column = (2 * nth + 1) * span.bars / (2 * AXIS_LABELS);
            (percent((column as f64 + 0.5) * width), time(column).format(span.axis_format))
        };
        Self {
            span,
            sum,
            bars: columns.into_iter().map(bar).collect(),
            bar_width: percent((1.0 - 2.0 * GAP) * width),
            scale: [top, top / 2, 0].map(number),
            axis: (0..AXIS_LABELS).map(label).collect(),
            actions,
        }
    }
}

fn stack(counts: Counts, top: u64) -> Vec<(&'static str, String, String)> {
    let mut y = 100.0;
    let parts = [("allowed", counts.allowed), ("denied", counts.denied)].into_iter();
    let place = |(class, count): (&'static str, u64)| {
        let height = (100.0 * count as f64 / top as f64).max(MIN_HEIGHT);
        y -= height;
        (class, percent(y), percent(height))
    };
    parts.filter(|&(_, count)| count > 0).map(place).collect()
}

/// The next round number whose half is round too.
fn round_up(value: u64) -> u64 {
    let unit = 10_u64.pow(value.max(1).ilog10());
    let steps = [10, 12, 16, 20, 30, 40, 60, 80, 100].map(|step| unit.saturating_mul(step) / 10);
    steps.into_iter().find(|&top| top >= value && top % 2 == 0).unwrap_or(value)
}

fn percent(value: f64) -> String {
    format!("{value:.2}%")
}
