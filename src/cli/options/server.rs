//! How to reach a daemon, and what to say when that fails.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};
use tonic::{Code, Status};
use tracing::warn;

use super::{DEFAULT_LISTEN, duration, read, token};
use crate::cli::{Unavailable, text};
use crate::service::{Client, ClientOptions, ConnectError, StatusReport};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the daemon")]
pub struct ServerArgs {
    /// The daemon's gRPC address. https://host:port uses TLS with the system's roots
    #[arg(long, value_name = "ADDR", env = "TIMEREACH_SERVER", default_value = DEFAULT_LISTEN)]
    server: String,
    /// Which graph, of a daemon that runs with --group
    #[arg(long, value_name = "NAME", env = "TIMEREACH_GRAPH", value_parser = super::graph)]
    pub graph: Option<String>,
    /// How long to wait for each answer
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = duration)]
    timeout: Duration,
    /// A file that holds the bearer token
    #[arg(long, value_name = "FILE", env = "TIMEREACH_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust this authority (PEM)
    #[arg(long, value_name = "FILE", env = "TIMEREACH_TLS_CA")]
    tls_ca: Option<PathBuf>,
    /// A client certificate (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The name in the daemon's certificate, if it is not the host in --server
    #[arg(long, value_name = "NAME")]
    tls_domain: Option<String>,
}

pub struct Connection {
    pub client: Client,
    timeout: Duration,
}

impl ServerArgs {
    pub async fn connect(&self, fresh: bool) -> anyhow::Result<Connection> {
        let (scheme, address) = self.server.split_once("://").unwrap_or(("", &self.server));
        let uses_tls = scheme == "https"
            || self.tls_ca.is_some()
            || self.tls_cert.is_some()
            || self.tls_domain.is_some();
        let tls = uses_tls.then(|| self.tls()).transpose()?;
        let options = ClientOptions {
            address: address.to_owned(),
            tls,
            token: token(self.token_file.as_deref())?,
            fresh,
            graph: self.graph.clone().unwrap_or_default(),
        };
        let client = Client::connect(options).await.map_err(|error| {
            let cause = root_cause(&error).to_string().replace(text::steers, " ");
            Unavailable(match error {
                ConnectError::Address(_) => {
                    format!("--server {address:?} is not like host:port: {cause}")
                }
                ConnectError::Unreachable(_) => format!(
                    "cannot reach a daemon at {address:?}: {cause}. Start one with `timereach \
                     serve` or `timereach demo`, or name it with --server"
                ),
                ConnectError::Tls(_) => format!(
                    "cannot set up TLS with {address:?}: {cause}. Check that the daemon uses TLS, \
                     that --tls-ca signed its certificate, that the certificate names this host or \
                     --tls-domain, and that --tls-key fits --tls-cert"
                ),
            })
        })?;
        Ok(Connection { client, timeout: self.timeout })
    }

    pub fn warn_if_graph_is_ignored(&self, status: &StatusReport) {
        if self.graph.is_some() && status.group.is_none() {
            warn!("the daemon runs without --group, so it has one graph and ignores --graph");
        }
    }

    fn tls(&self) -> anyhow::Result<ClientTlsConfig> {
        let mut tls = match &self.tls_ca {
            Some(ca) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read("--tls-ca", ca)?))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            tls = tls.identity(Identity::from_pem(
                read("--tls-cert", certificate)?,
                read("--tls-key", key)?,
            ));
        }
        Ok(self.tls_domain.iter().fold(tls, ClientTlsConfig::domain_name))
    }
}

impl Connection {
    /// Makes a call, with the timeout.
    pub async fn call<T>(
        &mut self,
        call: impl AsyncFnOnce(&mut Client) -> Result<T, Status>,
    ) -> anyhow::Result<T> {
        let late = |_| {
            Unavailable(format!(
                "no answer within {:?} (--timeout); `timereach status` shows how far the daemon is",
                self.timeout
            ))
        };
        tokio::time::timeout(self.timeout, call(&mut self.client))
            .await
            .map_err(late)?
            .map_err(Self::explain)
    }

    pub fn explain(status: Status) -> anyhow::Error {
        // It comes from another program, and goes to a terminal.
        let message = status.message().replace(text::steers, " ");
        match (status.source(), status.code()) {
            (Some(source), _) => Unavailable(format!(
                "the connection to the daemon failed: {}. If it uses TLS, check --tls-ca, \
                 --tls-cert and --tls-key",
                root_cause(source)
            ))
            .into(),
            (_, Code::Unavailable) => {
                Unavailable(format!("{message}; try again, or wait with --fresh")).into()
            }
            (_, Code::Unauthenticated) => {
                anyhow!("{message}; see --token-file, --tls-cert and --tls-key")
            }
            _ => anyhow!("{message}"),
        }
    }
}

fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a dyn Error {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error)
}
