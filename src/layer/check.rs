//! A check that owns its data, so that a handler can repeat it, and the answer to it.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use axum::extract::{ConnectInfo, OriginalUri, connect_info::MockConnectInfo};
use http::{Extensions, HeaderValue, Method, Request, Uri};
use smol_str::SmolStr;

use super::Facts;
use crate::domain::{
    Again, ApiError, Obligations, Principal, RateStatus, ResourceRef, TrustedProxies, headers,
};

/// Above the route table's own limit, and low enough for `/authorize` to accept the check.
const MAX_ROUTE_BYTES: usize = 16 << 10;

/// It holds the customer's credential, so it has no `Debug`.
#[derive(Clone)]
pub struct OwnedCheck {
    pub authorization: Option<HeaderValue>,
    pub action: Action,
    pub session_org_id: Option<SmolStr>,
    pub ip: Option<IpAddr>,
    pub request_id: SmolStr,
    pub facts: Option<Box<Facts>>,
    pub checks_domains: bool,
    pub again: Option<Again>,
    /// When the request was first asked about.
    pub began: Instant,
    /// The headers that continue the caller's trace.
    #[cfg(feature = "remote")]
    pub trace: Vec<(http::HeaderName, HeaderValue)>,
}

#[derive(Clone)]
pub enum Action {
    Name(SmolStr),
    Route(Method, Uri),
}

pub struct Allow {
    pub action: SmolStr,
    pub principal: Principal,
    pub obligations: Obligations,
    pub is_stale: bool,
    pub rate: Option<RateStatus>,
}

pub enum Failure {
    /// The answer is no, for a reason that the customer is told.
    Denied(ApiError),
    /// There is no answer, for a reason that only the operator is told.
    Fault(String),
}

impl OwnedCheck {
    pub fn new<B>(request: &Request<B>, action: Option<SmolStr>, proxies: &TrustedProxies) -> Self {
        let (headers, extensions) = (request.headers(), request.extensions());
        let action = action.map(Action::Name).unwrap_or_else(|| {
            // A nested router sees only the end of the path.
            let uri = extensions.get().map_or(request.uri(), |OriginalUri(uri)| uri);
            Action::Route(request.method().clone(), uri.clone())
        });
        Self {
            authorization: headers::authorization(headers).cloned(),
            action,
            session_org_id: headers::chosen_org(headers).map(Into::into),
            ip: peer(extensions).and_then(|peer| proxies.client_address(peer, headers)),
            request_id: headers::request_id(headers),
            facts: extensions.get().cloned().map(Box::new),
            checks_domains: false,
            again: None,
            began: Instant::now(),
            #[cfg(feature = "remote")]
            trace: Vec::new(),
        }
    }

    /// Empty if the request has no usable credential.
    pub fn token(&self) -> &str {
        self.authorization.as_ref().and_then(headers::bearer_in).unwrap_or_default()
    }

    pub fn fact(&self, pick: impl Fn(&Facts) -> &Option<SmolStr>) -> Option<&str> {
        pick(self.facts.as_ref()?).as_deref()
    }

    pub fn age(&self) -> Option<Duration> {
        (self.again == Some(Again::Instead)).then(|| self.began.elapsed())
    }

    pub fn resource(&self) -> Option<&ResourceRef> {
        self.facts.as_ref()?.resource.as_ref()
    }

    pub fn require_short_path(&self) -> Result<(), ApiError> {
        match &self.action {
            Action::Route(method, uri)
                if method.as_str().len() + uri.path().len() > MAX_ROUTE_BYTES =>
            {
                Err(ApiError::bad_request("The path is too long."))
            }
            _ => Ok(()),
        }
    }
}

fn peer(extensions: &Extensions) -> Option<IpAddr> {
    let real = extensions.get().map(|ConnectInfo(peer)| peer);
    real.or_else(|| extensions.get().map(|MockConnectInfo(peer)| peer)).map(SocketAddr::ip)
}
