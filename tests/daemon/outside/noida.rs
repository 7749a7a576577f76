//! The faults that need transactions and an admin API, on noida-db.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use futures_util::FutureExt;
use rdkafka::Offset;
use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::producer::{BaseProducer, Producer};

use super::{Server, free_port, required};
use crate::support::{Daemon, Scenario, Scratch, TIMEOUT, Topic, signal, wait_until};

pub struct Noida {
    server: Server,
    command: Command,
    port: u16,
    admin: AdminClient<DefaultClientContext>,
    _data: Scratch,
}

impl Noida {
    /// The shortest that it takes.
    pub const SESSION: Duration = Duration::from_secs(6);

    pub fn start() -> Self {
        let (port, data, mut command) =
            (free_port(), Scratch::new(), Command::new(required("TEST_NOIDA")));
        command.args([
            "start",
            "--only",
            "kafka",
            "--host",
            "127.0.0.1",
            "--kafka-port",
            &port.to_string(),
            "--data-dir",
            &data.path(""),
        ]);
        let server = Server::start(&mut command, port);
        let admin = Topic::new(&format!("127.0.0.1:{port}"), "").config().create().unwrap();
        Self { server, command, port, admin, _data: data }
    }

    pub fn topic(&self, name: &str, partitions: i32) -> Topic {
        let topic = NewTopic::new(name, partitions, TopicReplication::Fixed(1));
        finish(self.admin.create_topics([&topic], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        Topic::new(&format!("127.0.0.1:{}", self.port), name)
    }

    fn create_anew(&self, topic: &Topic) {
        finish(self.admin.delete_topics(&[&topic.name], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        self.topic(&topic.name, 1);
    }

    /// noida-db never notices that a member of the group `main` has fallen silent. So this does what
    /// Kafka would: it waits for the session to time out, and takes the member out.
    pub fn time_out(&self, client_id: &str) {
        std::thread::sleep(Self::SESSION);
        let groups = self.admin.inner().fetch_group_list(Some("main"), TIMEOUT).unwrap();
        let members = groups.groups().iter().flat_map(|group| group.members());
        for member in members.filter(|member| member.client_id() == client_id) {
            // LeaveGroup, version 0, with no correlation ID.
            let mut request = vec![0, 13, 0, 0, 0, 0, 0, 0];
            for text in ["test", "main", member.id()] {
                request.extend((text.len() as u16).to_be_bytes().into_iter().chain(text.bytes()));
            }
            let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
            stream
                .write_all(&[&(request.len() as u32).to_be_bytes()[..], &request].concat())
                .unwrap();
            stream.read_exact(&mut [0; 10]).unwrap();
        }
    }

    pub fn add_partitions(&self, topic: &Topic, total: usize) {
        let more = NewPartitions::new(&topic.name, total);
        finish(self.admin.create_partitions([&more], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
    }

    pub fn trim(&self, topic: &Topic, partition: i32, before: Offset) {
        finish(
            self.admin.delete_records(&topic.partition(partition, before), &AdminOptions::new()),
        )
        .unwrap();
    }
}

/// The admin client works on a thread of its own.
fn finish<T>(request: impl Future<Output = T>) -> T {
    let (mut request, mut result) = (std::pin::pin!(request), None);
    wait_until("the broker has answered", || {
        result = request.as_mut().now_or_never();
        result.is_some()
    });
    result.unwrap()
}

fn contact(source: &str, time: i64) -> Vec<u8> {
    format!(r#"{{"source":"{source}","target":"hub","departure":{time}}}"#).into_bytes()
}

/// An open transaction with one contact. Each has its own producer, since noida-db goes on reporting
/// an abort for all that a producer writes later.
fn begin(topic: &Topic, time: i64) -> BaseProducer {
    let producer: BaseProducer =
        topic.config().set("transactional.id", time.to_string()).create().unwrap();
    producer.init_transactions(TIMEOUT).unwrap();
    producer.begin_transaction().unwrap();
    topic.send_with(&producer, 0, None, [Some(&contact("a", time)[..])]);
    producer
}

/// Runs `change` while the daemon is frozen, so that it sees only the result.
fn unseen(daemon: &Daemon, change: impl FnOnce()) {
    signal("STOP", daemon.id());
    change();
    signal("CONT", daemon.id());
}

#[test]
#[ignore = "needs noida-db, named by TEST_NOIDA"]
fn aborted_and_open_transactions_are_not_applied_and_leave_no_lag() {
    let noida = Noida::start();
    let topic = noida.topic("events", 1);
    let begin = |time| begin(&topic, time);
    begin(9).commit_transaction(TIMEOUT).unwrap();
    begin(1).abort_transaction(TIMEOUT).unwrap();
    let open = begin(5);
    let daemon = Daemon::ready(&topic.flags);
    assert_eq!((daemon.ask("ea a hub"), daemon.metric("lag")), ("9".to_owned(), 0.0));
    open.commit_transaction(TIMEOUT).unwrap();
    assert_eq!(daemon.ask("ea a hub"), "5");
    begin(2).abort_transaction(TIMEOUT).unwrap();
    assert_eq!(daemon.ask("ea a hub"), "5");
    let status = daemon.status();
    assert_eq!((&status["lag"], &status["position"]["offsets"]["0"]), (&0.into(), &8.into()));
}

#[test]
#[ignore = "needs noida-db, named by TEST_NOIDA"]
fn a_late_topic_new_partitions_and_a_restart_end_with_right_answers() {
    let (mut noida, mut scenario) = (Noida::start(), Scenario::new(7));
    let daemon = Daemon::start(&format!("--brokers 127.0.0.1:{} --topic events", noida.port));
    let topic = noida.topic("events", 1);
    topic.publish("", &scenario.events(500));
    scenario.check(&daemon);

    noida.add_partitions(&topic, 3);
    topic.publish("", &scenario.events(500));
    scenario.check(&daemon);
    assert!(daemon.status()["position"]["offsets"]["2"].as_i64().unwrap() > 0);

    noida.server.terminate();
    daemon.wait_for_metric("source_up", 0.0);
    noida.server = Server::start(&mut noida.command, noida.port);
    topic.publish("", &scenario.events(500));
    scenario.check(&daemon);
    assert_eq!(
        (daemon.metric("events_applied_total"), daemon.metric("history_gap")),
        (1500.0, 0.0)
    );
}

#[test]
#[ignore = "needs noida-db, named by TEST_NOIDA"]
fn trimming_is_a_gap_only_if_it_takes_what_was_not_read() {
    let (noida, scratch) = (Noida::start(), Scratch::new());
    let topic = noida.topic("events", 1);
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    topic.send(0, [Some(&contact("a", 1)[..]); 3]);
    Daemon::ready(&flags).stop();
    noida.trim(&topic, 0, Offset::End);
    assert_eq!(Daemon::ready(&topic.flags).status()["history_gap"], true);

    let daemon = Daemon::ready(&flags);
    assert_eq!((daemon.ask("ea a hub"), daemon.metric("history_gap")), ("1".to_owned(), 0.0));
    unseen(&daemon, || {
        topic.send(0, [Some(&contact("b", 1)[..]); 3]);
        noida.trim(&topic, 0, Offset::Offset(5));
    });
    daemon.ended().fails(4, "no longer holds offsets 3 to 4 of partition 0");
}

#[test]
#[ignore = "needs noida-db, named by TEST_NOIDA"]
fn a_topic_created_anew_is_noticed_even_if_it_has_grown_past_the_old_end() {
    let noida = Noida::start();
    for (refill, why) in [(1, "now ends at 1"), (9, "another record at offset")] {
        let (topic, scratch) = (noida.topic(&format!("events-{refill}"), 1), Scratch::new());
        let flags = format!(
            "{} --data-dir {} --checkpoint-interval 1ms",
            topic.flags,
            scratch.path("data")
        );
        topic.send(0, [Some(&contact("old", 1)[..]); 3]);
        Daemon::ready(&flags).stop();
        let daemon = Daemon::ready(&flags);
        unseen(&daemon, || {
            noida.create_anew(&topic);
            topic.send(0, vec![Some(&contact("new", 2)[..]); refill]);
        });
        daemon.ended().fails(4, why);
        Daemon::spawn(&flags).ended().fails(4, "the topic was created anew");
        let daemon = Daemon::ready(&format!("{flags} --allow-gap"));
        assert_eq!((daemon.ask("ea old new"), daemon.metric("history_gap")), ("2".to_owned(), 1.0));
    }
}

#[test]
#[ignore = "needs noida-db, named by TEST_NOIDA"]
fn a_record_that_is_gone_from_a_topic_that_is_never_compacted_is_lost_history() {
    let (noida, scratch) = (Noida::start(), Scratch::new());
    let topic = noida.topic("events", 1);
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    topic.send(0, [Some(&contact("old", 1)[..])]);
    Daemon::ready(&flags).stop();
    noida.create_anew(&topic);
    begin(&topic, 2).abort_transaction(TIMEOUT).unwrap();
    topic.send(0, [Some(&contact("new", 3)[..])]);
    Daemon::spawn(&flags).ended().fails(4, "now has no record at offset 0");
}

/// noida-db takes any password, so this shows only that the login is made and leaks nothing.
#[test]
#[ignore = "needs noida-db, named by TEST_NOIDA"]
fn a_sasl_login_works_from_a_file_of_settings() {
    let (noida, scratch) = (Noida::start(), Scratch::new());
    let login = "security.protocol=sasl_plaintext\nsasl.mechanism=PLAIN\n\
                 sasl.username=me\nsasl.password=hunter2\n";
    let (topic, config) = (noida.topic("events", 1), scratch.write("kafka.conf", login));
    topic.publish(&format!("--kafka-config {config}"), "from,to,time\na,b,5\n");
    let debugging = "--log-level debug -X debug=security";
    let daemon = Daemon::ready(&format!("{} --kafka-config {config} {debugging}", topic.flags));
    assert_eq!(daemon.ask("ea a b"), "5");
    assert!(daemon.log().contains("SASL") && !daemon.log().contains("hunter2"));
}
