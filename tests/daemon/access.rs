//! Tokens, certificates and secrets.

use timereach::proto;
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;

use crate::support::{Authority, Daemon, Mock, Scratch, run, wait_until};

const EVENTS: &str = "from,to,time\na,b,5\n";

async fn assert_only_health(channel: Channel) {
    let mut client = ReachabilityServiceClient::new(channel.clone());
    let codes = [
        client.earliest_arrival(proto::EarliestArrivalRequest::default()).await.err(),
        client.latest_departure(proto::LatestDepartureRequest::default()).await.err(),
        client.reachable(proto::ReachableRequest::default()).await.err(),
        client.batch(proto::BatchRequest::default()).await.err(),
        client.spread(proto::SpreadRequest::default()).await.err(),
        client.watch(proto::WatchRequest::default()).await.err(),
        client.status(proto::StatusRequest::default()).await.err(),
        ServerReflectionClient::new(channel.clone())
            .server_reflection_info(futures_util::stream::empty())
            .await
            .err(),
    ];
    assert_eq!(
        codes.map(|status| status.map(|status| status.code())),
        [Some(Code::Unauthenticated); 8]
    );
    let mut health = HealthClient::new(channel)
        .watch(tonic_health::pb::HealthCheckRequest::default())
        .await
        .unwrap()
        .into_inner();
    while health.message().await.unwrap().unwrap().status() != ServingStatus::Serving {}
}

#[tokio::test]
async fn a_missing_or_wrong_token_gets_nothing_but_health() {
    let scratch = Scratch::new();
    let (file, token) = (scratch.write("events", EVENTS), scratch.write("token", "s3cret\n"));
    let daemon = Daemon::ready(&format!("--file {file} --token-file {token} --log-level trace"));
    assert_only_health(daemon.channel().await).await;
    for wrong in ["s3cre", "s3crets", "S3CRET"] {
        daemon
            .run(&format!("query ea a b --token-file {}", scratch.write("wrong", wrong)), "")
            .fails(1, "token is missing or wrong");
    }
    assert_eq!(daemon.ask(&format!("ea a b --token-file {token}")), "5");
    assert_eq!(daemon.metric("unauthenticated_total"), 11.0);
    assert!(!daemon.log().contains("s3cret"));
    Daemon::spawn(&format!("--file {file} --token-file {}", scratch.write("empty", "\n")))
        .ended()
        .fails(1, "a token is one word");
}

#[tokio::test]
async fn a_missing_or_wrong_certificate_gets_nothing_but_health() {
    let (scratch, ours, theirs) =
        (Scratch::new(), Authority::new("ours"), Authority::new("theirs"));
    let file = scratch.write("events", EVENTS);
    let daemon = Daemon::ready(&format!(
        "--file {file} {} --tls-client-ca {}",
        ours.flags("server"),
        ours.path
    ));
    let tls = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(std::fs::read(&ours.path).unwrap()));
    let endpoint =
        Endpoint::from_shared(format!("https://{}", daemon.grpc)).unwrap().tls_config(tls).unwrap();
    assert_only_health(endpoint.connect().await.unwrap()).await;

    assert_eq!(daemon.ask(&format!("ea a b --tls-ca {} {}", ours.path, ours.flags("client"))), "5");
    for flags in [
        String::new(),
        format!("--tls-ca {} {}", ours.path, theirs.flags("client")),
        format!("--tls-ca {} {}", theirs.path, ours.flags("client")),
        format!("--tls-ca {file}"),
        format!("--tls-ca {} --tls-domain elsewhere", ours.path),
        format!("--tls-ca {} --tls-cert {file} --tls-key {file}", ours.path),
    ] {
        let refused = daemon.run(&format!("query ea a b {flags}"), "");
        assert_eq!((refused.code, &*refused.stdout), (3, ""), "{}", refused.stderr);
        refused.fails(3, "--tls-ca");
        assert!(!refused.stderr.contains("Start one"), "{}", refused.stderr);
    }
    let plain = Daemon::ready(&format!("--file {file}"));
    plain.run(&format!("status --tls-ca {}", ours.path), "").fails(3, "that the daemon uses TLS");
    assert_eq!(daemon.get("/healthz").0, 200);
    Daemon::spawn(&format!("--file {file} --tls-cert {file} --tls-key {file}"))
        .ended()
        .fails(1, "cannot use the TLS certificate");
}

#[test]
fn kafka_secrets_stay_out_of_logs_and_errors() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("events", 1);
    for mechanism in ["PLAIN", "SCRAM-SHA-512"] {
        let settings = format!(
            "# login\nsecurity.protocol=sasl_plaintext\nsasl.mechanism={mechanism}\n\
             sasl.username=me\nsasl.password=hunter2\n"
        );
        let config = scratch.write("kafka.conf", settings);
        let daemon = Daemon::start(&format!(
            "{} --kafka-config {config} --log-level trace -X debug=all",
            topic.flags
        ));
        wait_until("a login has been tried", || {
            daemon.log().contains("SASL") && daemon.log().contains("FAIL")
        });
        assert!(!daemon.log().contains("hunter2"));
    }
    let broken = scratch.write("broken.conf", "sasl.password: hunter2=\n");
    for flags in [
        "-X sasl.pasword=hunter2",
        "-X hunter2",
        "-X security.protocol=hunter2",
        &format!("--kafka-config {broken}"),
    ] {
        let refused = run(&format!("serve {} {flags}", topic.flags), "");
        assert!(refused.code != 0 && !refused.stderr.contains("hunter2"), "{}", refused.stderr);
    }
}
