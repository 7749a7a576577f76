//! Start-up, the threads, and shutdown.
//!
//! ```text
//! source thread ─batches→ ingest thread ─writes→ state ←reads─ gRPC and metrics, on tokio
//!                               └─checkpoints→ checkpoint thread
//! ```
//!
//! That is one unit of state. A [member] of a group has these threads for each of its partitions.

mod apply;
mod checkpoints;
mod chores;
mod horizon;
mod http;
mod ingest;
mod member;
mod open_files;
mod questions;
mod room;
mod telemetry;

pub use checkpoints::Durability;
pub use horizon::{Horizon, Losses};
pub use ingest::Input;
pub use member::Supply;
pub use questions::Questions;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use ingest::Writer;
use member::Member;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::event::TimeUnit;
use crate::service::{self, Access, Backend, Budget, Group, Holding, Limits, Peers, Routes};
use crate::source::kafka::{Connection, Directory, Membership};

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
    pub role: Role,
    pub horizon: Horizon,
    pub allow_gap: bool,
    /// Vertices plus edges plus contacts.
    pub max_size: u64,
}

pub enum Role {
    Alone(Input),
    Member(Box<GroupConfig>),
}

pub struct GroupConfig {
    pub name: String,
    /// Where the others reach this member, if not where it listens.
    pub advertise: Option<String>,
    pub peers: Peers,
    pub supply: Supply,
}

type Work = Box<dyn FnOnce() -> anyhow::Result<()> + Send>;

impl Role {
    fn checkpoint_interval(&self) -> Option<Duration> {
        match self {
            Self::Alone(input) => input.durability.as_ref().map(|it| it.interval),
            Self::Member(config) => Some(config.supply.checkpoint_interval),
        }
    }

    /// Where calls go, and the work that keeps those units up to date until `stop`.
    fn prepare(
        self,
        writer: Writer,
        listening: SocketAddr,
        handover_timeout: Duration,
        stop: CancellationToken,
    ) -> anyhow::Result<(Routes, Work)> {
        let GroupConfig { name, advertise, peers, supply } = match self {
            Self::Member(config) => *config,
            Self::Alone(input) => {
                let mut holding = Arc::new(Holding::of_all(stop.child_token()));
                let routes = Routes::Alone(watch::Sender::new(Arc::clone(&holding)));
                let own = routes.clone();
                return Ok((
                    routes,
                    Box::new(move || writer.run(input, &mut holding, &own, &stop)),
                ));
            }
        };
        let (directory, topic) = (Arc::<Directory>::default(), &supply.kafka.topic);
        let membership = Membership::new(&supply.kafka.cluster, topic, Arc::clone(&directory))?;
        let address = advertise.unwrap_or_else(|| listening.to_string());
        let group = Arc::new(Group::new(topic, name, address, directory, peers));
        let routes = Routes::Group(Arc::clone(&group));
        let connection = Connection::for_member(supply.kafka.clone())?;
        let member = Member { supply, connection, writer, group, handover_timeout, stop };
        Ok((routes, Box::new(move || member.run(membership))))
    }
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
        open_files::raise_limit();
        let (grpc_address, http_address) = self.addresses()?;
        let Config { access, limits, time_unit, ingest, questions, shutdown_timeout, .. } =
            self.config;
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (budget, stop) = (Budget::default(), CancellationToken::new());
        if access.is_open() && !grpc_address.ip().is_loopback() {
            warn!(
                "anyone who can reach {grpc_address} may query; see --token-file and \
                 --tls-client-ca"
            );
        }

        let IngestConfig { role, horizon, allow_gap, max_size } = ingest;
        // A member that has waited in vain for its store still leaves its group.
        let is_member = matches!(role, Role::Member(_));
        let leave_timeout = if is_member { Membership::LEAVE_TIMEOUT } else { Duration::ZERO };
        let exporter = telemetry::Exporter::install(max_size, role.checkpoint_interval())?;
        // Made here, so that its series exist before the first scrape.
        let writer = Writer::new(horizon, max_size, allow_gap, &budget);
        let (routes, work) = role.prepare(writer, grpc_address, shutdown_timeout, stop.clone())?;
        let backend =
            Backend { routes: routes.clone(), time_unit, limits, budget, stop: stop.clone() };
        let standing = questions.map(|questions| questions.start(backend.clone())).transpose()?;
        let grpc = tokio::spawn(service::server(self.grpc, backend, access).await?);
        tokio::spawn(http::serve(self.http, exporter, standing, routes, stop.clone()));
        let version = env!("CARGO_PKG_VERSION");
        info!(grpc = %grpc_address, metrics = %http_address, version, "listening");

        let (done, mut ended) = oneshot::channel();
        std::thread::Builder::new().name("ingest".into()).spawn(move || done.send(work()))?;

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
                return timeout(shutdown_timeout.saturating_add(leave_timeout), ended)
                    .await
                    .context(late)??;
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
