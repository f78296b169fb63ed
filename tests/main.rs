//! All integration tests, in one binary to keep builds short.

#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test fails by panicking"
)]

mod api;
mod cli;
mod dashboard;
mod database;
mod docs;
mod edits;
mod engine;
mod faults;
mod gateways;
mod leaks;
mod provision;
mod rate_limits;
mod release;
mod support;
mod telemetry;
mod workbench;
