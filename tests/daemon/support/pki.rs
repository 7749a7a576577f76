//! A certificate authority for one test.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::Scratch;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    files: Scratch,
    pub path: String,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let (issuer, files) = (
            CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
            Scratch::new(),
        );
        Self { path: files.write("ca.pem", issuer.pem()), issuer, files }
    }

    /// The paths of a new certificate for loopback, and of its key.
    pub fn issue(&self, name: &str) -> (String, String) {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new(["127.0.0.1".to_owned()])
            .unwrap()
            .signed_by(&key, &self.issuer)
            .unwrap();
        (
            self.files.write(&format!("{name}.pem"), certificate.pem()),
            self.files.write(&format!("{name}.key"), key.serialize_pem()),
        )
    }

    pub fn flags(&self, name: &str) -> String {
        let (certificate, key) = self.issue(name);
        format!("--tls-cert {certificate} --tls-key {key}")
    }
}
