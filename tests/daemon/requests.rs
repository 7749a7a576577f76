//! Requests as other clients send them: gzipped, with a deadline that only the server keeps, or far
//! over a limit. tonic's client has its own timer and its own limits, so these go over bare HTTP/2.

use std::io::Write;

use futures_util::future::join_all;
use h2::client::SendRequest;
use prost::Message;
use prost::bytes::Bytes;
use timereach::proto::*;
use tonic::codegen::http::Request;
use tonic::{Code, Status};

use crate::support::{Daemon, Scratch};

struct Bare(SendRequest<Bytes>);

impl Bare {
    async fn start() -> (Daemon, Self) {
        let scratch = Scratch::new();
        let daemon =
            Daemon::ready(&format!("--file {}", scratch.write("events", "from,to,time\na,b,5\n")));
        let socket = tokio::net::TcpStream::connect(&daemon.grpc).await.unwrap();
        let (sender, connection) = h2::client::handshake(socket).await.unwrap();
        tokio::spawn(connection);
        (daemon, Self(sender))
    }

    /// The first message of the response.
    async fn call(
        &self,
        method: &str,
        headers: &[(&str, &str)],
        message: &[u8],
    ) -> Result<Vec<u8>, Status> {
        let service = if method.contains('/') { "" } else { "timereach.v1.ReachabilityService/" };
        let request = Request::post(format!("http://daemon/{service}{method}"))
            .header("content-type", "application/grpc");
        let request = headers.iter().fold(request, |request, &(k, v)| request.header(k, v));
        let mut sender = self.0.clone().ready().await.unwrap();
        let (response, mut body) = sender.send_request(request.body(()).unwrap(), false).unwrap();
        let is_packed = u8::from(headers.contains(&GZIP));
        let frame = [&[is_packed][..], &(message.len() as u32).to_be_bytes(), message].concat();
        body.send_data(frame.into(), true).unwrap();
        let mut response = response.await.unwrap();
        match Status::from_header_map(response.headers()) {
            Some(status) => Err(status),
            None => Ok(response.body_mut().data().await.unwrap().unwrap()[5..].to_vec()),
        }
    }
}

const GZIP: (&str, &str) = ("grpc-encoding", "gzip");

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

fn a_to_b() -> EarliestArrivalRequest {
    EarliestArrivalRequest { source: "a".into(), target: "b".into(), ..Default::default() }
}

/// `content` as the field with this number.
fn field(number: u32, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    prost::encoding::bytes::encode(number, &content.to_vec(), &mut bytes);
    bytes
}

#[tokio::test]
async fn an_expired_deadline_is_always_deadline_exceeded() {
    let (daemon, bare) = Bare::start().await;
    let never = Freshness { offsets: [(0, i64::MAX)].into(), latest: false };
    let request = EarliestArrivalRequest { freshness: Some(never), ..a_to_b() }.encode_to_vec();
    let timeouts = ["1n", "900u", "1m", "20m", "1S"].repeat(20);
    let calls = timeouts.iter().map(async |&timeout| {
        let headers = [("grpc-timeout", timeout)];
        bare.call("EarliestArrival", &headers, &request).await.unwrap_err().code()
    });
    assert_eq!(join_all(calls).await, [Code::DeadlineExceeded; 100]);
    let series = r#"query_errors_total{method="EarliestArrival",code="DeadlineExceeded""#;
    assert_eq!(daemon.metric(series), 100.0);
    let patient = [("grpc-timeout", "99999999H")];
    bare.call("EarliestArrival", &patient, &a_to_b().encode_to_vec()).await.unwrap();
}

#[tokio::test]
async fn a_gzipped_request_is_answered_within_the_same_limit() {
    let (_daemon, bare) = Bare::start().await;
    let ask = async |request: EarliestArrivalRequest| {
        bare.call("EarliestArrival", &[GZIP], &gzip(&request.encode_to_vec())).await
    };
    let response = EarliestArrivalResponse::decode(&ask(a_to_b()).await.unwrap()[..]).unwrap();
    assert_eq!(response.arrival, Some(5));
    let huge = EarliestArrivalRequest { source: "x".repeat(8 << 20), ..a_to_b() };
    let refusal = ask(huge).await.unwrap_err();
    assert!(refusal.code() == Code::ResourceExhausted && refusal.message().contains("8388608"));
    bare.call("grpc.health.v1.Health/Check", &[GZIP], &gzip(b"")).await.unwrap();
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn refusing_a_request_costs_little_more_than_its_bytes() {
    const BYTES: usize = 8_000_000;
    let empties = field(1, b"").repeat(BYTES / 2);
    let offsets = |partitions| {
        let offsets = (0..partitions).map(|partition| (partition, 0)).collect();
        Freshness { offsets, latest: false }.encode_to_vec()
    };
    // A thousand queries that are each within the limit.
    let spread_out = field(1, &field(1, &field(5, &offsets(1000)))).repeat(1000);
    for (method, request, what) in [
        ("Batch", &empties, "10000 queries"),
        ("Spread", &empties, "10000 seeds"),
        ("Reachable", &field(5, &offsets(1_000_000)), "100000 offsets"),
        ("Batch", &spread_out, "100000 offsets"),
    ] {
        let (daemon, bare) = Bare::start().await;
        let peak_bytes = || {
            let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.id())).unwrap();
            let kilobytes = status.split_once("VmHWM:").unwrap().1.split_whitespace().next();
            kilobytes.unwrap().parse::<usize>().unwrap() * 1024
        };
        let before = peak_bytes();
        let refusal = bare.call(method, &[], request).await.unwrap_err();
        assert!(refusal.code() == Code::InvalidArgument, "{refusal:?}");
        assert!(refusal.message().contains(what), "{refusal:?}");
        let cost = peak_bytes() - before;
        assert!(cost < 3 * BYTES, "{what}: {cost} bytes");
    }
}
