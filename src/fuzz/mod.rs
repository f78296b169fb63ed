//! What must hold of our parsers for any input. Each function panics if it does not.
//!
//! `cargo fuzz` calls them through the targets in `.fuzz/`, and the unit tests over saved inputs.

#![allow(clippy::indexing_slicing, clippy::unwrap_used, reason = "a check fails by panicking")]

mod database_url;
mod import;
mod limits;
mod routes;
#[cfg(test)]
mod tests;
mod values;

pub use database_url::database_url;
pub use import::import;
pub use limits::limits;
pub use routes::{route_match, route_table};
pub use values::{address, time};
