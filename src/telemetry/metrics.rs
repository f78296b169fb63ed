//! The metrics. All but the latency are read from the engine's own counts when they are collected.

use opentelemetry::{
    KeyValue,
    metrics::{AsyncInstrument, Histogram, Meter},
};

use super::DecisionLog;
use crate::engine::{Counter, Engine, ReloadStatus, Stats};

/// From a cached check to a write that waited for a lock.
const LATENCY_BUCKETS: [f64; 14] = [
    0.00001, 0.000025, 0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0,
];

/// The rest are summed as `_other`.
const MAX_RULE_LABELS: usize = 500;

type Observer<'a> = &'a dyn AsyncInstrument<u64>;

pub fn latency(meter: &Meter) -> Histogram<f64> {
    meter
        .f64_histogram("http.server.request.duration")
        .with_description("Time from a request's head to its answer")
        .with_unit("s")
        .with_boundaries(LATENCY_BUCKETS.to_vec())
        .build()
}

pub fn register(meter: &Meter, engine: &Engine, decision_log: Option<&DecisionLog>) {
    let add = Instruments { meter, engine };
    add.verdicts();
    add.policies();
    add.total("stale_answers", "Verdicts given inside the stale window", |it| &it.stale_answers);
    add.total("attribute.misfits", "Denials for an attribute that does not fit the schema", |it| {
        &it.attribute_misfits
    });
    add.total("shed", "Requests and connections refused under overload", |it| &it.shed);
    add.total("usage.dropped", "Usage rows that were never saved", |it| &it.usage_dropped);
    add.total("shadow.dropped", "Requests that the shadow set missed", |it| &it.shadow_dropped);
    add.total("shadow.agreements", "Answers that the shadow set shares", |it| {
        &it.shadow_agreements
    });
    add.total("shadow.disagreements", "Answers that it would change", |it| {
        &it.shadow_disagreements
    });
    add.total("rate_limit.fallbacks", "Checks counted alone while the store was away", |it| {
        &it.rate_fallbacks
    });
    add.total("rate_limit.round_trips", "Calls to the store", |it| &it.rate_round_trips);
    add.total("rate_limit.forgotten", "Keys whose count was dropped for lack of room", |it| {
        &it.rate_forgotten
    });
    add.gauge("rate_limit.shared", "0 while the store is away", |engine, gauge| {
        engine.shares_rate_limits().iter().for_each(|&is_up| gauge.observe(is_up.into(), &[]));
    });
    add.gauge("database.writable", "0 while changes cannot be written", |engine, gauge| {
        gauge.observe(engine.store().write_fault().is_none().into(), &[]);
    });
    let dropped_lines = decision_log.map(DecisionLog::dropped);
    add.counter("decision_log.dropped", "Lines that were never written", move |_, counter| {
        counter.observe(dropped_lines.as_ref().map_or(0, |lines| lines.get()), &[]);
    });
    let engine = engine.clone();
    meter
        .f64_observable_gauge("sendry_authz.feed.lag")
        .with_description("Time since the last complete read of the change feed began")
        .with_unit("s")
        .with_callback(move |gauge| gauge.observe(engine.feed_lag().as_secs_f64(), &[]))
        .build();
}

struct Instruments<'a> {
    meter: &'a Meter,
    engine: &'a Engine,
}

impl Instruments<'_> {
    fn verdicts(&self) {
        self.counter("decisions", "Verdicts by action and result", |engine, counter| {
            for action in engine.stats().actions() {
                let counts = [("allow", action.allowed.get()), ("deny", action.denied.get())];
                for (result, count) in counts.into_iter().filter(|&(_, count)| count > 0) {
                    let labels = [label("action", &action.name), label("result", result)];
                    counter.observe(count, &labels);
                }
            }
        });
        self.counter("cache.lookups", "Look-ups by cache and result", |engine, counter| {
            let stats = engine.stats();
            for (cache, result, count) in [
                ("credential", "hit", &stats.credential_hits),
                ("credential", "miss", &stats.credential_misses),
                ("decision", "hit", &stats.decision_hits),
                ("decision", "miss", &stats.decision_misses),
            ] {
                counter.observe(count.get(), &[label("cache", cache), label("result", result)]);
            }
        });
    }

    fn policies(&self) {
        self.counter(
            "rule.decisions",
            "Verdicts that each live rule decided",
            |engine, counter| {
                let mut counts = engine.rule_counts();
                let others = counts.split_off(counts.len().min(MAX_RULE_LABELS)).into_iter();
                counts.extend(
                    others
                        .map(|it| it.1)
                        .reduce(|a, b| a + b)
                        .map(|sum| ("_other".to_owned(), sum)),
                );
                counts.iter().for_each(|(id, count)| counter.observe(*count, &[label("rule", id)]));
            },
        );
        self.gauge("policy.info", "The digest of each loaded set", |engine, gauge| {
            for (set, status) in sets(engine) {
                gauge.observe(1, &[set, label("version", &status.version)]);
            }
        });
        self.gauge("policy.broken", "1 while the files on disk are refused", |engine, gauge| {
            sets(engine)
                .for_each(|(set, status)| gauge.observe(status.error.is_some().into(), &[set]));
        });
        self.counter("policy.reloads", "Sets loaded after the first", |engine, counter| {
            sets(engine).for_each(|(set, status)| counter.observe(status.reloads, &[set]));
        });
        self.counter("policy.reload_failures", "Sets that were refused", |engine, counter| {
            sets(engine).for_each(|(set, status)| counter.observe(status.failures, &[set]));
        });
    }

    /// A counter with no labels.
    fn total(&self, name: &str, description: &'static str, pick: fn(&Stats) -> &Counter) {
        self.counter(name, description, move |engine, counter| {
            counter.observe(pick(engine.stats()).get(), &[]);
        });
    }

    fn counter(
        &self,
        name: &str,
        description: &'static str,
        observe: impl Fn(&Engine, Observer<'_>) + Send + Sync + 'static,
    ) {
        let engine = self.engine.clone();
        let counter = self.meter.u64_observable_counter(format!("sendry_authz.{name}"));
        counter.with_description(description).with_callback(move |to| observe(&engine, to)).build();
    }

    fn gauge(&self, name: &str, description: &'static str, observe: fn(&Engine, Observer<'_>)) {
        let engine = self.engine.clone();
        let gauge = self.meter.u64_observable_gauge(format!("sendry_authz.{name}"));
        gauge.with_description(description).with_callback(move |to| observe(&engine, to)).build();
    }
}

fn sets(engine: &Engine) -> impl Iterator<Item = (KeyValue, ReloadStatus)> {
    let shadow = engine.shadow_status().map(|status| (label("set", "shadow"), status));
    [(label("set", "live"), engine.reload_status())].into_iter().chain(shadow)
}

fn label(name: &'static str, value: &str) -> KeyValue {
    KeyValue::new(name, value.to_owned())
}
