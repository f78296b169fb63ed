//! Chooses the TLS mode as libpq does, and reads the certificate files.

use std::{env, fs, path::PathBuf};

use base64::{Engine, prelude::BASE64_STANDARD};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use sea_orm::sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::settings::Settings;
use crate::store::ConnectError::{self, Config};

/// The mode that the settings ask for, once they are known to agree with each other.
pub fn mode(settings: &Settings) -> Result<PgSslMode, ConnectError> {
    let system = settings.get("sslrootcert") == Some("system");
    let mode = settings.get("sslmode").unwrap_or(if system { "verify-full" } else { "prefer" });
    let mode: PgSslMode = mode.parse().map_err(|_| Config("its sslmode is unknown".into()))?;
    if system && !matches!(mode, PgSslMode::VerifyFull) {
        return Err(settings.invalid(
            "sslmode",
            "is too weak for sslrootcert=system, since anyone can get a certificate from \
             a public authority. Write sslmode=verify-full",
        ));
    }
    if settings.is("sslnegotiation", "direct") && !requires_tls(mode) {
        return Err(settings.invalid(
            "sslmode",
            "is too weak for sslnegotiation=direct. Write sslmode=verify-full",
        ));
    }
    // The driver reads this variable itself, and cannot be told to forget it.
    if settings.is("sslcertmode", "disable") && env::var_os("PGSSLCERT").is_some() {
        return Err(Config(
            "sslcertmode=disable cannot be honoured while PGSSLCERT is set".to_owned(),
        ));
    }
    Ok(mode)
}

/// Sets the mode, and the certificates as their files hold them now.
pub fn apply(
    settings: &Settings,
    options: PgConnectOptions,
) -> Result<PgConnectOptions, ConnectError> {
    let mode = match mode(settings)? {
        PgSslMode::Disable => return Ok(options.ssl_mode(PgSslMode::Disable)),
        // The driver would ignore the authority and trust any server.
        PgSslMode::Require if Pem::find(settings, "sslrootcert", "root.crt").is_some() => {
            PgSslMode::VerifyCa
        }
        mode => mode,
    };
    let mut options = options.ssl_mode(mode);
    if matches!(mode, PgSslMode::VerifyCa | PgSslMode::VerifyFull) {
        options = options.ssl_root_cert_from_pem(authorities(settings)?);
    }
    match client_identity(settings) {
        Ok(Some((certificate, key))) => {
            Ok(options.ssl_client_cert_from_pem(certificate).ssl_client_key_from_pem(key))
        }
        Ok(None) => Ok(options),
        // The server may offer no TLS. If it does, the driver fails on the same variables.
        Err(_) if !requires_tls(mode) && settings.is_from_environment("sslcert") => Ok(options),
        Err(why) => Err(why),
    }
}

fn requires_tls(mode: PgSslMode) -> bool {
    matches!(mode, PgSslMode::Require | PgSslMode::VerifyCa | PgSslMode::VerifyFull)
}

fn authorities(settings: &Settings) -> Result<Vec<u8>, ConnectError> {
    if settings.get("sslrootcert") == Some("system") {
        return system_authorities();
    }
    if let Some(list) = default_file("root.crl") {
        tracing::warn!("{} is ignored: revocation lists are not checked", list.display());
    }
    Pem::find(settings, "sslrootcert", "root.crt").map_or(Ok(Vec::new()), |pem| pem.certificates())
}

/// The system's store, or what `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
fn system_authorities() -> Result<Vec<u8>, ConnectError> {
    let found = rustls_native_certs::load_native_certs();
    // The driver would refuse them all for one that it cannot use.
    let usable = found.certs.iter().filter(|&der| RootCertStore::empty().add(der.clone()).is_ok());
    let mut pem = String::new();
    for der in usable {
        let body = BASE64_STANDARD.encode(der);
        pem += &format!("-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n");
    }
    match found.errors.first() {
        Some(why) if pem.is_empty() => Err(Config(format!("the system's certificates: {why}"))),
        _ => Ok(pem.into_bytes()),
    }
}

type CertificateAndKey = (Vec<u8>, Vec<u8>);

fn client_identity(settings: &Settings) -> Result<Option<CertificateAndKey>, ConnectError> {
    let certificate = Pem::find(settings, "sslcert", "postgresql.crt");
    let Some(certificate) = certificate.filter(|_| !settings.is("sslcertmode", "disable")) else {
        return Ok(None);
    };
    let key = Pem::find(settings, "sslkey", "postgresql.key");
    let key =
        key.ok_or_else(|| Config(format!("{} is a certificate with no sslkey", certificate.label)));
    match key.and_then(|key| Ok((certificate.certificates()?, key.private_key()?))) {
        // Nobody named this file, and the server may not ask for it.
        Err(why) if settings.get("sslcert").is_none() => {
            tracing::warn!("no client certificate is sent: {why}");
            Ok(None)
        }
        identity => identity.map(Some),
    }
}

fn default_file(name: &str) -> Option<PathBuf> {
    Some(env::home_dir()?.join(".postgresql").join(name)).filter(|path| path.exists())
}

/// The contents of a PEM file, with what an error calls it.
struct Pem {
    label: String,
    contents: std::io::Result<Vec<u8>>,
}

impl Pem {
    fn find(settings: &Settings, parameter: &str, default_name: &str) -> Option<Self> {
        let label = settings.label(parameter);
        let path = match settings.get(parameter) {
            // A variable may hold the text itself, which no error may repeat.
            Some(text) if text.contains("-----BEGIN") => {
                return Some(Self { label, contents: Ok(text.trim().into()) });
            }
            Some(path) => PathBuf::from(path),
            None => default_file(default_name)?,
        };
        Some(Self { label: format!("{label}, {}", path.display()), contents: fs::read(path) })
    }

    fn certificates(&self) -> Result<Vec<u8>, ConnectError> {
        let pem = self.text("certificate")?;
        match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
            Ok(certificates) if !certificates.is_empty() => Ok(pem.to_vec()),
            _ => Err(Config(format!("{}: not a certificate in PEM format", self.label))),
        }
    }

    fn private_key(&self) -> Result<Vec<u8>, ConnectError> {
        let pem = self.text("certificate's key")?;
        PrivateKeyDer::from_pem_slice(pem).map(|_| pem.to_vec()).map_err(|_| {
            Config(format!(
                "{}: not an unencrypted key in PEM format. sslpassword is not supported: convert \
                 the certificate's key with `openssl pkey`",
                self.label
            ))
        })
    }

    fn text(&self, what: &str) -> Result<&[u8], ConnectError> {
        match &self.contents {
            Ok(bytes) => Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)),
            Err(why) => Err(Config(format!("{}: cannot read the {what}: {why}", self.label))),
        }
    }
}
