//! Metrics, traces and logs.

mod alerts;
mod header_file;
mod logs;
mod metrics;
mod otlp;
mod otlp_tls;
mod receiver;
