//! The server's certificate, which is read again when its files change.

use std::{path::PathBuf, sync::Arc, thread, time::Duration};

use arc_swap::ArcSwap;
use rustls::{
    CertificateError, InconsistentKeys, RootCertStore, ServerConfig,
    client::verify_server_cert_signed_by_trust_anchor,
    pki_types::{CertificateDer, UnixTime},
    server::{ParsedCertificate, WebPkiClientVerifier},
};
use tokio_rustls::TlsAcceptor;

use crate::{
    domain::{InvalidValue, Timestamp},
    outbound::provider,
    pem_file::PemFile,
};

pub const HTTP_2: &[u8] = b"h2";
const POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug, clap::Args)]
pub struct TlsOptions {
    /// Serve TLS with this PEM certificate and its chain, read again when it changes
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM and without a passphrase
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Accept only clients with a certificate from one of the authorities in this PEM file
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
}

#[derive(Debug)]
pub struct Tls(ArcSwap<ServerConfig>);

#[derive(PartialEq, Eq)]
struct Files {
    certificate: PemFile,
    key: PemFile,
    client_ca: Option<PemFile>,
}

impl Tls {
    /// `None` for plain HTTP.
    pub fn start(options: TlsOptions) -> Result<Option<Arc<Self>>, InvalidValue> {
        let TlsOptions { tls_cert: Some(certificate), tls_key: Some(key), tls_client_ca } = options
        else {
            return Ok(None);
        };
        let read = move || {
            let client_ca = tls_client_ca.as_ref().map(|it| PemFile::read("--tls-client-ca", it));
            Ok(Files {
                certificate: PemFile::read("--tls-cert", &certificate)?,
                key: PemFile::read("--tls-key", &key)?,
                client_ca: client_ca.transpose()?,
            })
        };
        let files = read()?;
        let tls = Arc::new(Self(ArcSwap::from_pointee(files.config()?)));
        let watched = tls.clone();
        let watching = thread::Builder::new().name("tls-watch".to_owned());
        let spawned = watching.spawn(move || watched.follow(files, read));
        spawned.map_err(|why| InvalidValue(format!("cannot start a thread: {why}")))?;
        Ok(Some(tls))
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.0.load_full().into()
    }

    /// Files are judged on every poll while they are at fault, since time alone can mend or spoil them.
    fn follow(&self, mut serving: Files, read: impl Fn() -> Result<Files, InvalidValue>) {
        let (mut last_fault, mut polls_at_fault) = (None, 0_u32);
        loop {
            thread::sleep(POLL_INTERVAL);
            let fault = read().and_then(|files| {
                if files == serving {
                    return files.chain().map(drop);
                }
                self.0.store(Arc::new(files.config()?));
                tracing::info!("loaded a new TLS certificate");
                serving = files;
                Ok(())
            });
            let fault = fault.err();
            polls_at_fault = if fault == last_fault { polls_at_fault.saturating_add(1) } else { 0 };
            // Not at once: a certificate and its key are replaced one after the other.
            if let Some(fault) = fault.as_ref().filter(|_| polls_at_fault == 1) {
                tracing::error!("{fault}; the last good TLS certificate goes on serving");
            }
            last_fault = fault;
        }
    }
}

impl Files {
    fn config(&self) -> Result<ServerConfig, InvalidValue> {
        let builder =
            ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(|why| InvalidValue(format!("cannot set up TLS: {why}")))?;
        let builder = match &self.client_ca {
            None => builder.with_no_client_auth(),
            Some(file) => {
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(file.roots()?.into(), provider());
                builder.with_client_cert_verifier(verifier.build().map_err(|why| file.fault(why))?)
            }
        };
        let config = builder.with_single_cert(self.chain()?, self.key.key()?);
        let mut config = config.map_err(|why| match why {
            rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                self.key.fault("does not match the first certificate of --tls-cert")
            }
            why => self.key.fault(format!("cannot be used: {why}")),
        })?;
        config.alpn_protocols = vec![HTTP_2.to_vec(), b"http/1.1".to_vec()];
        Ok(config)
    }

    /// Fails unless the first certificate is valid now.
    fn chain(&self) -> Result<Vec<CertificateDer<'static>>, InvalidValue> {
        let (file, chain) = (&self.certificate, self.certificate.certificates()?);
        let Some(own) = chain.first() else { return Ok(chain) };
        let own = ParsedCertificate::try_from(own);
        let own = own.map_err(|why| file.fault(format!("holds a bad certificate: {why}")))?;
        // With no authority to trust this always fails, but for the dates first.
        let (roots, algorithms) =
            (RootCertStore::empty(), provider().signature_verification_algorithms.all);
        let checked = verify_server_cert_signed_by_trust_anchor(
            &own,
            &roots,
            &[],
            UnixTime::now(),
            algorithms,
        );
        let Err(rustls::Error::InvalidCertificate(fault)) = checked else { return Ok(chain) };
        let time = |at: UnixTime| Timestamp::from_micros(0) + Duration::from_secs(at.as_secs());
        match fault {
            CertificateError::ExpiredContext { not_after, .. } => {
                Err(file.fault(format!("expired at {}", time(not_after))))
            }
            CertificateError::Expired => Err(file.fault("has expired")),
            CertificateError::NotValidYetContext { not_before, .. } => {
                Err(file.fault(format!("is not valid before {}", time(not_before))))
            }
            _ => Ok(chain),
        }
    }
}
