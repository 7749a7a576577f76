//! The order that `publish` keeps.

use std::time::Duration;

use rdkafka::Message;
use rdkafka::mocking::MockCluster;
use rdkafka::types::RDKafkaApiKey::{InitProducerId, Produce};
use rdkafka::types::RDKafkaRespErr::{
    RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED as NOT_ALLOWED,
    RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION as NOT_LEADER,
};
use serde_json::Value;

use crate::support::{Mock, Output, Topic, run};

/// Several batches' worth.
const EVENTS: usize = 25_000;
const IN_WAVES: &str = "rule out an idempotent producer";

fn publish(topic: &Topic, flags: &str) -> Output {
    let rows: String = (0..EVENTS).map(|time| format!("a,b,{time}\n")).collect();
    run(
        &format!("publish - {} --encoding json {flags}", topic.flags),
        format!("from,to,time\n{rows}"),
    )
}

fn is_in_order(topic: &Topic) -> bool {
    let departures = topic.read(EVENTS).into_iter().map(|message| {
        serde_json::from_slice::<Value>(message.payload().unwrap()).unwrap()["departure"].as_u64()
    });
    departures.eq((0..EVENTS as u64).map(Some))
}

#[test]
fn the_producer_is_idempotent_where_it_can_be_and_works_where_it_cannot() {
    let as_it_is: fn(&Mock) = |_| {};
    let cases = [
        (as_it_is, "", false),
        (as_it_is, "-X acks=1", true),
        (as_it_is, "-X acks=1 -X batch.num.messages=50", true),
        (as_it_is, "-X enable.idempotence=false", true),
        (|mock| mock.0.apiversion(InitProducerId, None, None).unwrap(), "", true),
        (|mock| mock.0.request_errors(InitProducerId, &[NOT_ALLOWED]), "", true),
    ];
    for (prepare, flags, is_in_waves) in cases {
        let mock = Mock::new();
        let topic = mock.topic("events", 1);
        prepare(&mock);
        let published = publish(&topic, flags);
        assert_eq!(published.stderr.contains(IN_WAVES), is_in_waves, "{}", published.stderr);
        assert_eq!(published.ok(), format!("{EVENTS} events acknowledged in events\n"));
        assert!(is_in_order(&topic));
    }
}

/// The leader is slow to refuse the first batch, and is replaced meanwhile. librdkafka's cluster
/// does not check an idempotent producer's numbers, so this is about the other kind.
fn across_an_election(flags: &str) -> Output {
    let mock = Mock(MockCluster::new(2).unwrap());
    let brokers = mock.topic("events", 1).brokers;
    let topic = Topic::new(brokers.split(',').nth(1).unwrap(), "events");
    mock.0.partition_leader("events", 0, Some(1)).unwrap();
    mock.0.broker_round_trip_time(1, Duration::from_secs(1)).unwrap();
    mock.0.request_errors(Produce, &[NOT_LEADER]);
    let alert = "-X enable.idempotence=false -X topic.metadata.refresh.interval.ms=50";
    let published = std::thread::scope(|scope| {
        let publishing = scope.spawn(|| publish(&topic, &format!("{alert} {flags}")));
        // The greeting takes one round trip. The order must hold whenever this comes.
        std::thread::sleep(Duration::from_millis(1500));
        mock.0.partition_leader("events", 0, Some(2)).unwrap();
        publishing.join().unwrap()
    });
    assert!(published.code != 0 || is_in_order(&topic));
    published
}

#[test]
fn a_change_of_leader_keeps_the_order_with_no_idempotence() {
    across_an_election("").ok();
}

#[test]
fn settings_that_let_a_batch_overtake_another_end_in_an_error_if_one_does() {
    let published = across_an_election("-X batch.num.messages=100");
    if published.code != 0 {
        published.fails(1, "out of order");
    }
}
