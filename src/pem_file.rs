//! Certificates and keys in PEM files.

use std::{fmt::Display, fs, path::Path};

use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::domain::InvalidValue;

/// Errors name the setting and never its value, which could be a key pasted in place of a path.
#[derive(PartialEq, Eq)]
pub struct PemFile {
    pub setting: String,
    pub pem: Vec<u8>,
}

impl PemFile {
    pub fn read(setting: &str, path: impl AsRef<Path>) -> Result<Self, InvalidValue> {
        let bytes = fs::read(path).map_err(|why| {
            InvalidValue(format!("{setting} must name a file that can be read: {why}"))
        })?;
        // Windows editors add a byte order mark, which would hide the first block.
        let pem = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).to_vec();
        Ok(Self { setting: setting.to_owned(), pem })
    }

    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, InvalidValue> {
        let all = CertificateDer::pem_slice_iter(&self.pem).collect::<Result<Vec<_>, _>>();
        let all = all.ok().filter(|all| !all.is_empty());
        all.ok_or_else(|| self.fault("must hold certificates in PEM form"))
    }

    pub fn roots(&self) -> Result<RootCertStore, InvalidValue> {
        let mut roots = RootCertStore::empty();
        for certificate in self.certificates()? {
            roots
                .add(certificate)
                .map_err(|why| self.fault(format!("holds a bad certificate: {why}")))?;
        }
        Ok(roots)
    }

    pub fn key(&self) -> Result<PrivateKeyDer<'static>, InvalidValue> {
        PrivateKeyDer::from_pem_slice(&self.pem)
            .map_err(|_| self.fault("must hold a private key in PEM form, without a passphrase"))
    }

    pub fn fault(&self, what: impl Display) -> InvalidValue {
        InvalidValue(format!("{} {what}", self.setting))
    }
}
