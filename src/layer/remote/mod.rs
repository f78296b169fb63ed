//! Sends a check to a server's `/authorize`.

mod wire;

use std::{error::Error, fmt, iter, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri, header, uri::Scheme};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::{
    client::legacy::Client,
    rt::{TokioExecutor, TokioTimer},
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

use super::check::{Allow, Failure, OwnedCheck};
use crate::{
    domain::{SecretKind, headers::REQUEST_ID},
    outbound::{Connector, connector, connector_with, trusting},
};

/// Longer than the server waits for its database, so that its own answer usually comes first.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);
/// The server closes a connection that is idle for 15 s. Letting go first avoids that race.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: usize = 1 << 20;
/// Keeps a customer's trace headers from pushing the check over the server's limit.
const MAX_TRACE_BYTES: usize = 2048;
const MAX_TRACE_LINES: usize = 32;
const TRACE_HEADERS: [HeaderName; 2] =
    [HeaderName::from_static("traceparent"), HeaderName::from_static("tracestate")];

type Cause = Box<dyn Error + Send + Sync>;

/// A `sendry-authz` server to ask. Clones share one pool of connections.
///
/// Each check carries the request's `X-Request-Id`, `traceparent` and `tracestate`.
///
/// ```
/// use std::time::Duration;
///
/// use sendry_authz::{Remote, RemoteError};
///
/// # let service_token = "sn_svc_example";
/// let server = Remote::new("https://authz.example.com", service_token)?
///     .timeout(Duration::from_millis(500));
///
/// let mistake = Remote::new("https://authz.example.com", "sn_live_example");
/// assert!(matches!(mistake, Err(RemoteError::ServiceToken)));
/// # Ok::<(), RemoteError>(())
/// ```
#[derive(Clone)]
pub struct Remote {
    client: Client<Connector, Full<Bytes>>,
    endpoint: Uri,
    authorization: HeaderValue,
    timeout: Duration,
}

/// Why a [`Remote`] could not be set up. It never repeats the URL or the token.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RemoteError {
    /// The URL cannot be that of a server.
    #[error(
        "the URL of sendry-authz must look like http://HOST:PORT or https://HOST, \
         with no user, query or fragment"
    )]
    Url,
    /// The token cannot be a service token.
    #[error("the service token must be an `sn_svc_…` from `sendry-authz service create`")]
    ServiceToken,
    /// TLS could not be set up.
    #[error("cannot set up TLS: {0}")]
    Tls(#[source] Box<dyn Error + Send + Sync>),
}

impl Remote {
    /// The server at `url`, which may end in a path prefix. No connection is made yet.
    ///
    /// For `https`, it trusts the system's certificates (or `SSL_CERT_FILE`), and Mozilla's where
    /// the system has none.
    pub fn new(url: &str, service_token: &str) -> Result<Self, RemoteError> {
        let endpoint = endpoint(url).ok_or(RemoteError::Url)?;
        let authorization = authorization(service_token).ok_or(RemoteError::ServiceToken)?;
        let connector = connector(endpoint.scheme() == Some(&Scheme::HTTPS));
        let client = pool(connector.map_err(|error| RemoteError::Tls(error.into()))?);
        Ok(Self { client, endpoint, authorization, timeout: DEFAULT_TIMEOUT })
    }

    /// Shows a certificate to a server that has `--tls-client-ca`. Both arguments are PEM.
    pub fn client_certificate(self, chain: &[u8], key: &[u8]) -> Result<Self, RemoteError> {
        let config = || -> Result<_, Cause> {
            let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<_, _>>()?;
            let key =
                PrivateKeyDer::from_pem_slice(key).map_err(|_| "the key is not in PEM form")?;
            Ok(trusting(None)?.with_client_auth_cert(chain, key)?)
        };
        Ok(Self { client: pool(connector_with(config().map_err(RemoteError::Tls)?)), ..self })
    }

    /// How long a check may take, connecting included, before the customer gets a 503.
    /// The default is 3 s.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(super) async fn decide(&self, check: &OwnedCheck) -> Result<Allow, Failure> {
        let fault = |cause: String| Failure::Fault(format!("{}: {cause}", self.endpoint));
        let (status, body) = tokio::time::timeout(self.timeout, self.exchange(check))
            .await
            .map_err(|_| fault(format!("no answer within {:?}", self.timeout)))?
            .map_err(|cause| fault(with_sources(&*cause)))?;
        wire::read_verdict(status, &body).map_err(|failure| match failure {
            Failure::Fault(cause) => fault(cause),
            denied => denied,
        })
    }

    async fn exchange(&self, check: &OwnedCheck) -> Result<(StatusCode, Bytes), Cause> {
        let body = Bytes::from(wire::write_check(check)?);
        let request = || {
            let request = Request::post(&self.endpoint)
                .header(header::AUTHORIZATION, &self.authorization)
                .header(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))
                .header(REQUEST_ID, &*check.request_id);
            let trace = check.trace.iter();
            let request = trace.fold(request, |request, (name, value)| request.header(name, value));
            request.body(Full::new(body.clone()))
        };
        let response = match self.client.request(request()?).await {
            // A replica that stops may close a pooled connection just as it is used.
            Err(error) if !error.is_connect() => self.client.request(request()?).await?,
            first => first?,
        };
        let (head, body) = response.into_parts();
        Ok((head.status, Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes()))
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote")
            .field("endpoint", &self.endpoint)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}

fn pool(connector: Connector) -> Client<Connector, Full<Bytes>> {
    Client::builder(TokioExecutor::new())
        .pool_idle_timeout(POOL_IDLE_TIMEOUT)
        .pool_timer(TokioTimer::new())
        .build(connector)
}

pub(super) fn trace_headers(headers: &HeaderMap) -> Vec<(HeaderName, HeaderValue)> {
    let mut kept = Vec::new();
    for name in TRACE_HEADERS {
        let lines = headers.get_all(&name);
        let bytes: usize = lines.iter().map(HeaderValue::len).sum();
        if bytes <= MAX_TRACE_BYTES && lines.iter().count() <= MAX_TRACE_LINES {
            kept.extend(lines.iter().map(|line| (name.clone(), line.clone())));
        }
    }
    kept
}

/// Takes the server's URL with or without a trailing slash or `/authorize`.
fn endpoint(url: &str) -> Option<Uri> {
    let base = url.trim().trim_end_matches('/');
    let given: Uri = base.parse().ok()?;
    let is_whole = given.path().ends_with("/authorize");
    let endpoint: Uri = if is_whole { given } else { format!("{base}/authorize").parse().ok()? };
    let (authority, host) = (endpoint.authority()?, endpoint.host()?);
    let has_usable_port = authority.as_str() == host || authority.port().is_some();
    let is_plain = !host.is_empty() && has_usable_port && !base.contains(['@', '?', '#']);
    (is_plain && matches!(endpoint.scheme_str()?, "http" | "https")).then_some(endpoint)
}

fn authorization(service_token: &str) -> Option<HeaderValue> {
    let token = service_token.trim_start_matches('\u{feff}').trim();
    SecretKind::of(token).filter(|&kind| kind == SecretKind::Service)?;
    let mut value = HeaderValue::try_from(format!("Bearer {token}")).ok()?;
    value.set_sensitive(true);
    Some(value)
}

fn with_sources(error: &(dyn Error + 'static)) -> String {
    let chain = iter::successors(Some(error), |&error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
