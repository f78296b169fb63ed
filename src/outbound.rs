//! Connections that this program makes to other HTTP servers.

use std::sync::Arc;

use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::crypto::CryptoProvider;

pub type Connector = HttpsConnector<HttpConnector>;

/// Trusts the system's certificates, or Mozilla's where it has none. Reading the system's takes
/// time, so that is left out unless `needs_tls`.
pub fn connector(needs_tls: bool) -> Result<Connector, rustls::Error> {
    let system = needs_tls
        .then(|| HttpsConnectorBuilder::new().with_provider_and_native_roots(provider()).ok());
    let tls = match system.flatten() {
        Some(tls) => tls,
        None => HttpsConnectorBuilder::new().with_provider_and_webpki_roots(provider())?,
    };
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    Ok(tls.https_or_http().enable_http1().wrap_connector(tcp))
}

/// The program's own choice, if it made one. Left to rustls, linking two providers would panic.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but sea-orm links it anyway")]
fn provider() -> Arc<CryptoProvider> {
    let chosen = CryptoProvider::get_default().cloned();
    chosen.unwrap_or_else(|| Arc::new(rustls::crypto::ring::default_provider()))
}
