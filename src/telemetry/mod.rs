//! Logs, metrics, traces and the decision log.

mod collector_tls;
mod decision_line;
mod decision_log;
mod header_file;
mod logs;
mod metrics;
mod otlp;
mod propagation;
mod request;
mod sampler;
mod traces;
mod variable;

use std::{
    cell::RefCell,
    sync::Arc,
    time::{Duration, Instant},
};

use http::StatusCode;
use opentelemetry::{
    Value,
    metrics::{BoundHistogram, Histogram, Meter, MeterProvider},
    trace::TracerProvider,
};
use opentelemetry_sdk::{metrics::SdkMeterProvider, trace::SdkTracerProvider};
use prometheus::{Registry, TextEncoder};
use thread_local::ThreadLocal;

pub use decision_log::{DecisionLog, Keep};
pub use logs::{LogFormat, log_filter, start_logs};
pub use request::RequestLabels;
pub use traces::Traces;

use crate::engine::{DecisionObserver, DecisionRecord, Engine};

/// The route that every Sendry request waits for.
pub const AUTHORIZE: &str = "/authorize";
/// The longest that a dead collector can delay the end of the process.
const LAST_EXPORT_TIMEOUT: Duration = Duration::from_secs(2);

type Error = Box<dyn std::error::Error + Send + Sync>;

const MAX_BOUND_SERIES: usize = 16;

type Series = (RequestLabels, StatusCode, String, BoundHistogram<f64>);

#[derive(Debug)]
pub struct Telemetry {
    /// `None` unless there is an endpoint to send them to.
    pub traces: Option<Traces>,
    pub decision_log: Option<DecisionLog>,
    registry: Registry,
    meter: Meter,
    latency: Histogram<f64>,
    /// The series of checks that each thread has met, bound to spare the next request a look-up by labels.
    bound: ThreadLocal<RefCell<Vec<Series>>>,
    meter_provider: SdkMeterProvider,
    tracer_provider: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// Reads the `OTEL_*` variables. It must be called on a runtime.
    pub fn start(decision_log: Option<DecisionLog>) -> Result<Arc<Self>, Error> {
        let (registry, resource) = (Registry::new(), otlp::resource());
        let scraped = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .scope_info_enabled(false)
            .build()?;
        let mut metrics =
            SdkMeterProvider::builder().with_resource(resource.clone()).with_reader(scraped);
        if let Some(exporter) = otlp::metric_exporter()? {
            metrics = metrics.with_periodic_exporter(exporter);
        }
        let tracer_provider = otlp::span_exporter()?.map(|exporter| {
            SdkTracerProvider::builder()
                .with_resource(resource)
                .with_sampler(sampler::from_environment())
                .with_batch_exporter(exporter)
                .build()
        });
        let meter_provider = metrics.build();
        let meter = meter_provider.meter(env!("CARGO_PKG_NAME"));
        let tracer =
            tracer_provider.as_ref().map(|provider| provider.tracer(env!("CARGO_PKG_NAME")));
        let latency = metrics::latency(&meter);
        Ok(Arc::new(Self {
            traces: tracer.map(Traces::new),
            bound: ThreadLocal::new(),
            latency,
            decision_log,
            registry,
            meter,
            meter_provider,
            tracer_provider,
        }))
    }

    /// The engine's observer, if traces or the decision log need its verdicts.
    pub fn observer(self: &Arc<Self>) -> Option<Arc<dyn DecisionObserver>> {
        (self.traces.is_some() || self.decision_log.is_some()).then(|| self.clone() as _)
    }

    /// Publishes the engine's counts as metrics.
    pub fn measure(&self, engine: &Engine) {
        metrics::register(&self.meter, engine, self.decision_log.as_ref());
    }

    /// `route` is a pattern, never a path, so that the labels stay few.
    pub fn time_request(
        &self,
        request: RequestLabels,
        route: Value,
        status: StatusCode,
        started: Instant,
    ) {
        let seconds = started.elapsed().as_secs_f64();
        let mut bound = self.bound.get_or_default().borrow_mut();
        let is_it = |it: &&Series| it.1 == status && it.0 == request && it.2 == route.as_str();
        if let Some((.., series)) = bound.iter().find(is_it) {
            return series.record(seconds);
        }
        self.latency.record(seconds, &request.answered(route.clone(), status));
        let name = route.as_str().into_owned();
        if (name == AUTHORIZE || name.starts_with("/forward-auth/"))
            && bound.len() < MAX_BOUND_SERIES
        {
            bound.push((
                request,
                status,
                name,
                self.latency.bind(&request.answered(route, status)),
            ));
        }
    }

    /// The metrics in Prometheus's text format.
    pub fn scrape(&self) -> Result<String, Error> {
        Ok(TextEncoder::new().encode_to_string(&self.registry.gather())?)
    }

    /// Sends and writes what is still buffered.
    pub async fn shutdown(self: Arc<Self>) {
        let (metrics, traces) = (self.meter_provider.clone(), self.tracer_provider.clone());
        let flushing = futures_util::future::join_all([
            tokio::task::spawn_blocking(move || _ = metrics.shutdown()),
            tokio::task::spawn_blocking(move || _ = traces.map(|traces| traces.shutdown())),
            tokio::task::spawn_blocking(move || {
                self.decision_log.iter().for_each(DecisionLog::flush)
            }),
        ]);
        _ = tokio::time::timeout(LAST_EXPORT_TIMEOUT, flushing).await;
    }
}

impl DecisionObserver for Telemetry {
    fn observe(&self, record: &DecisionRecord<'_>) {
        if self.traces.is_some() {
            traces::describe_verdict(record.verdict);
        }
        if let Some(log) = &self.decision_log {
            log.write(record);
        }
    }
}
