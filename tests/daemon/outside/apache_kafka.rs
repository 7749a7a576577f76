//! What only a real broker has: a log on disk that it compacts, and TLS. This one is Apache Kafka
//! 0.9.

use std::process::Command;

use super::{Server, free_port, required};
use crate::support::{
    Authority, Daemon, Mock, Scenario, Scratch, Topic, output, run, timereach, wait_until,
};

const OLD_PROTOCOL: &str = "-X api.version.request=false -X broker.version.fallback=0.9.0.1";

struct Kafka {
    broker: Server,
    command: Command,
    port: u16,
    _zookeeper: Server,
    _files: Scratch,
}

impl Kafka {
    fn start(protocol: &str, settings: &str) -> Self {
        let (files, port, zookeeper_port) = (Scratch::new(), free_port(), free_port());
        let java = |class: &str, name: &str, properties: String| {
            let (mut java, libraries) =
                (Command::new("java"), format!("{}/*", required("TEST_KAFKA_LIBS")));
            java.args([
                "--add-opens",
                "java.base/sun.nio.ch=ALL-UNNAMED",
                "-XX:+PerfDisableSharedMem",
                "-cp",
                &libraries,
                class,
                &files.write(name, properties),
            ]);
            java
        };
        let properties = format!(
            "dataDir={}\nclientPort={zookeeper_port}\nclientPortAddress=127.0.0.1",
            files.path("zookeeper")
        );
        let zookeeper = Server::start(
            &mut java(
                "org.apache.zookeeper.server.ZooKeeperServerMain",
                "zk.properties",
                properties,
            ),
            zookeeper_port,
        );
        let properties = format!(
            "broker.id=0\nlisteners={protocol}://127.0.0.1:{port}\nsecurity.inter.broker.protocol={protocol}\nlog.dirs={}\n\
             zookeeper.connect=127.0.0.1:{zookeeper_port}\noffsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\n{settings}",
            files.path("log"),
        );
        let mut command = java("kafka.Kafka", "server.properties", properties);
        Self {
            broker: Server::start(&mut command, port),
            command,
            port,
            _zookeeper: zookeeper,
            _files: files,
        }
    }

    /// The broker creates it when it is first asked for.
    fn topic(&self, flags: &str) -> Topic {
        let topic = Topic::new(&format!("127.0.0.1:{}", self.port), "events");
        Topic { flags: format!("{} {OLD_PROTOCOL} {flags}", topic.flags), ..topic }
    }
}

#[test]
#[ignore = "needs java, openssl, and Kafka 0.9's jars in TEST_KAFKA_LIBS"]
fn a_broker_behind_tls_that_restarts_gives_right_answers() {
    let (authority, scratch, mut scenario) =
        (Authority::new("brokers"), Scratch::new(), Scenario::new(8));
    let ((certificate, key), store) = (authority.issue("broker"), scratch.path("broker.p12"));
    let mut openssl = Command::new("openssl");
    openssl.args([
        "pkcs12",
        "-export",
        "-in",
        &certificate,
        "-inkey",
        &key,
        "-certfile",
        &authority.path,
        "-out",
        &store,
        "-passout",
        "pass:changeit",
    ]);
    output(openssl, "").ok();
    let stores = ["keystore", "truststore"].map(|kind| {
        format!(
            "ssl.{kind}.location={store}\nssl.{kind}.password=changeit\nssl.{kind}.type=PKCS12\n"
        )
    });
    let mut kafka = Kafka::start(
        "SSL",
        &format!("num.partitions=3\nssl.key.password=changeit\n{}", stores.concat()),
    );
    let config = scratch.write(
        "kafka.conf",
        format!("security.protocol=ssl\nssl.ca.location={}\n", authority.path),
    );
    let topic = kafka.topic(&format!("--kafka-config {config}"));

    // The environment can name the roots too, and the system's do not have this one.
    let with_no_roots = format!("publish - {}", kafka.topic("-X security.protocol=ssl").flags);
    let mut publish = timereach(&with_no_roots);
    publish.env("SSL_CERT_FILE", &authority.path);
    output(publish, "from,to,time\n").ok();
    run(&with_no_roots, "from,to,time\n").fails(1, "certificate verify failed");

    topic.publish("-X compression.codec=gzip", &scenario.events(2000));
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    Daemon::ready(&flags).stop();
    let daemon = Daemon::ready(&flags);
    scenario.check(&daemon);
    kafka.broker.terminate();
    daemon.wait_for_metric("source_up", 0.0);
    kafka.broker = Server::start(&mut kafka.command, kafka.port);
    topic.publish("", &scenario.events(2000));
    scenario.check(&daemon);
    assert_eq!(
        (daemon.metric("events_applied_total"), daemon.metric("history_gap")),
        (2000.0, 0.0)
    );
}

#[test]
#[ignore = "needs the system's root certificates"]
fn tls_trusts_the_systems_roots() {
    let mut serve = timereach("");
    serve.env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR");
    let (mock, tls) = (Mock::new(), "-X security.protocol=ssl -X debug=security --log-level debug");
    let daemon = Daemon::spawn_from(serve, &format!("{} {tls}", mock.topic("events", 1).flags));
    wait_until("the roots are loaded", || daemon.log().contains("Setting default CA certificate"));
}

#[test]
#[ignore = "needs java, and Kafka 0.9's jars in TEST_KAFKA_LIBS"]
fn compaction_gaps_leave_no_lag_and_are_no_history_gap() {
    let compacting = "log.cleanup.policy=compact\nlog.cleaner.enable=true\nlog.cleaner.backoff.ms=50\n\
         log.cleaner.min.cleanable.ratio=0.01\nlog.segment.bytes=2000";
    let (kafka, scratch) = (Kafka::start("PLAINTEXT", compacting), Scratch::new());
    let topic = kafka.topic("");
    let publish =
        |rows: String| topic.publish("-X batch.num.messages=10", &format!("from,to,time\n{rows}"));
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    // One key, so compaction keeps one of these. The checkpoint's witness is among those that go.
    publish("a,b,1\n".repeat(100));
    Daemon::ready(&flags).stop();
    publish("a,b,1\n".repeat(400) + &(0..200).map(|v| format!("b,{v},2\n")).collect::<String>());
    wait_until("the log is compacted", || {
        Daemon::ready(&topic.flags).metric("events_applied_total") == 201.0
    });

    for flags in [&topic.flags, &flags] {
        let daemon = Daemon::ready(flags);
        assert_eq!(daemon.ask("ea a 199"), "2");
        let status = daemon.status();
        assert_eq!(
            (&status["lag"], &status["history_gap"], &status["position"]["offsets"]["0"]),
            (&0.into(), &false.into(), &700.into())
        );
    }
}
