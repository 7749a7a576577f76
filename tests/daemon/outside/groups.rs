//! A group whose topic is trimmed or grows, on Apache Kafka.

use rdkafka::Offset;

use crate::groups::{GRAPHS, ask, publish, publish_lines};
use crate::support::{Group, Kafka, run, settle, signal, wait_until};

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn lost_history_touches_only_the_graphs_of_its_partition() {
    let kafka = Kafka::start();
    let topic = kafka.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    let member = group.member("");
    settle(&[&member], "");
    member.stop();
    publish(&topic, GRAPHS[0], "c,lost,20\nc,kept,21");
    kafka.trim(&topic, 0, Offset::Offset(3));

    let member = group.member("");
    member.wait_for_metric("partitions{state=\"failed\"", 1.0);
    member.run("query ea a c --graph north", "").fails(3, "no longer holds offsets 2 to 2");
    assert_eq!(ask(&member, GRAPHS[1], "ea a c"), "12");
    member.stop();

    let member = group.member("--allow-gap");
    let has_gap = |graph| {
        member.insist(&format!("query ea a c --graph {graph}"), "").stderr.contains("has a gap")
    };
    assert_eq!(
        (ask(&member, GRAPHS[0], "ea a kept"), GRAPHS.map(has_gap)),
        ("21".to_owned(), [true, false])
    );
    run(&format!("clear-gap {} --partition 0", group.store), "").ok();
    member.wait_for_metric("history_gap", 0.0);
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_frozen_member_takes_no_trim_behind_its_successor_for_a_gap() {
    let kafka = Kafka::start();
    let topic = kafka.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    let (frozen, other) = (group.member("--allow-gap"), group.member("--allow-gap"));
    let partition =
        settle(&[&frozen, &other], "").iter().position(|it| *it == frozen.grpc).unwrap();
    let (graph, partition) = (GRAPHS[partition], partition as i32);
    signal("STOP", frozen.id());
    settle(&[&other], "");
    publish(&topic, graph, "c,d,20");
    wait_until("it is stored", || Group::stored(&topic, partition) == Offset::Offset(3));
    kafka.trim(&topic, partition, Offset::Offset(3));
    other.stop();
    publish(&topic, graph, "d,e,21");
    signal("CONT", frozen.id());
    settle(&[&frozen], "");
    assert_eq!(
        (ask(&frozen, graph, "ea a e"), frozen.metric("history_gap")),
        ("21".to_owned(), 0.0)
    );
}

#[test]
#[ignore = "needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn graphs_stay_where_they_are_when_partitions_are_added() {
    let kafka = Kafka::start();
    let topic = kafka.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    let member = group.member("");
    settle(&[&member], "");
    member.stop();
    kafka.add_partitions(&topic, 3);
    let record = br#"{"graph":"north","source":"a","target":"c","departure":0}"#;
    topic.send(2, [Some(&record[..])]);
    let member = group.member("");
    member.logged("this partition was added");
    member.wait_for_metric("events_rejected_total{reason=\"wrong_partition\"", 1.0);
    assert_eq!(GRAPHS.map(|graph| ask(&member, graph, "ea a c")), ["2", "12"]);
}
