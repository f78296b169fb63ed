//! One check, in a form that both deciders take and that outlives the request's head.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{ConnectInfo, OriginalUri, connect_info::MockConnectInfo};
use http::{Extensions, HeaderValue, Method, Request, Uri};
use smol_str::SmolStr;

use super::{Facts, Settings};
use crate::domain::{ApiError, Obligations, Principal, headers};

/// Above the route table's own limit, and low enough for `/authorize` to accept the question.
const MAX_ROUTE_BYTES: usize = 16 << 10;

/// It holds the customer's credential, so it has no `Debug`.
#[derive(Clone)]
pub struct Inquiry {
    authorization: Option<HeaderValue>,
    pub target: Target,
    pub session_org_id: Option<SmolStr>,
    pub ip: Option<IpAddr>,
    pub request_id: SmolStr,
    pub facts: Option<Box<Facts>>,
    /// The headers that continue the caller's trace.
    #[cfg(feature = "remote")]
    pub trace: Vec<(http::HeaderName, HeaderValue)>,
}

#[derive(Clone)]
pub enum Target {
    Action(SmolStr),
    Route(Method, Uri),
}

pub struct Allow {
    pub action: SmolStr,
    pub principal: Principal,
    pub obligations: Obligations,
    pub is_stale: bool,
}

pub enum Failure {
    /// The answer is no, for a reason that the customer is told.
    Denied(ApiError),
    /// There is no answer, for a reason that only the operator is told.
    Fault(String),
}

impl Inquiry {
    pub(super) fn about<B>(request: &Request<B>, settings: &Settings) -> Self {
        let (headers, extensions) = (request.headers(), request.extensions());
        let target = settings.action.clone().map(Target::Action).unwrap_or_else(|| {
            // A nested router sees only the end of the path.
            let uri = extensions.get().map_or(request.uri(), |OriginalUri(uri)| uri);
            Target::Route(request.method().clone(), uri.clone())
        });
        let client_address = |peer| settings.trusted_proxies.client_address(peer, headers);
        Self {
            authorization: headers::authorization(headers).cloned(),
            target,
            session_org_id: headers::chosen_org(headers).map(Into::into),
            ip: peer(extensions).and_then(client_address),
            request_id: headers::request_id(headers),
            facts: extensions.get().cloned().map(Box::new),
            #[cfg(feature = "remote")]
            trace: match settings.decider {
                super::Decider::Remote(_) => super::remote::trace_headers(headers),
                #[cfg(feature = "engine")]
                super::Decider::InProcess(_) => Vec::new(),
            },
        }
    }

    /// Empty if the request has no usable credential.
    pub fn token(&self) -> &str {
        self.authorization.as_ref().and_then(headers::bearer_in).unwrap_or_default()
    }

    pub fn fact(&self, pick: impl Fn(&Facts) -> &Option<SmolStr>) -> Option<&str> {
        pick(self.facts.as_ref()?).as_deref()
    }

    pub fn check_size(&self) -> Result<(), ApiError> {
        match &self.target {
            Target::Route(method, uri)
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
