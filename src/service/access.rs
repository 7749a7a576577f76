//! Who may ask: TLS, client certificates and a bearer token. Health is open to all.

use std::sync::Arc;

use anyhow::ensure;
use subtle::ConstantTimeEq;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};
use tonic::{Request, Status};

#[derive(Default)]
pub struct Access {
    pub identity: Option<Identity>,
    /// With this, clients need a certificate that it has signed.
    pub client_ca: Option<Certificate>,
    pub token: Option<Token>,
}

/// A secret, so it has no `Debug` or `Display`.
#[derive(Clone)]
pub struct Token(Arc<str>);

#[derive(Clone)]
pub(super) struct Guard {
    needs_certificate: bool,
    token: Option<Token>,
}

impl Token {
    /// From the content of a file, whose padding does not count.
    pub fn new(content: &[u8]) -> anyhow::Result<Self> {
        let token = content.trim_ascii();
        let is_valid = (1..=4096).contains(&token.len()) && token.iter().all(u8::is_ascii_graphic);
        ensure!(is_valid, "a token is one word of 1 to 4096 printable ASCII characters");
        Ok(Self(str::from_utf8(token)?.into()))
    }

    pub(super) fn header(&self) -> AsciiMetadataValue {
        let mut header: AsciiMetadataValue =
            format!("Bearer {}", self.0).parse().expect("it is printable ASCII");
        header.set_sensitive(true);
        header
    }

    fn is_in(&self, header: &[u8]) -> bool {
        let Some((scheme, token)) = header.split_at_checked("Bearer ".len()) else { return false };
        scheme.eq_ignore_ascii_case(b"Bearer ") && token.ct_eq(self.0.as_bytes()).into()
    }
}

impl Access {
    pub fn is_open(&self) -> bool {
        self.client_ca.is_none() && self.token.is_none()
    }

    pub(super) fn tls(&self) -> Option<ServerTlsConfig> {
        let tls = ServerTlsConfig::new()
            .identity(self.identity.clone()?)
            .timeout(std::time::Duration::from_secs(10));
        // Optional in the handshake, so that a probe with no certificate still gets health.
        Some(match self.client_ca.clone() {
            Some(ca) => tls.client_ca_root(ca).client_auth_optional(true),
            None => tls,
        })
    }

    pub(super) fn guard(self) -> Guard {
        Guard { needs_certificate: self.client_ca.is_some(), token: self.token }
    }
}

impl Interceptor for Guard {
    fn call(&mut self, request: Request<()>) -> Result<Request<()>, Status> {
        let has_token = |token: &Token| {
            request
                .metadata()
                .get("authorization")
                .is_some_and(|header| token.is_in(header.as_bytes()))
        };
        let refusal = if self.needs_certificate
            && request.peer_certs().is_none_or(|chain| chain.is_empty())
        {
            "a client certificate is required"
        } else if !self.token.as_ref().is_none_or(has_token) {
            "the bearer token is missing or wrong"
        } else {
            return Ok(request);
        };
        metrics::counter!("timereach_unauthenticated_total").increment(1);
        Err(Status::unauthenticated(refusal))
    }
}
