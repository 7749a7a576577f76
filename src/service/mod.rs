//! The gRPC service and its client. Protobuf's request and response types stop here.

mod access;
mod budget;
mod client;
mod codec;
mod convert;
mod executor;
mod forward;
mod handlers;
mod holding;
mod meter;
mod peers;
mod routes;
mod standing;
mod status;
mod turns;
mod watch;

pub use access::{Access, Token};
pub use budget::{Account, Budget};
pub use client::{Client, ClientOptions, ConnectError, Reply, StatusReport};
pub use codec::Codec;
pub use convert::status_of;
pub use holding::{Holding, Phase};
pub use peers::{Hosts, Peers, Trust, host_of};
pub use routes::{Group, Routes};
pub use standing::{Inquiry, Reading, Standing, StandingQuestion};

use std::time::Duration;

use anyhow::Context;
use handlers::Handlers;
use meter::Metered;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::metadata::MetadataMap;
use tonic::server::NamedService;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::server::{Server, TcpIncoming};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::event::TimeUnit;
use crate::proto::reachability_service_server::ReachabilityServiceServer;

/// Room for a full batch with the longest names. A gzipped request is held to it once unpacked.
const MAX_REQUEST_BYTES: usize = 8 << 20;
/// A request for health or reflection holds one name.
const MAX_SIDE_REQUEST_BYTES: usize = 64 << 10;
/// How many calls one connection may have open besides its watches.
const MAX_CALLS_PER_CONNECTION: u32 = 1024;
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);

/// A response header that lists the parts of a request which an older daemon would skip unseen.
const FEATURES_HEADER: &str = "timereach-features";
const RULES_FEATURE: &str = "rules";
/// Only a member of a group lists this.
const GRAPHS_FEATURE: &str = "graphs";

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// In one spread, or in all journeys of one response.
    pub hops: u32,
    pub watches: u32,
    /// Long searches, running or waiting; and spreads, from their start to their last message.
    pub searches: u32,
    pub search_time: Duration,
}

/// What the service reads.
#[derive(Clone)]
pub struct Backend {
    pub routes: Routes,
    pub time_unit: TimeUnit,
    pub limits: Limits,
    pub budget: Budget,
    /// Ends streams and waiting calls, and then the server.
    pub stop: CancellationToken,
}

/// Sets up the server. The future serves until `backend.stop`, and the last call has ended.
pub async fn server(
    listener: TcpListener,
    backend: Backend,
    access: Access,
) -> anyhow::Result<impl Future<Output = Result<(), tonic::transport::Error>>> {
    let (reporter, health) = tonic_health::server::health_reporter();
    report(&reporter, ServingStatus::NotServing).await;
    let (routes, stop) = (backend.routes.clone(), backend.stop.clone());
    let shutdown = async move {
        let follow = async {
            loop {
                routes.until_ready().await;
                report(&reporter, ServingStatus::Serving).await;
                routes.until_rebuilt().await;
                report(&reporter, ServingStatus::NotServing).await;
            }
        };
        stop.run_until_cancelled(follow).await;
        report(&reporter, ServingStatus::NotServing).await;
    };

    let mut server = Server::builder()
        .max_concurrent_streams(backend.limits.watches.saturating_add(MAX_CALLS_PER_CONNECTION))
        .http2_keepalive_interval(Some(KEEPALIVE_INTERVAL));
    if let Some(tls) = access.tls() {
        server = server.tls_config(tls).context("cannot use the TLS certificate and key")?;
    }
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    // The generated servers have these methods in common, but no trait.
    macro_rules! limited {
        ($service:expr, $bytes:expr) => {
            $service.accept_compressed(Gzip).max_decoding_message_size($bytes)
        };
    }
    let features = match backend.routes {
        Routes::Alone(_) => &[RULES_FEATURE][..],
        Routes::Group(_) => &[RULES_FEATURE, GRAPHS_FEATURE],
    };
    let reachability = ReachabilityServiceServer::new(Handlers::new(backend));
    let reachability = Metered::new(limited!(reachability, MAX_REQUEST_BYTES), features);
    let v1 = limited!(reflection().build_v1()?, MAX_SIDE_REQUEST_BYTES);
    let v1alpha = limited!(reflection().build_v1alpha()?, MAX_SIDE_REQUEST_BYTES);
    let guard = access.guard();
    Ok(server
        .add_service(limited!(health, MAX_SIDE_REQUEST_BYTES))
        .add_service(InterceptedService::new(reachability, guard.clone()))
        .add_service(InterceptedService::new(v1, guard.clone()))
        .add_service(InterceptedService::new(v1alpha, guard))
        .serve_with_incoming_shutdown(
            TcpIncoming::from(listener).with_nodelay(Some(true)),
            shutdown,
        ))
}

fn lists_feature(headers: &MetadataMap, feature: &str) -> bool {
    let list = headers.get(FEATURES_HEADER).and_then(|list| list.to_str().ok());
    list.unwrap_or_default().split(',').any(|listed| listed.trim() == feature)
}

async fn report(reporter: &HealthReporter, status: ServingStatus) {
    for service in ["", ReachabilityServiceServer::<Handlers>::NAME] {
        reporter.set_service_status(service, status).await;
    }
}
