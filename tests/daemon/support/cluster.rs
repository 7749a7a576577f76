//! Apache Kafka in KRaft mode on loopback, with a JVM for each node.

mod admin;
mod metadata;
mod node;

pub use admin::begin;

use std::collections::BTreeMap;
use std::sync::Once;

use super::java::{class_archive, java};
use super::{Output, free_port, output};
use node::Node;

/// The id of a controller that is a node of its own.
const CONTROLLER: i32 = 0;

/// What differs from Kafka's defaults on every node. No timeout does.
const SETTINGS: &str = "
    listeners=PLAINTEXT://127.0.0.1:{port}
    controller.listener.names=CONTROLLER
    listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,\
        SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL
    auto.create.topics.enable=false
    group.initial.rebalance.delay.ms=0
    offsets.topic.num.partitions=3
    transaction.state.log.num.partitions=1
    transaction.state.log.min.isr=1
    log.cleaner.backoff.ms=100
    log.cleaner.dedupe.buffer.size=8388608
";

pub struct Setup<'a> {
    /// Their ids count from 1. One broker is its own controller, and more have a separate one.
    pub brokers: i32,
    /// Lines of `key=value` for every node, in which `{port}`, `{extra}` and `{id}` are filled in.
    ///
    /// They may set `listeners` and `advertised.listeners`. Topics are administered through
    /// `{port}`, so that has to stay plain text, and open to `User:ANONYMOUS`.
    pub settings: &'a str,
    /// For `kafka-storage format` on the controller, such as `--add-scram` and its value.
    pub format_arguments: &'a [&'a str],
    pub java_options: &'a [&'a str],
    /// From a broker's id and the controller's port, the port at which that broker looks for it.
    pub controller_via: Option<&'a dyn Fn(i32, u16) -> u16>,
}

impl Default for Setup<'_> {
    fn default() -> Self {
        Self {
            brokers: 1,
            settings: "",
            format_arguments: &[],
            java_options: &[],
            controller_via: None,
        }
    }
}

/// A cluster, whose JVMs are killed when it is dropped.
pub struct Kafka {
    brokers: Vec<Node>,
    _controller: Option<Node>,
}

impl Kafka {
    pub fn start() -> Self {
        Self::with(Setup::default())
    }

    pub fn with_brokers(brokers: i32) -> Self {
        Self::with(Setup { brokers, ..Setup::default() })
    }

    pub fn with(setup: Setup) -> Self {
        static ARCHIVE: Once = Once::new();
        ARCHIVE.call_once(archive_classes);
        Self::launch(&setup)
    }

    fn launch(setup: &Setup) -> Self {
        let controller_port = free_port();
        let node = |id| {
            let ports = [free_port(), free_port()];
            Node::new(id, ports, properties(setup, id, ports, controller_port), setup.java_options)
        };
        let controller = (setup.brokers > 1).then(|| node(CONTROLLER));
        let brokers: Vec<_> = (1..=setup.brokers).map(node).collect();
        let nodes: Vec<_> = controller.iter().chain(&brokers).collect();
        nodes[0].format_as_controller(setup.format_arguments);
        nodes[1..].iter().for_each(|node| node.format_as_broker());
        nodes.iter().for_each(|node| node.spawn());
        nodes.iter().for_each(|node| node.wait_until_started());
        let kafka = Self { brokers, _controller: controller };
        kafka.create_internal_topics();
        kafka
    }

    /// The bootstrap list, with every broker.
    pub fn brokers(&self) -> String {
        Vec::from_iter(self.brokers.iter().map(Node::address)).join(",")
    }

    pub fn address(&self, id: i32) -> String {
        self.broker(id).address()
    }

    /// The port that `{extra}` stands for.
    pub fn extra_port(&self, id: i32) -> u16 {
        self.broker(id).extra_port
    }

    #[allow(dead_code, reason = "only the benchmark needs it")]
    pub fn process_id(&self, id: i32) -> u32 {
        self.broker(id).process_id()
    }

