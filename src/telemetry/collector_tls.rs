//! TLS to the OTLP collector: whom to trust, and the certificate to show.

use std::{fmt::Display, fs};

use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig, Identity};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use super::{Error, variable::Variable};
use crate::outbound::trusting;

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
            variables.map(|found| found.map(PemFile::read).transpose());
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
                    |why| key.fault(format!("is not the key of {}: {why}", certificate.name));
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

/// Errors name the variable and never its value, which could be a key pasted in place of a path.
struct PemFile {
    name: String,
    pem: Vec<u8>,
}

impl PemFile {
    fn read(Variable { name, value }: Variable) -> Result<Self, Error> {
        let bytes = fs::read(value)
            .map_err(|why| format!("{name} must name a file that can be read: {why}"))?;
        // Windows editors add a byte order mark, which would hide the first block.
        Ok(Self { name, pem: bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).to_vec() })
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, Error> {
        let all = CertificateDer::pem_slice_iter(&self.pem).collect::<Result<Vec<_>, _>>();
        let all = all.ok().filter(|all| !all.is_empty());
        all.ok_or_else(|| self.fault("must hold certificates in PEM form"))
    }

    fn roots(&self) -> Result<RootCertStore, Error> {
        let mut roots = RootCertStore::empty();
        for certificate in self.certificates()? {
            roots
                .add(certificate)
                .map_err(|why| self.fault(format!("holds a bad certificate: {why}")))?;
        }
        Ok(roots)
    }

    fn key(&self) -> Result<PrivateKeyDer<'static>, Error> {
        PrivateKeyDer::from_pem_slice(&self.pem)
            .map_err(|_| self.fault("must hold a private key in PEM form, without a passphrase"))
    }

    fn fault(&self, what: impl Display) -> Error {
        format!("{} {what}", self.name).into()
    }
}
