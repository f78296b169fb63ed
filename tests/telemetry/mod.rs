//! Metrics, traces and logs.

mod alerts;
mod logs;
mod metrics;
mod otlp;
mod otlp_tls;
mod receiver;
