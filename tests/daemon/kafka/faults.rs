//! Brokers that know less than the daemon does, or something else.

use std::time::Instant;

use rdkafka::mocking::MockCluster;
use rdkafka::types::RDKafkaApiKey;

use super::{GOOD, batch};
use crate::support::{Daemon, Mock, RecordBatch, Scratch, Topic, Wire, signal, wait_until};

const DEBUG: &str = "--log-level info,timereach::source=debug";

#[test]
fn a_follower_that_lags_is_waited_for() {
    let mock = Mock(MockCluster::new(2).unwrap());
    let topic = mock.topic("events", 1);
    mock.0.partition_leader("events", 0, Some(1)).unwrap();
    mock.0.partition_follower("events", 0, 2).unwrap();
    for row in ["a,b,1", "b,c,2", "c,d,3"] {
        topic.publish("", &format!("from,to,time\n{row}\n"));
    }
    mock.0.follower_watermarks("events", 0, None, Some(1)).unwrap();

    let near = "-X client.rack=near -X debug=fetch";
    let daemon = Daemon::start(&format!("{} {near} {DEBUG}", topic.flags));
    wait_until("the follower is asked", || {
        daemon.log().contains("/2: Fetch topic events [0] at offset 1")
    });
    wait_until("the lag shows", || daemon.status()["lag"] != 0);
    assert_eq!(daemon.status()["ready"], false);
    mock.0.follower_watermarks("events", 0, None, None).unwrap();
    assert_eq!((daemon.ask("ea a d"), daemon.metric("history_gap")), ("3".to_owned(), 0.0));
}

/// One version of a topic. librdkafka's cluster cannot cut a log short, so each version is on a
/// cluster of its own, which is too old to have an ID.
struct Version {
    topic: Topic,
    _mock: Mock,
}

impl Version {
    fn new(partitions: i32, batches: &[RecordBatch]) -> Self {
        let mock = Mock::new();
        mock.0.apiversion(RDKafkaApiKey::Metadata, Some(0), Some(1)).unwrap();
        let version = Self { topic: mock.topic("events", partitions), _mock: mock };
        version.append(batches);
        version
    }

    /// To partition 0.
    fn append(&self, batches: &[RecordBatch]) {
        let mut wire = Wire::connect(&self.topic);
        for batch in batches {
            wire.send(&wire.request(&[batch.clone().written_at(1)]));
        }
    }

    fn flags(&self, scratch: &Scratch) -> String {
        format!("{} --data-dir {}", self.topic.flags, scratch.path("data"))
    }

    /// A data folder that has read all of it.
    fn checkpoint(self) -> Scratch {
        let scratch = Scratch::new();
        Daemon::ready(&self.flags(&scratch)).stop();
        scratch
    }
}

#[test]
fn a_log_that_lost_any_of_what_was_read_is_noticed_however_far_it_has_grown_again() {
    let scratch = Version::new(1, &[batch("old", 0..10).skip(2).clone()]).checkpoint();
    for (kept, why) in [
        (0, "another record at offset"),
        (6, "another record at offset 9"),
        (9, "another record at offset 9"),
        (10, "a record at offset 10, which held none"),
    ] {
        let regrown = Version::new(1, &[batch("old", 0..kept), batch("new", 0..20)]);
        Daemon::spawn(&regrown.flags(&scratch)).ended().fails(4, why);
    }

    let same = Version::new(1, &[batch("old", 0..10).skip(2).clone(), batch("new", 0..20)]);
    let daemon = Daemon::ready(&same.flags(&scratch));
    assert_eq!(
        ["events_applied_total", "history_gap"].map(|name| daemon.metric(name)),
        [20.0, 0.0]
    );
}

#[test]
fn a_broker_that_is_behind_for_a_moment_is_no_lost_history() {
    let scratch = Version::new(1, &[batch("a", 0..10)]).checkpoint();
    let behind = Version::new(1, &[batch("a", 0..6)]);
    let daemon = Daemon::start(&behind.flags(&scratch));
    daemon
        .logged("waiting for Kafka: it seems that partition 0 reached offset 10 and now ends at 6");
    signal("STOP", daemon.id());
    behind.append(&[batch("a", 6..12)]);
    signal("CONT", daemon.id());
    assert_eq!((daemon.ask("ea a 11"), daemon.metric("history_gap")), ("11".to_owned(), 0.0));
}

#[test]
fn a_partition_that_stays_away_on_every_broker_is_lost_history() {
    let scratch = Version::new(2, &[batch("a", 0..3)]).checkpoint();
    let fewer = Version::new(1, &[batch("a", 0..4)]);
    Daemon::spawn(&fewer.flags(&scratch)).ended().fails(4, "partition 1 is gone");
    let daemon = Daemon::ready(&format!("{} --allow-gap", fewer.flags(&scratch)));
    assert_eq!((daemon.ask("ea a 3"), daemon.metric("history_gap")), ("3".to_owned(), 1.0));
}

#[test]
fn fresh_answers_are_exact_and_cost_the_brokers_a_bounded_rate_of_requests() {
    let (mock, start) = (Mock::new(), Instant::now());
    let topic = mock.topic("events", 1);
    topic.send(0, [Some(GOOD)]);
    let daemon = Daemon::ready(&format!("{} -X debug=protocol {DEBUG}", topic.flags));
    let mut wire = Wire::connect(&topic);
    for v in 0..5 {
        wire.send(&wire.request(&[batch("a", v..v + 1)]));
        for _ in 0..10 {
            assert_eq!(daemon.ask(&format!("ea a {v}")), v.to_string());
        }
    }
    // It asks for the starts too at first, and for two landmarks now and then.
    let requests = daemon.log().matches("Sent ListOffsetsRequest").count() as u128;
    assert!((40..=5 + start.elapsed().as_millis() / 47).contains(&requests), "{requests}");
}

#[test]
fn a_login_that_cannot_get_a_token_is_refused_at_once() {
    let (mock, sasl) = (Mock::new(), "-X security.protocol=SASL_SSL -X sasl.mechanism");
    let topic = mock.topic("events", 1);
    for (login, why) in [
        ("AWS_MSK_IAM", "MSK IAM logins are not supported"),
        ("OAUTHBEARER", "needs sasl.oauthbearer.token.endpoint.url"),
        ("OAUTHBEARER -X sasl.oauthbearer.grant.type=password", "can only be client_credentials"),
    ] {
        Daemon::spawn(&format!("{} {sasl}={login}", topic.flags)).ended().fails(1, why);
    }
}
