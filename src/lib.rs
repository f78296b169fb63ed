//! API keys and Cedar authorization for the Sendry email API, as a server and an axum layer.

// The hidden modules are public for the binary, the tests and the benchmarks. They are not API.
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod accounts;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod domain;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod engine;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod http;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod keys;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod policy;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod store;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod telemetry;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod workbench;
