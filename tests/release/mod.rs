//! What was released keeps working: the Rust API, the HTTP API and the command line.

mod help;
mod openapi;
// Neither the formatter nor a new lint may force an edit to this one.
#[rustfmt::skip]
#[allow(clippy::all, deprecated, reason = "the file is never edited")]
mod rust_api_0_1;