    /// SIGKILL.
    pub fn kill(&self, id: i32) {
        self.broker(id).kill();
    }

    /// SIGTERM. It returns when the broker has handed over its partitions and ended.
    pub fn terminate(&self, id: i32) {
        self.broker(id).terminate();
    }

    /// Starts a broker again on its data, and waits until it serves. One that runs is terminated
    /// first.
    pub fn restart(&self, id: i32) {
        let broker = self.broker(id);
        broker.terminate();
        broker.spawn();
        broker.wait_until_started();
    }

    /// SIGSTOP.
    pub fn freeze(&self, id: i32) {
        self.broker(id).set_frozen(true);
    }

    pub fn thaw(&self, id: i32) {
        self.broker(id).set_frozen(false);
    }

    /// Runs one of Kafka's commands against the cluster, such as `kafka.admin.ConfigCommand`.
    pub fn tool(&self, main_class: &str, words: &str) -> Output {
        let mut tool = java(main_class);
        tool.args(["--bootstrap-server", &self.running_brokers()]).args(words.split_whitespace());
        output(tool, "")
    }

    fn broker(&self, id: i32) -> &Node {
        &self.brokers[id as usize - 1]
    }

    /// The brokers that are neither down nor frozen.
    fn running(&self) -> impl Iterator<Item = &Node> {
        self.brokers.iter().filter(|broker| broker.is_running())
    }

    fn running_brokers(&self) -> String {
        Vec::from_iter(self.running().map(Node::address)).join(",")
    }
}

/// The text of a node's `server.properties`.
fn properties(setup: &Setup, id: i32, [port, extra]: [u16; 2], controller_port: u16) -> String {
    let is_alone = setup.brokers == 1;
    let voter = if is_alone { id } else { CONTROLLER };
    let voter_port = match setup.controller_via {
        Some(via) if id != voter => via(id, controller_port),
        _ => controller_port,
    };
    let text = format!(
        "{SETTINGS}
        node.id={id}
        controller.quorum.voters={voter}@127.0.0.1:{voter_port}
        offsets.topic.replication.factor={replicas}
        transaction.state.log.replication.factor={replicas}
        {settings}",
        replicas = setup.brokers,
        settings = setup.settings,
    );
    let text = text
        .replace("{port}", &port.to_string())
        .replace("{extra}", &extra.to_string())
        .replace("{id}", &id.to_string());
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    let mut settings = BTreeMap::new();
    settings.extend(lines.map(|line| line.split_once('=').expect(line)));

    let for_clients = settings["listeners"];
    let for_brokers = format!("CONTROLLER://127.0.0.1:{controller_port}");
    let for_both = format!("{for_clients},{for_brokers}");
    settings.entry("advertised.listeners").or_insert(for_clients);
    if id == CONTROLLER {
        settings.extend([("process.roles", "controller"), ("listeners", &for_brokers)]);
        settings.remove("advertised.listeners");
    } else if is_alone {
        settings.extend([("process.roles", "broker,controller"), ("listeners", &for_both)]);
    } else {
        settings.insert("process.roles", "broker");
    }
    settings.iter().map(|(key, value)| format!("{key}={value}\n")).collect()
}

/// Makes the class-data archive, unless an earlier run has, from a broker that does a little work.
fn archive_classes() {
    let archive = class_archive();
    if archive.exists() {
        return;
    }
    let draft = archive.with_extension(std::process::id().to_string());
    let option = format!("-XX:ArchiveClassesAtExit={}", draft.display());
    let kafka = Kafka::launch(&Setup { java_options: &[&option], ..Setup::default() });
    let topic = kafka.topic("warm-up", 1);
    topic.send(0, [None]);
    topic.read(1);
    kafka.terminate(1);
    // A JVM that cannot write an archive only starts more slowly.
    _ = std::fs::rename(draft, archive);
}
