//! TLS to the OTLP collector: whom to trust, and the certificate to show.

use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig, Identity};
use rustls::ClientConfig;

use super::{Error, variable::Variable};
use crate::{outbound::trusting, pem_file::PemFile};

const SETTINGS: [&str; 3] = ["CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"];

/// The same settings for either transport. Building both gives gRPC the checks of rustls: tonic
/// alone would take a file without a certificate, and then fail each export.
pub struct CollectorTls {
    pub http: ClientConfig,
    pub grpc: ClientTlsConfig,
}

impl CollectorTls {
    /// `None` unless `needs_tls`.
    pub fn read(signal: &str, needs_tls: bool) -> Result<Option<Self>, Error> {
        let variables = SETTINGS.map(|setting| Variable::of_exporter(signal, setting));
        if !needs_tls {
            for Variable { name, .. } in variables.iter().flatten() {
                let signal = signal.to_ascii_lowercase();
                tracing::warn!("{name} is not used: the endpoint for {signal} is not https://");
            }
            return Ok(None);
        }
        let [authority, certificate, key] =
            variables.map(|found| found.map(|it| PemFile::read(&it.name, it.value)).transpose());
        let grpc = ClientTlsConfig::new();
        let (http, grpc) = match authority? {
            None => (trusting(None)?, grpc.with_native_roots()),
            Some(file) => (
                trusting(Some(file.roots()?))?,
                grpc.ca_certificate(Certificate::from_pem(file.pem)),
            ),
        };
        Ok(Some(match (certificate?, key?) {
            (None, None) => Self { http: http.with_no_client_auth(), grpc },
            (Some(certificate), Some(key)) => {
                let http = http.with_client_auth_cert(certificate.certificates()?, key.key()?);
                let unfit =
                    |why| key.fault(format!("is not the key of {}: {why}", certificate.setting));
                let http = http.map_err(unfit)?;
                Self { http, grpc: grpc.identity(Identity::from_pem(certificate.pem, key.pem)) }
            }
            (Some(file), None) => Err(file.fault("needs OTEL_EXPORTER_OTLP_CLIENT_KEY too"))?,
            (None, Some(file)) => {
                Err(file.fault("needs OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE too"))?
            }
        }))
    }
}
