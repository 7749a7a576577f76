//! Start-up, the threads, and shutdown.
//!
//! ```text
//! source thread ─batches→ ingest thread ─writes→ state ←reads─ gRPC and metrics, on tokio
//!                               └─checkpoints→ checkpoint thread
//! ```

mod apply;
mod checkpoints;
mod chores;
mod horizon;
mod http;
mod ingest;
mod questions;
mod telemetry;

pub use checkpoints::Durability;
pub use horizon::{Horizon, Losses};
pub use questions::Questions;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use apply::Applier;
use chores::Chores;
use ingest::Ingest;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::event::TimeUnit;
use crate::service::{self, Access, Backend, Budget, Limits};
use crate::source::{LogEnd, Source};
use crate::state::Shared;

/// How long calls may take to end at shutdown. A client that watches health never ends its own.
const CALL_GRACE: Duration = Duration::from_secs(1);

pub struct Config {
    pub listen: SocketAddr,
    pub metrics_listen: SocketAddr,
    pub access: Access,
    pub limits: Limits,
    pub time_unit: TimeUnit,
    pub ingest: IngestConfig,
    pub questions: Option<Questions>,
    pub shutdown_timeout: Duration,
}

pub struct IngestConfig {
    pub source: Box<dyn Source>,
    pub durability: Option<Durability>,
    pub horizon: Horizon,
    pub allow_gap: bool,
    /// Vertices plus edges plus contacts.
    pub max_size: u64,
}

/// A daemon that has its ports.
pub struct Daemon {
    config: Config,
    grpc: TcpListener,
    http: TcpListener,
}

impl Daemon {
    pub async fn bind(config: Config) -> anyhow::Result<Self> {
        let bind = async |address, flag| {
            let listener = TcpListener::bind(address).await;
            listener.with_context(|| {
                format!("cannot listen on {address}; choose another address with {flag}")
            })
        };
        Ok(Self {
            grpc: bind(config.listen, "--listen").await?,
            http: bind(config.metrics_listen, "--metrics-listen").await?,
            config,
        })
    }

    /// Where gRPC is served, and where metrics are.
    pub fn addresses(&self) -> std::io::Result<(SocketAddr, SocketAddr)> {
        Ok((self.grpc.local_addr()?, self.http.local_addr()?))
    }

    /// Runs until SIGTERM, SIGINT or an error.
    pub async fn run(self) -> anyhow::Result<()> {
        abort_on_panic();
        let (grpc_address, http_address) = self.addresses()?;
        let Config { access, limits, time_unit, ingest, questions, shutdown_timeout, .. } =
            self.config;
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (shared, log_end, stop) =
            (Arc::<Shared>::default(), Arc::<LogEnd>::default(), CancellationToken::new());
        if access.is_open() && !grpc_address.ip().is_loopback() {
            warn!(
                "anyone who can reach {grpc_address} may query; see --token-file and \
                 --tls-client-ca"
            );
        }

        let exporter =
            telemetry::Exporter::install(Arc::clone(&shared), Arc::clone(&log_end), &ingest)?;
        // Made here, so that its series exist before the first scrape.
        let applier = Applier::new(ingest.max_size, ingest.horizon);
        let backend = Backend {
            shared: Arc::clone(&shared),
            log_end: Arc::clone(&log_end),
            time_unit,
            limits,
            budget: Budget::default(),
            stop: stop.clone(),
        };
        let chores = Chores::new(ingest.horizon, &backend.budget);
        let standing = questions.map(|questions| questions.start(backend.clone())).transpose()?;
        let grpc = tokio::spawn(service::server(self.grpc, backend, access).await?);
        tokio::spawn(http::serve(self.http, exporter, standing, Arc::clone(&shared), stop.clone()));
        let version = env!("CARGO_PKG_VERSION");
        info!(grpc = %grpc_address, metrics = %http_address, version, "listening");

        let (done, mut ended) = oneshot::channel();
        let ingest_stop = stop.clone();
        std::thread::Builder::new().name("ingest".into()).spawn(move || {
            _ = done.send(Ingest::run(ingest, applier, chores, &shared, log_end, &ingest_stop));
            // Freeing a large graph takes seconds, and the process is about to end.
            std::mem::forget(shared);
        })?;

        let outcome = tokio::select! {
            outcome = &mut ended => Some(outcome),
            _ = terminate.recv() => None,
            _ = interrupt.recv() => None,
        };
        stop.cancel();
        let ingest = async {
            let Some(outcome) = outcome else {
                info!("shutting down");
                let late = "the last checkpoint was not finished within --shutdown-timeout; the one \
                     before it stands";
                return timeout(shutdown_timeout, ended).await.context(late)??;
            };
            outcome?
        };
        tokio::join!(ingest, timeout(CALL_GRACE.min(shutdown_timeout), grpc)).0
    }
}

/// A panic means that an invariant is broken, and answers from such a state cannot be trusted.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::contain::is_contained() {
            report(panic);
            std::process::abort();
        }
    }));
}
