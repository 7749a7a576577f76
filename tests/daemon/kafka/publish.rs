//! The order that `publish` keeps.

use std::time::Duration;

use rdkafka::Message;
use rdkafka::types::RDKafkaApiKey::{InitProducerId, Produce};
use rdkafka::types::RDKafkaRespErr::{
    RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED as NOT_ALLOWED,
    RD_KAFKA_RESP_ERR_NO_ERROR as NO_ERROR,
    RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS as TOO_FEW_REPLICAS,
};
use serde_json::Value;

use crate::support::{Mock, Output, Topic, run};

/// Several batches' worth.
const EVENTS: usize = 25_000;
const IN_WAVES: &str = "rule out an idempotent producer";

/// One contact for each time from 0 on.
pub fn rows(count: usize) -> String {
    let rows = (0..count).map(|time| format!("a,b,{time}\n"));
    std::iter::once("from,to,time\n".to_owned()).chain(rows).collect()
}

fn publish(topic: &Topic, flags: &str) -> Output {
    run(&format!("publish - {} --encoding json {flags}", topic.flags), rows(EVENTS))
}

/// Whether the first `count` records are those of [`rows`].
pub fn is_in_order(topic: &Topic, count: usize) -> bool {
    let departures = topic.read(count).into_iter().map(|message| {
        serde_json::from_slice::<Value>(message.payload().unwrap()).unwrap()["departure"].as_u64()
    });
    departures.eq((0..count as u64).map(Some))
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
        assert!(is_in_order(&topic, EVENTS));
    }
}

/// The broker refuses the first batch after the opening record, and is slow enough for others to
/// be on their way by then. librdkafka's cluster does not check an idempotent producer's numbers, so
/// this is about the other kind.
fn with_a_retry(flags: &str) -> (Output, bool) {
    let mock = Mock::new();
    let topic = mock.topic("events", 1);
    mock.0.broker_round_trip_time(1, Duration::from_millis(50)).unwrap();
    mock.0.request_errors(Produce, &[NO_ERROR, TOO_FEW_REPLICAS]);
    let published =
        publish(&topic, &format!("-X enable.idempotence=false -X max.in.flight=50 {flags}"));
    let acknowledged = published.stdout.split(' ').next().unwrap().parse().unwrap();
    (published, is_in_order(&topic, acknowledged))
}

#[test]
fn a_retry_keeps_the_order_with_no_idempotence() {
    let (published, is_in_order) = with_a_retry("");
    assert_eq!(published.ok(), format!("{EVENTS} events acknowledged in events\n"));
    assert!(is_in_order);
}

#[test]
fn a_batch_that_small_batches_let_overtake_another_ends_in_an_error() {
    let (published, is_in_order) = with_a_retry("-X batch.num.messages=10");
    published.fails(1, "out of order");
    assert!(!is_in_order);
}
