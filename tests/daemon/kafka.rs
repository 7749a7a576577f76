//! Over Kafka's protocol, against librdkafka's cluster.

mod faults;
pub mod publish;

use std::collections::BTreeMap;

use rdkafka::message::Headers;
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};
use rdkafka::{Message, Offset};

use crate::support::{
    Daemon, Damage, Mock, RecordBatch, Scenario, Scratch, Topic, Wire, run, take_down, wait_until,
};

const GOOD: &[u8] = br#"{"source":"a","target":"b","departure":5}"#;

#[test]
fn both_encodings_and_all_codecs_give_the_oracles_answers() {
    let (mock, mut scenario) = (Mock::new(), Scenario::new(1));
    let topic = mock.topic("events", 4);
    assert_eq!(topic.publish("", &scenario.events(1000)), "1000 events acknowledged in events\n");
    let daemon = Daemon::ready(&topic.flags);
    assert_eq!(daemon.metric("events_applied_total"), 1000.0);
    for (codec, encoding) in
        [("gzip", "json"), ("snappy", "protobuf"), ("lz4", "json"), ("zstd", "protobuf")]
    {
        topic.publish(
            &format!("--encoding {encoding} -X compression.codec={codec}"),
            &scenario.events(500),
        );
        scenario.check(&daemon);
    }
    assert_eq!(daemon.metric("events_applied_total"), 3000.0);
    for histogram in [
        r#"update_duration_seconds_count{op="contact""#,
        "ingest_delay_seconds_count",
        r#"query_duration_seconds_count{method="Batch""#,
    ] {
        assert!(daemon.metric(histogram) > 0.0, "{histogram}");
    }
    assert_eq!(daemon.metric(r#"lag{partition="3""#), 0.0);
    daemon.stop();
}

#[test]
fn bad_records_are_counted_logged_and_sent_on_while_the_stream_goes_on() {
    let mock = Mock::new();
    let (topic, dead) = (mock.topic("events", 1), mock.topic("dead", 1));
    let hostile: &[u8] = b"{\"op\":\"x\\n\\u001b[2J\"}";
    topic.send(
        0,
        [Some(hostile), None].into_iter().chain([Some(&b"\xff"[..]); 200]).chain([Some(GOOD)]),
    );
    let daemon = Daemon::ready(&format!("{} --dead-letter-topic dead", topic.flags));

    assert_eq!(daemon.ask("ea b a"), "5");
    assert_eq!(daemon.status()["rejected_events"], 202);
    for (reason, count) in
        [("unknown_op", 1.0), ("empty", 1.0), ("undecodable", 200.0), ("no_time", 0.0)]
    {
        assert_eq!(daemon.metric(&format!("events_rejected_total{{reason=\"{reason}\"")), count);
    }
    let logged = daemon.logged(r#"rejected a record: unknown op "x\n\u{1b}[2J""#);
    assert_eq!((&logged["partition"], &logged["offset"]), (&0.into(), &0.into()));
    assert!(daemon.log().lines().count() < 50);

    let letters = dead.read(202);
    let headers: BTreeMap<_, _> = letters[1]
        .headers()
        .unwrap()
        .iter()
        .map(|h| (h.key, str::from_utf8(h.value.unwrap()).unwrap()))
        .collect();
    let expected = [
        ("timereach.cause", "the value is null or empty"),
        ("timereach.offset", "1"),
        ("timereach.partition", "0"),
        ("timereach.reason", "empty"),
        ("timereach.topic", "events"),
    ];
    assert_eq!(headers, expected.into());
    assert_eq!(
        (letters[0].payload(), letters[1].payload(), letters[1].key()),
        (Some(hostile), None, Some(&b"key"[..]))
    );
}

#[test]
fn a_broker_and_a_topic_are_waited_for_and_meanwhile_nothing_is_answered() {
    let mock = Mock::new();
    let topic = mock.topic("events", 1);
    topic.send(0, [Some(GOOD)]);
    mock.0.topic_error("events", RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART).unwrap();
    take_down(&mock);
    let daemon = Daemon::start(&topic.flags);
    daemon.logged("waiting for Kafka: no broker answers");
    assert_eq!((daemon.get("/healthz").0, daemon.get("/readyz").0), (200, 503));
    assert_eq!(daemon.status()["ready"], false);
    daemon.run("query reach a b", "").fails(3, "still catching up");
    assert_eq!(daemon.metric("update_duration_seconds_count") + daemon.metric("source_up"), 0.0);

    mock.0.broker_up(1).unwrap();
    daemon.logged("waiting for Kafka: the topic does not exist");
    mock.0.topic_error("events", RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR).unwrap();
    assert_eq!(daemon.ask("reach a b"), "true");
    assert_eq!(daemon.get("/readyz").0, 200);
}

#[test]
fn outages_and_fetch_errors_end_with_right_answers() {
    let (mock, mut scenario) = (Mock::new(), Scenario::new(2));
    let topic = mock.topic("events", 2);
    let daemon = Daemon::ready(&topic.flags);
    let errors = [
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
        RDKafkaRespErr::RD_KAFKA_RESP_ERR__TRANSPORT,
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_OFFSET_OUT_OF_RANGE,
    ];
    for error in errors {
        mock.0.request_errors(RDKafkaApiKey::Fetch, &[error; 2]);
        topic.publish("", &scenario.events(300));
        scenario.check(&daemon);
    }
    take_down(&mock);
    daemon.wait_for_metric("source_up", 0.0);
    daemon.run("query reach 1 2", "").ok();
    daemon.run("query reach 1 2 --fresh --timeout 200ms", "").fails(3, "no answer within");
    mock.0.broker_up(1).unwrap();
    topic.publish("", &scenario.events(300));
    scenario.check(&daemon);
    assert_eq!(
        (daemon.metric("events_applied_total"), daemon.metric("history_gap")),
        (1200.0, 0.0)
    );

    take_down(&mock);
    daemon.stop();
}

/// Writes more than the mock keeps, and then a good record.
fn trim(topic: &Topic) {
    let padded = format!(r#"{{"op":"add_vertex","source":"x"{}}}"#, " ".repeat(60_000));
    topic.send(0, [Some(padded.as_bytes()); 120].into_iter().chain([Some(GOOD)]));
}

#[test]
fn lost_records_stop_the_daemon_or_leave_a_gap_that_only_the_operator_clears() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let (topic, data) = (mock.topic("events", 1), scratch.path("data"));
    let flags = format!("{} --data-dir {data}", topic.flags);
    topic.publish("", "from,to,time\nold,a,1\n");
    Daemon::ready(&flags).stop();
    wait_until("the offset is committed", || topic.committed() == Offset::Offset(1));
    trim(&topic);

    let refused = Daemon::spawn(&flags).ended();
    refused.fails(4, "the topic no longer holds offsets 1 to ");
    refused.fails(4, "--allow-gap");
    let daemon = Daemon::ready(&format!("{flags} --allow-gap"));
    assert_eq!((daemon.ask("ea old b"), daemon.metric("history_gap")), ("5".to_owned(), 1.0));
    daemon.run("query ea old b", "").fails(0, "history has a gap");
    daemon.stop();

    let daemon = Daemon::ready(&flags);
    assert_eq!(daemon.status()["history_gap"], true);
    run(&format!("clear-gap --data-dir {data}"), "").ok();
    daemon.wait_for_metric("history_gap", 0.0);
    daemon.stop();
    assert_eq!(Daemon::ready(&flags).status()["history_gap"], false);
}

/// A contact from `source` to each of these numbers, at that time.
fn batch(source: &str, targets: std::ops::Range<u32>) -> RecordBatch {
    let mut batch = RecordBatch::default();
    for v in targets {
        batch.push(
            b"key",
            format!(r#"{{"source":"{source}","target":{v},"departure":{v}}}"#).as_bytes(),
        );
    }
    batch
}

#[test]
fn batches_with_a_bad_checksum_stop_the_daemon_or_are_all_that_is_skipped() {
    check_damage(Damage::Checksum);
}

#[test]
fn batches_that_cannot_be_unpacked_stop_the_daemon_or_are_all_that_is_skipped() {
    check_damage(Damage::Compression);
}

fn check_damage(damage: Damage) {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    let mut wire = Wire::connect(&topic);
    for batches in [
        [batch("a", 0..3), batch("b", 0..3)],
        [batch("a", 3..4), batch("b", 3..40).damaged(damage)],
        [batch("a", 4..5), batch("b", 40..50)],
    ] {
        wire.send(&wire.request(&batches));
    }
    Daemon::spawn(&topic.flags).ended().fails(4, "offsets 3 to 39 of partition 1 are damaged");

    let daemon = Daemon::ready(&format!("{} --allow-gap", topic.flags));
    assert_eq!(
        [daemon.ask("ea a 4"), daemon.ask("ea b 2"), daemon.ask("ea b 40")],
        ["4", "2", "40"]
    );
    // With nothing after it.
    wire.send(&wire.request(&[batch("a", 5..7).damaged(damage)]));
    assert_eq!(daemon.ask("ea a 4"), "4");
    daemon.logged("offsets 5 to 6 of partition 0 are damaged");
    assert_eq!(
        ["events_applied_total", "history_gap", "lag"].map(|series| daemon.metric(series)),
        [18.0, 1.0, 0.0]
    );
}

#[test]
fn offsets_that_compaction_emptied_leave_no_lag_and_no_gap() {
    let mock = Mock::new();
    let topic = mock.topic("events", 1);
    let mut wire = Wire::connect(&topic);
    wire.send(&wire.request(&[batch("a", 0..3).skip(2).push(b"key", GOOD).skip(4).clone()]));
    let daemon = Daemon::ready(&topic.flags);
    assert_eq!(daemon.status()["position"]["offsets"]["0"], 10);

    wire.send(&wire.request(&[batch("a", 3..5).skip(3).clone()]));
    assert_eq!(daemon.ask("ea a 4"), "4");
    assert_eq!(daemon.status()["position"]["offsets"]["0"], 15);
    assert_eq!(
        ["events_applied_total", "history_gap", "lag"].map(|series| daemon.metric(series)),
        [6.0, 0.0, 0.0]
    );
}

#[test]
fn a_first_start_on_a_trimmed_topic_has_a_gap_that_old_timestamps_alone_do_not_excuse() {
    let mock = Mock::new();
    let (recent, old) = (mock.topic("recent", 1), mock.topic("old", 1));
    trim(&recent);
    old.send_with(&old.config().create().unwrap(), 0, Some(1), [Some(&[b' '; 60_000][..]); 120]);
    for (topic, retention) in [(&recent, ""), (&old, "--retention 1h")] {
        let daemon = Daemon::ready(&format!("{} {retention}", topic.flags));
        assert_eq!(daemon.status()["history_gap"], true);
        daemon.logged("the topic no longer holds offsets 0 to");
    }
}

#[test]
fn a_batch_that_unpacks_to_too_much_names_the_setting_that_lets_it_in() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("events", 1);
    topic.send(0, [Some(GOOD)]);
    let mut config = topic.config();
    config.set("compression.type", "zstd").set("message.max.bytes", "9000000");
    topic.send_with(&config.create().unwrap(), 0, None, [Some(&vec![b' '; 3_000_000][..])]);
    let serve = |limit| {
        let limits = format!("-X fetch.max.bytes=1000000 -X receive.message.max.bytes={limit}");
        format!("{} --data-dir {} {limits}", topic.flags, scratch.path("data"))
    };
    Daemon::spawn(&serve(2_000_000)).ended().fails(4, "receive.message.max.bytes");
    let status = Daemon::ready(&serve(9_000_000)).status();
    assert_eq!([&status["contacts"], &status["rejected_events"]], [2, 1]);
    assert_eq!(status["history_gap"], false);
}

#[test]
fn a_checkpoint_is_refused_for_another_topic_unit_or_cluster_and_a_folder_for_a_second_daemon() {
    let (mock, other, scratch) = (Mock::new(), Mock::new(), Scratch::new());
    let (topic, data) = (mock.topic("events", 1), format!("--data-dir {}", scratch.path("data")));
    topic.send(0, [Some(GOOD)]);
    let daemon = Daemon::ready(&format!("{} {data}", topic.flags));
    let refused = |flags: &str| Daemon::spawn(&format!("{flags} {data}")).ended();
    refused(&topic.flags).fails(1, "another daemon is using the data folder");
    daemon.stop();

    refused(&mock.topic("other", 1).flags)
        .fails(1, r#"with --topic "events", and this run has --topic "other""#);
    refused(&format!("{} --time-unit s", topic.flags))
        .fails(1, r#"with --time-unit "ms", and this run has --time-unit "s""#);
    let elsewhere = other.topic("events", 1);
    elsewhere.send(0, [Some(GOOD); 2]);
    refused(&elsewhere.flags).fails(4, "the cluster's ID was");
}

#[test]
fn publish_reports_what_was_acknowledged_when_it_fails() {
    let mock = Mock::new();
    let topic = mock.topic("events", 1);
    let bad_row = run(&format!("publish - {}", topic.flags), "from,to,time\na,b,1\na,b,x\n");
    bad_row.fails(1, "standard input, line 3");
    assert_eq!(bad_row.stdout, "1 events acknowledged in events\n");

    mock.0.request_errors(
        RDKafkaApiKey::Produce,
        &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED],
    );
    let refused = run(&format!("publish - {}", topic.flags), GOOD);
    refused.fails(1, "the broker did not take a record");
    assert_eq!(refused.stdout, "0 events acknowledged in events\n");
}

#[test]
fn the_latency_is_the_publishers_if_it_has_one_and_otherwise_the_daemons() {
    let mock = Mock::new();
    let topic = mock.topic("events", 1);
    topic.publish("", "from,to,time\na,b,10\n");
    topic.publish("--latency 2s", "from,to,time\na,c,10\n");
    let daemon = Daemon::ready(&format!("{} --latency 1", topic.flags));
    assert_eq!([daemon.ask("ea a b"), daemon.ask("ea a c")], ["11", "2010"]);
}
