//! A tower layer that checks requests, and the extractor for what it found.

mod authorized;
mod check;
mod facts;
#[cfg(feature = "engine")]
mod in_process;
mod log_gate;
#[cfg(feature = "remote")]
mod remote;
mod service;

use std::sync::Arc;

use smol_str::SmolStr;

pub use authorized::Authorized;
pub use facts::Facts;
pub(crate) use log_gate::LogGate;
#[cfg(feature = "remote")]
pub use remote::{Remote, RemoteError};
pub use service::Authz;

use crate::domain::{ApiError, TrustedProxies};
use check::{Allow, Failure, OwnedCheck};

/// Lets a request through only if the policies allow it.
///
/// The action comes from the route table, by the request's method and full path, unless
/// [`action`](Self::action) names one. The credential is the `Authorization` header; cookies are
/// never read. When no trustworthy answer can be had, the customer gets a 503 and the cause is
/// logged with `tracing`.
#[derive(Debug, Clone)]
pub struct AuthzLayer(Arc<Settings>);

/// Aligned so that the reference count, which requests write, shares no cache line with these
/// fields, which they read.
#[derive(Debug, Clone)]
#[repr(align(128))]
struct Settings {
    decider: Decider,
    action: Option<SmolStr>,
    checks_domains: bool,
    trusted_proxies: TrustedProxies,
    faults: Arc<LogGate>,
}

#[derive(Debug, Clone)]
enum Decider {
    #[cfg(feature = "engine")]
    /// With the name of this service.
    InProcess(crate::Engine, Option<SmolStr>),
    #[cfg(feature = "remote")]
    Remote(Box<Remote>),
}

impl AuthzLayer {
    /// Decides in this process, on the database and policy files of `engine`.
    ///
    /// ```
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// use axum::{Router, body::Body, http::Request, routing::get};
    /// use sendry_authz::{AuthzLayer, Engine, EngineOptions};
    /// use tower::ServiceExt;
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let database_url = format!("sqlite://{}", folder.path().join("keys.db").display());
    /// let engine = Engine::start(EngineOptions::new(database_url)).await?;
    /// let app = Router::new()
    ///     .route("/v1/domains", get(async || "the domains"))
    ///     .layer(AuthzLayer::in_process(engine.clone()));
    ///
    /// let without_a_key = Request::get("/v1/domains").body(Body::empty())?;
    /// assert_eq!(app.oneshot(without_a_key).await?.status(), 401);
    /// engine.shutdown().await;
    /// # Ok(())
    /// # }
    /// ```
    #[cfg(feature = "engine")]
    pub fn in_process(engine: crate::Engine) -> Self {
        Self::deciding_by(Decider::InProcess(engine, None))
    }

    /// As [`in_process`](Self::in_process), for a service that policies know by `name`, in
    /// `context.asked_by`. A remote layer has the name of its service token.
    #[cfg(feature = "engine")]
    pub fn in_process_as(engine: crate::Engine, name: &str) -> Self {
        Self::deciding_by(Decider::InProcess(engine, Some(name.into())))
    }

    /// Asks a running server about every request. Nothing is cached on this side.
    #[cfg(feature = "remote")]
    pub fn remote(server: Remote) -> Self {
        Self::deciding_by(Decider::Remote(Box::new(server)))
    }

    /// A layer like this one that checks `action`, whatever the method and path.
    ///
    /// ```
    /// use axum::{Router, routing::post};
    /// use sendry_authz::AuthzLayer;
    ///
    /// fn routes(authz: &AuthzLayer) -> Router {
    ///     let resend = post(async || "sent again").route_layer(authz.action("emails:send"));
    ///     Router::new().route("/beta/resend", resend)
    /// }
    /// ```
    #[must_use]
    pub fn action(&self, action: &str) -> Self {
        Self(Arc::new(Settings { action: Some(action.into()), ..Settings::clone(&self.0) }))
    }

    /// Takes the customer's address from `X-Forwarded-For` when the peer is one of `proxies`.
    ///
    /// The peer is axum's `ConnectInfo<SocketAddr>`. Without it the address is unknown, and a key
    /// with `allowed_ips` is refused.
    ///
    /// ```
    /// use sendry_authz::{AuthzLayer, InvalidValue};
    ///
    /// fn behind_our_proxies(authz: AuthzLayer) -> Result<AuthzLayer, InvalidValue> {
    ///     Ok(authz.trusted_proxies("10.0.0.0/8, ::1".parse()?))
    /// }
    /// ```
    #[must_use]
    pub fn trusted_proxies(mut self, proxies: TrustedProxies) -> Self {
        Arc::make_mut(&mut self.0).trusted_proxies = proxies;
        self
    }

    /// Declares that your handlers hold each send to the key's `allowed_domains`.
    ///
    /// The layer runs before the body is read, so without this it refuses every send of such a key,
    /// unless [`Facts`] already name the `from_domain`. With it, a handler must either ask again
    /// with `from_domain`, or check [`Obligations::allowed_domains`](crate::Obligations::allowed_domains).
    #[must_use]
    pub fn checks_allowed_domains(mut self) -> Self {
        Arc::make_mut(&mut self.0).checks_domains = true;
        self
    }

    fn deciding_by(decider: Decider) -> Self {
        let (trusted_proxies, faults) = Default::default();
        Self(Arc::new(Settings {
            decider,
            action: None,
            checks_domains: false,
            trusted_proxies,
            faults,
        }))
    }
}

impl Settings {
    fn check_for<B>(&self, request: &http::Request<B>) -> OwnedCheck {
        let check = OwnedCheck::new(request, self.action.clone(), &self.trusted_proxies);
        let check = OwnedCheck { checks_domains: self.checks_domains, ..check };
        #[cfg(feature = "remote")]
        if matches!(self.decider, Decider::Remote(_)) {
            return OwnedCheck { trace: remote::trace_headers(request.headers()), ..check };
        }
        check
    }

    /// The error is the one for the customer.
    async fn decide(&self, check: &OwnedCheck) -> Result<Allow, ApiError> {
        check.require_short_path()?;
        let answer = match &self.decider {
            #[cfg(feature = "engine")]
            Decider::InProcess(engine, name) => {
                in_process::decide(engine, name.as_deref(), check).await
            }
            // Boxed, so that the HTTP client does not make the in-process future larger.
            #[cfg(feature = "remote")]
            Decider::Remote(server) => Box::pin(server.decide(check)).await,
        };
        answer.map_err(|failure| match failure {
            Failure::Denied(error) => error,
            Failure::Fault(cause) => {
                if self.faults.is_open() {
                    let request_id = &*check.request_id;
                    tracing::error!(request_id, "cannot authorize, so answering 503: {cause}");
                }
                ApiError::unavailable()
            }
        })
    }
}
