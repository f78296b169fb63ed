//! Metrics, traces and logs.

mod logs;
mod metrics;
mod otlp;
