//! A certificate authority for loopback.

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, date_time_ymd,
};

use super::Deployment;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    /// Writes `NAME.crt` into the deployment's folder.
    pub fn new(deployment: &Deployment, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        deployment.write(format!("{name}.crt"), issuer.pem());
        Self(issuer)
    }

    /// Writes `NAME.crt`, which ends as `year` begins, and `NAME.key`.
    pub fn issue(&self, deployment: &Deployment, name: &str, year: i32) {
        let (mut params, key) = (
            CertificateParams::new(["127.0.0.1".to_owned()]).unwrap(),
            KeyPair::generate().unwrap(),
        );
        params.not_after = date_time_ymd(year, 1, 1);
        deployment.write(format!("{name}.crt"), params.signed_by(&key, &self.0).unwrap().pem());
        deployment.write(format!("{name}.key"), key.serialize_pem());
    }
}
