//! Topics on Apache Kafka that hold transactions, grow, are trimmed or are created anew.

use std::time::Duration;

use rdkafka::Offset;
use rdkafka::producer::Producer;

use crate::support::{Daemon, Kafka, Scenario, Scratch, TIMEOUT, begin, signal, wait_until};

fn contact(source: &str, time: i64) -> Vec<u8> {
    format!(r#"{{"source":"{source}","target":"hub","departure":{time}}}"#).into_bytes()
}

/// Runs `change` while the daemon is frozen, so that it sees only the result.
fn unseen(daemon: &Daemon, change: impl FnOnce()) {
    signal("STOP", daemon.id());
    // The broker holds its last fetch for a while, and would answer that with what is written.
    std::thread::sleep(Duration::from_secs(2));
    change();
    signal("CONT", daemon.id());
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn aborted_and_open_transactions_are_not_applied_and_leave_no_lag() {
    let kafka = Kafka::start();
    let topic = kafka.topic("events", 1);
    let begin = |time| begin(&topic, [Some(&contact("a", time)[..])]);
    begin(9).commit_transaction(TIMEOUT).unwrap();
    begin(1).abort_transaction(TIMEOUT).unwrap();
    let open = begin(5);
    let daemon = Daemon::ready(&topic.flags);
    assert_eq!((daemon.ask("ea a hub"), daemon.metric("lag")), ("9".to_owned(), 0.0));
    open.commit_transaction(TIMEOUT).unwrap();
    // Kafka writes a transaction's marker after it has acknowledged the commit or the abort.
    let wait_for_offset = |offset: i64| {
        wait_until("the marker is read", || daemon.status()["position"]["offsets"]["0"] == offset);
    };
    wait_for_offset(6);
    assert_eq!(daemon.ask("ea a hub"), "5");
    begin(2).abort_transaction(TIMEOUT).unwrap();
    wait_for_offset(8);
    assert_eq!((daemon.ask("ea a hub"), daemon.metric("lag")), ("5".to_owned(), 0.0));
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_late_topic_new_partitions_and_a_restart_end_with_right_answers() {
    let (kafka, mut scenario) = (Kafka::start(), Scenario::new(7));
    let daemon = Daemon::start(&format!("--brokers {} --topic events", kafka.brokers()));
    let topic = kafka.topic("events", 1);
    topic.publish("", &scenario.events(500));
    scenario.check(&daemon);

    kafka.add_partitions(&topic, 3);
    topic.publish("", &scenario.events(500));
    scenario.check(&daemon);
    assert!(daemon.status()["position"]["offsets"]["2"].as_i64().unwrap() > 0);

    kafka.terminate(1);
    daemon.wait_for_metric("source_up", 0.0);
    kafka.restart(1);
    topic.publish("", &scenario.events(500));
    scenario.check(&daemon);
    assert_eq!(
        (daemon.metric("events_applied_total"), daemon.metric("history_gap")),
        (1500.0, 0.0)
    );
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn trimming_is_a_gap_only_if_it_takes_what_was_not_read() {
    let (kafka, scratch) = (Kafka::start(), Scratch::new());
    let topic = kafka.topic("events", 1);
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    topic.send(0, [Some(&contact("a", 1)[..]); 3]);
    Daemon::ready(&flags).stop();
    kafka.trim(&topic, 0, Offset::End);
    assert_eq!(Daemon::ready(&topic.flags).status()["history_gap"], true);

    let daemon = Daemon::ready(&flags);
    assert_eq!((daemon.ask("ea a hub"), daemon.metric("history_gap")), ("1".to_owned(), 0.0));
    unseen(&daemon, || {
        topic.send(0, [Some(&contact("b", 1)[..]); 3]);
        kafka.trim(&topic, 0, Offset::Offset(5));
    });
    daemon.ended().fails(4, "no longer holds offsets 3 to 4 of partition 0");
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_topic_created_anew_is_noticed_even_if_it_has_grown_past_the_old_end() {
    let kafka = Kafka::start();
    for (refill, why) in [(1, "now ends at 1"), (9, "another record at offset")] {
        let (topic, scratch) = (kafka.topic(&format!("events-{refill}"), 1), Scratch::new());
        let flags = format!(
            "{} --data-dir {} --checkpoint-interval 1ms",
            topic.flags,
            scratch.path("data")
        );
        topic.send(0, [Some(&contact("old", 1)[..]); 3]);
        Daemon::ready(&flags).stop();
        let daemon = Daemon::ready(&flags);
        unseen(&daemon, || {
            kafka.create_anew(&topic);
            topic.send(0, vec![Some(&contact("new", 2)[..]); refill]);
        });
        daemon.ended().fails(4, why);
        Daemon::spawn(&flags).ended().fails(4, "the topic was created anew");
        let daemon = Daemon::ready(&format!("{flags} --allow-gap"));
        assert_eq!((daemon.ask("ea old new"), daemon.metric("history_gap")), ("2".to_owned(), 1.0));
    }
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_record_that_is_gone_from_a_topic_that_is_never_compacted_is_lost_history() {
    let (kafka, scratch) = (Kafka::start(), Scratch::new());
    let topic = kafka.topic("events", 1);
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    topic.send(0, [Some(&contact("old", 1)[..])]);
    Daemon::ready(&flags).stop();
    kafka.create_anew(&topic);
    begin(&topic, [Some(&contact("a", 2)[..])]).abort_transaction(TIMEOUT).unwrap();
    topic.send(0, [Some(&contact("new", 3)[..])]);
    Daemon::spawn(&flags).ended().fails(4, "now has no record at offset 0");
}
