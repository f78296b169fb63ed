//! API keys and Cedar authorization for the Sendry email API, as a server and an axum layer.
//!
//! [`AuthzLayer`] checks each request before its handler runs, and answers a refusal itself with
//! Sendry's JSON error. A handler takes [`Authorized`] to learn who called and on what terms.
//!
//! ```
//! # #[cfg(not(feature = "remote"))] fn main() {}
//! # #[cfg(feature = "remote")]
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use std::net::SocketAddr;
//!
//! use axum::{Router, routing::post};
//! use sendry_authz::{Authorized, AuthzLayer, Delivery, Remote};
//!
//! async fn send(caller: Authorized) -> String {
//!     let org = &caller.principal().org_id;
//!     match caller.obligations().delivery {
//!         Delivery::Live => format!("delivering for {org}"),
//!         Delivery::Capture => format!("keeping it in the Test Inbox of {org}"),
//!     }
//! }
//!
//! # let service_token = "sn_svc_example";
//! let authz = AuthzLayer::remote(Remote::new("http://127.0.0.1:8080", service_token)?);
//! let app = Router::new().route("/v1/emails", post(send)).layer(authz);
//!
//! // Pass this to `axum::serve`. Without the peer's address, keys with `allowed_ips` are refused.
//! let app = app.into_make_service_with_connect_info::<SocketAddr>();
//! # Ok(())
//! # }
//! ```
//!
//! # Features
//!
//! | feature | gives | needs |
//! |---|---|---|
//! | `remote` | `AuthzLayer::remote`, which asks a server's `/authorize` | an HTTP client |
//! | `engine` | `AuthzLayer::in_process`, which decides in your process | Cedar and sea-orm |
//! | `server` (default) | both, and the `sendry-authz` binary | all of it |

#[cfg(any(feature = "engine", feature = "remote"))]
mod layer;
#[cfg(feature = "remote")]
mod outbound;
#[cfg(feature = "server")]
mod pem_file;
#[cfg(feature = "server")]
mod secret_file;
#[cfg(test)]
mod seeded;

pub use domain::{
    ApiError, Delivery, InvalidValue, Mode, Obligations, OrgId, Principal, PrincipalKind,
    RateStatus, Scope, TrustedProxies,
};
#[cfg(any(feature = "engine", feature = "remote"))]
pub use layer::{Authorized, Authz, AuthzLayer, Facts};
#[cfg(feature = "remote")]
pub use layer::{Remote, RemoteError};
#[cfg(feature = "engine")]
pub use {
    engine::{Engine, EngineOptions, RateLimitStore, StartError},
    policy::Location,
    store::DatabaseOptions,
};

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
#[cfg(all(feature = "engine", any(test, fuzzing)))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod http;
#[cfg(feature = "server")]
mod json_object;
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
