//! Connections that this program makes to other HTTP servers.

use std::sync::Arc;

use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, client::WantsClientCert, crypto::CryptoProvider,
};

pub type Connector = HttpsConnector<HttpConnector>;
type TlsBuilder = ConfigBuilder<ClientConfig, WantsClientCert>;

/// Reading the system's certificates takes time, so that is left out unless `needs_tls`.
pub fn connector(needs_tls: bool) -> Result<Connector, rustls::Error> {
    let roots = (!needs_tls).then(RootCertStore::empty);
    Ok(connector_with(trusting(roots)?.with_no_client_auth()))
}

pub fn connector_with(tls: ClientConfig) -> Connector {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    let builder = HttpsConnectorBuilder::new().with_tls_config(tls);
    builder.https_or_http().enable_http1().wrap_connector(tcp)
}

/// Trusts `roots` alone. Without them: the system's certificates, or Mozilla's where it has none.
pub fn trusting(roots: Option<RootCertStore>) -> Result<TlsBuilder, rustls::Error> {
    let tls =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(match roots {
        Some(roots) => tls.with_root_certificates(roots),
        None => tls.clone().with_native_roots().unwrap_or_else(|_| tls.with_webpki_roots()),
    })
}

/// The program's own choice, if it made one. Left to rustls, linking two providers would panic.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but sea-orm links it anyway")]
pub fn provider() -> Arc<CryptoProvider> {
    let chosen = CryptoProvider::get_default().cloned();
    chosen.unwrap_or_else(|| Arc::new(rustls::crypto::ring::default_provider()))
}
