//! The keys with which GitHub signs its reports, from its API or from a saved copy of that answer.

use std::{
    collections::HashMap,
    path::PathBuf,
    str::FromStr,
    time::{Duration, Instant},
};

use bytes::Bytes;
use http::{Request, header::USER_AGENT};
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use rustls::pki_types::{SubjectPublicKeyInfoDer, pem::PemObject};
use serde::Deserialize;
use tokio::sync::Mutex;
use url::{Host, Url};

use crate::{
    domain::{ApiError, InvalidValue},
    outbound,
    policy::decode_text,
};

const MAX_AGE: Duration = Duration::from_hours(1);
/// Anyone can name an unknown key, and GitHub answers 60 requests in an hour.
const PAUSE_AFTER_SUCCESS: Duration = Duration::from_secs(60);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BYTES: usize = 1 << 20;
/// What precedes the point in the DER of every uncompressed P-256 key.
const P256_HEADER: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

type Failure = Box<dyn std::error::Error + Send + Sync>;
/// Each identifier with its point.
type Points = HashMap<String, Vec<u8>>;

#[derive(Debug, Clone)]
pub enum KeySource {
    Url(Url),
    File(PathBuf),
}

impl FromStr for KeySource {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        if !text.contains("://") {
            return Ok(Self::File(text.into()));
        }
        let is_local = |url: &Url| match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        let is_safe =
            |url: &Url| url.scheme() == "https" || url.scheme() == "http" && is_local(url);
        let problem =
            "must be a file or an https URL, since whoever can change the keys can revoke yours";
        Url::parse(text)
            .ok()
            .filter(is_safe)
            .map(Self::Url)
            .ok_or_else(|| InvalidValue(problem.into()))
    }
}

#[derive(Debug)]
pub struct PublicKeys {
    source: KeySource,
    known: Mutex<Known>,
}

#[derive(Debug, Default)]
struct Known {
    points: Points,
    read_at: Option<Instant>,
    failed_at: Option<Instant>,
}

impl PublicKeys {
    /// A file must be usable at the start. A URL is first asked when a report comes.
    pub async fn open(source: KeySource) -> Result<Self, InvalidValue> {
        if let KeySource::File(path) = &source {
            let unusable = |why| {
                InvalidValue(format!("cannot use the public keys in {}: {why}", path.display()))
            };
            source.read().await.map_err(unusable)?;
        }
        Ok(Self { source, known: Mutex::default() })
    }

    /// A 401 if there is no such key, and a 503 if that cannot be told.
    pub async fn get(&self, identifier: &str) -> Result<Vec<u8>, ApiError> {
        let mut known = self.known.lock().await;
        let is_within = |at: Option<Instant>, span| at.is_some_and(|at| at.elapsed() < span);
        let good_for =
            if known.points.contains_key(identifier) { MAX_AGE } else { PAUSE_AFTER_SUCCESS };
        let can_wait =
            is_within(known.read_at, good_for) || is_within(known.failed_at, PAUSE_AFTER_FAILURE);
        if !can_wait || matches!(self.source, KeySource::File(_)) {
            match self.source.read().await {
                Ok(points) => {
                    *known = Known { points, read_at: Some(Instant::now()), failed_at: None }
                }
                Err(error) => {
                    tracing::error!(
                        "cannot read GitHub's public keys, so only those read before count: {error}"
                    );
                    known.failed_at = Some(Instant::now());
                }
            }
        }
        known.points.get(identifier).cloned().ok_or_else(|| match known.failed_at {
            Some(_) => ApiError::unavailable(),
            None => ApiError::unauthorized("Github-Public-Key-Identifier names no known key."),
        })
    }
}

impl KeySource {
    async fn read(&self) -> Result<Points, Failure> {
        match self {
            Self::File(path) => parse(&tokio::fs::read(path).await?),
            Self::Url(url) => parse(&tokio::time::timeout(TIMEOUT, fetch(url)).await??),
        }
    }
}

async fn fetch(url: &Url) -> Result<Bytes, Failure> {
    let connector = outbound::connector(url.scheme() == "https")?;
    let client = Client::builder(TokioExecutor::new()).build(connector);
    // GitHub refuses a request that names no agent.
    let request = Request::get(url.as_str()).header(USER_AGENT, "sendry-authz");
    let response = client.request(request.body(Empty::<Bytes>::new())?).await;
    let response = response.map_err(|error| format!("{error:?}"))?;
    if !response.status().is_success() {
        return Err(format!("the answer was {}", response.status()).into());
    }
    Ok(Limited::new(response.into_body(), MAX_BYTES).collect().await?.to_bytes())
}

fn parse(bytes: &[u8]) -> Result<Points, Failure> {
    #[derive(Deserialize)]
    struct List {
        public_keys: Vec<Entry>,
    }
    #[derive(Deserialize)]
    struct Entry {
        key_identifier: String,
        key: String,
    }
    let form = r#"{"public_keys": [{"key_identifier", "key"}]}"#;
    let list: List = serde_json::from_str(&decode_text(bytes)?)
        .map_err(|error| format!("they must be JSON of the form {form}: {error}"))?;
    let point = |entry: Entry| {
        let der = SubjectPublicKeyInfoDer::from_pem_slice(entry.key.as_bytes()).ok()?;
        Some((entry.key_identifier, der.strip_prefix(P256_HEADER)?.to_vec()))
    };
    // A key of a later kind must not spoil the others.
    let points: Points = list.public_keys.into_iter().filter_map(point).collect();
    if points.is_empty() { Err("none is a P-256 public key in PEM".into()) } else { Ok(points) }
}
