//! The HTTP client for servers that are given secrets: a Schema Registry, and an OAuth issuer.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};

const TIMEOUT: Duration = Duration::from_secs(5);

/// Follows no redirect and uses no proxy, so that a secret goes only where the user said.
///
/// `authority` is PEM, and replaces the system's roots. Messages call it `option`.
pub(super) fn agent(
    url: &str,
    authority: Option<&[u8]>,
    option: &str,
) -> anyhow::Result<ureq::Agent> {
    let roots = if url.starts_with("https") { roots(authority, option)? } else { Vec::new() };
    #[expect(deprecated, reason = "ring is what gRPC uses, and the other provider needs cmake")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(provider);
    let config = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .timeout_global(Some(TIMEOUT))
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None);
    Ok(config.build().into())
}

fn roots(authority: Option<&[u8]>, option: &str) -> anyhow::Result<Vec<Certificate<'static>>> {
    let Some(pem) = authority else {
        let system = rustls_native_certs::load_native_certs().certs;
        return Ok(system.iter().map(|der| Certificate::from_der(der).to_owned()).collect());
    };
    let mut roots = Vec::new();
    for item in ureq::tls::parse_pem(pem) {
        if let PemItem::Certificate(root) = item.with_context(|| format!("{option} is not PEM"))? {
            roots.push(root);
        }
    }
    ensure!(!roots.is_empty(), "{option} holds no certificate");
    Ok(roots)
}
