//! TLS to Apache Kafka, which checks the client's certificate.

use std::fs::read_to_string;
use std::process::Command;
use std::thread;

use crate::support::{
    Authority, Daemon, Kafka, Output, Scenario, Scratch, Setup, Topic, output, timereach,
};

/// A broker and a topic behind TLS. One authority signs the broker's certificate and the clients'.
struct Secured {
    kafka: Kafka,
    topic: Topic,
    authority: Authority,
    _files: Scratch,
}

impl Secured {
    fn start() -> Self {
        let (authority, files) = (Authority::new("cluster"), Scratch::new());
        let (certificate, key) = authority.issue("broker");
        let pem = [key, certificate].map(|path| read_to_string(path).unwrap()).concat();
        let settings = format!(
            "listeners=PLAINTEXT://127.0.0.1:{{port}},SSL://127.0.0.1:{{extra}}
            ssl.client.auth=required
            ssl.keystore.type=PEM
            ssl.keystore.location={}
            ssl.truststore.type=PEM
            ssl.truststore.location={}",
            files.write("broker.pem", pem),
            authority.path,
        );
        let kafka = Kafka::with(Setup { settings: &settings, ..Setup::default() });
        kafka.topic("events", 3);
        let mut topic = Topic::new(&format!("127.0.0.1:{}", kafka.extra_port(1)), "events");
        topic.flags += " -X security.protocol=ssl";
        Self { kafka, topic, authority, _files: files }
    }

    /// Publishes one contact. `command` is the binary and its environment.
    fn publish(&self, mut command: Command, flags: &str) -> Output {
        command.args(format!("publish - {} {flags}", self.topic.flags).split_whitespace());
        output(command, "from,to,time\na,b,1\n")
    }
}

/// The flags for a new client certificate.
fn identity(authority: &Authority) -> String {
    let (certificate, key) = authority.issue("client");
    format!("-X ssl.certificate.location={certificate} -X ssl.key.location={key}")
}

fn roots(authority: &Authority) -> String {
    format!("-X ssl.ca.location={}", authority.path)
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_broker_behind_tls_that_restarts_gives_right_answers() {
    let (secured, scratch, mut scenario) = (Secured::start(), Scratch::new(), Scenario::new(8));
    let Secured { kafka, topic, authority, .. } = &secured;
    let settings = format!("{} {}", roots(authority), identity(authority));
    let config = scratch.write("kafka.conf", settings.replace("-X ", "").replace(' ', "\n"));
    let tls = format!("--kafka-config {config}");

    topic.publish(&format!("{tls} -X compression.codec=gzip"), &scenario.events(2000));
    let flags = format!("{} {tls} --data-dir {}", topic.flags, scratch.path("data"));
    Daemon::ready(&flags).stop();
    let daemon = Daemon::ready(&flags);
    scenario.check(&daemon);
    kafka.terminate(1);
    daemon.wait_for_metric("source_up", 0.0);
    kafka.restart(1);
    topic.publish(&tls, &scenario.events(2000));
    scenario.check(&daemon);
    assert_eq!(
        (daemon.metric("events_applied_total"), daemon.metric("history_gap")),
        (2000.0, 0.0)
    );
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn each_side_refuses_a_certificate_that_it_does_not_trust() {
    let (secured, stranger) = (Secured::start(), Authority::new("stranger"));
    let (ours, known) = (roots(&secured.authority), identity(&secured.authority));
    let publish = |flags: &str| secured.publish(timereach(""), flags);
    thread::scope(|scope| {
        for (flags, why) in [
            (format!("{} {known}", roots(&stranger)), "certificate verify failed"),
            (format!("{ours} {}", identity(&stranger)), "alert"),
            (ours.clone(), "alert"),
        ] {
            scope.spawn(move || publish(&flags).fails(1, why));
        }
    });
    publish(&format!("{ours} {known}")).ok();
    let daemon = Daemon::ready(&format!("{} {ours} {known}", secured.topic.flags));
    assert_eq!(daemon.metric("events_applied_total"), 1.0);
}

/// The binary, in a mount namespace of its own where the system's only root is this authority.
fn with_system_root(authority: &Authority) -> Command {
    let script = r#"mount --bind "$0" /etc/ssl/certs/ca-certificates.crt && exec "$@""#;
    let mut unshare = Command::new("unshare");
    unshare.args(["--map-root-user", "--mount", "sh", "-c", script, &authority.path]);
    unshare.arg(timereach("").get_program()).env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR");
    unshare
}

#[test]
#[ignore = "needs Debian's roots, unshare, java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn tls_trusts_the_systems_roots() {
    let (secured, stranger) = (Secured::start(), Authority::new("stranger"));
    let known = identity(&secured.authority);
    secured.publish(with_system_root(&secured.authority), &known).ok();
    secured.publish(with_system_root(&stranger), &known).fails(1, "certificate verify failed");

    // The environment can name other roots.
    let mut command = with_system_root(&stranger);
    command.env("SSL_CERT_FILE", &secured.authority.path);
    secured.publish(command, &known).ok();
}
