//! Brokers that throttle, freeze, die or hang up, and what the daemon costs them.

pub mod relay;

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::message::{Headers, OwnedMessage};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, Offset};
use relay::Relay;

use crate::groups::{GRAPHS, ask, publish_lines};
use crate::kafka::publish::{is_in_order, rows};
use crate::support::{
    Daemon, Group, Kafka, Scratch, Setup, TIMEOUT, Topic, run, settle, wait_until,
};

const CONFIGS: &str = "org.apache.kafka.tools.ConfigCommand";

fn set_quota(kafka: &Kafka, quota: &str) {
    let words =
        format!("--alter --entity-type clients --entity-name timereach --add-config {quota}");
    kafka.tool(CONFIGS, &words).ok();
}

/// Events of 1,000 bytes, in batches of up to 1 MB.
fn send_kilobytes(topic: &Topic, count: usize) {
    let event = format!("{:<1000}", r#"{"source":"a","target":"b","departure":1}"#);
    let producer = topic.config().set("linger.ms", "1000").create().unwrap();
    topic.send_with(&producer, 0, None, vec![Some(event.as_bytes()); count]);
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn under_a_quota_the_daemon_catches_up_says_so_and_fetches_nothing_twice() {
    let relay = Relay::new();
    let settings = format!(
        "listeners=PLAINTEXT://127.0.0.1:{{port}},RELAYED://127.0.0.1:{{extra}}
        advertised.listeners=PLAINTEXT://127.0.0.1:{{port}},RELAYED://127.0.0.1:{}
        listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,RELAYED:PLAINTEXT",
        relay.port
    );
    let kafka = Kafka::with(Setup { settings: &settings, ..Setup::default() });
    relay.lead_to(kafka.extra_port(1));
    let topic = kafka.topic("events", 4);
    send_kilobytes(&topic, 4870);
    set_quota(&kafka, "consumer_byte_rate=200000");

    let daemon = Daemon::start(&Topic::new(&format!("127.0.0.1:{}", relay.port), "events").flags);
    daemon.logged("a broker throttles");
    assert_eq!([daemon.metric("source_throttled"), daemon.metric("source_up")], [1.0, 1.0]);
    daemon.logged("ready");
    assert_eq!(daemon.metric("events_applied_total"), 4870.0);
    let (busy, idle_since) = (relay.bytes(), Instant::now());
    assert!(busy < 4_920_000 * 21 / 20, "{busy}");

    // Long enough for any audit that goes by the clock.
    thread::sleep(Duration::from_secs(12));
    let idle_rate = (relay.bytes() - busy) as f64 / idle_since.elapsed().as_secs_f64();
    println!("{busy} bytes to catch up, and then {idle_rate:.0} a second");
    assert!(idle_rate < 10_000.0);
    daemon.wait_for_metric("source_throttled", 0.0);
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn with_default_settings_no_graph_is_unavailable_while_one_broker_of_three_is_away() {
    let kafka = Kafka::with_brokers(3);
    let topic = kafka.topic("events", 2);
    publish_lines(&topic);
    let mut group = Group::new(&topic);
    group.flags = format!("--brokers {} {}", topic.brokers, group.store);
    let members = [group.member(""), group.member("")];
    settle(&members.each_ref(), "");
    let alone = Daemon::ready(&topic.flags);

    let is_over = AtomicBool::new(false);
    let ask_on = || {
        while !is_over.load(Ordering::Relaxed) {
            for (member, graph) in members.iter().zip(GRAPHS) {
                member.run(&format!("query reach a c --graph {graph}"), "").ok();
            }
            thread::sleep(Duration::from_millis(250));
        }
    };
    // Leads move on to the next broker, so each fault hits a leader, and one the coordinator.
    let faults = || {
        for (id, is_frozen) in [(1, true), (2, false), (3, true)] {
            let start = Instant::now();
            if is_frozen {
                kafka.freeze(id)
            } else {
                kafka.kill(id)
            }
            let other = Topic::new(&kafka.address(id % 3 + 1), &topic.name);
            wait_until("its partitions have moved", || {
                (0..2).all(|it| kafka.leader(&topic, it) != id)
            });
            for graph in GRAPHS {
                crate::groups::publish(&other, graph, &format!("c,v{id},20"));
            }
            for graph in GRAPHS {
                assert_eq!(ask(&members[0], graph, &format!("ea a v{id}")), "20");
            }
            assert_eq!(alone.ask(&format!("ea a v{id}")), "20");
            println!(
                "broker {id}, frozen: {is_frozen}; ingest went on within {:?}",
                start.elapsed()
            );
            if is_frozen {
                kafka.thaw(id)
            } else {
                kafka.restart(id)
            }
            kafka.wait_until_in_sync(&topic);
        }
    };
    thread::scope(|scope| {
        let asker = scope.spawn(ask_on);
        let outcome = scope.spawn(faults).join();
        is_over.store(true, Ordering::Relaxed);
        outcome.and(asker.join()).unwrap();
    });
    for member in &members {
        assert_eq!(member.metric("partition_moves_total{move=\"lost\""), 0.0);
    }
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn publish_outlasts_a_frozen_leader_and_a_quota() {
    const EVENTS: usize = 40_000;
    let kafka = Kafka::with_brokers(3);
    let topic = kafka.topic("events", 1);
    // 2.6 MB take longer than half a minute, most of it in the queue.
    set_quota(&kafka, "producer_byte_rate=50000");
    let leader = kafka.leader(&topic, 0);
    let published = thread::scope(|scope| {
        let publishing = scope.spawn(|| topic.publish("--encoding json", &rows(EVENTS)));
        topic.read(2);
        kafka.freeze(leader);
        assert!(!publishing.is_finished());
        publishing.join().unwrap()
    });
    assert_eq!(published, format!("{EVENTS} events acknowledged in events\n"));
    assert!(is_in_order(&Topic::new(&kafka.address(leader % 3 + 1), &topic.name), EVENTS));
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_dead_letter_that_fails_takes_no_other_with_it_and_holds_up_nothing() {
    let kafka = Kafka::start();
    let (topic, roomy) = (kafka.topic("events", 1), kafka.topic("roomy", 1));
    let narrow = kafka.topic_with("narrow", 1, &[("max.message.bytes", "10000")]);
    let producer: BaseProducer =
        topic.config().set("message.max.bytes", "2000000").create().unwrap();
    let sizes = [[10; 50].as_slice(), &[20_000], &[10; 50], &[1_020_000]].concat();
    for size in sizes {
        producer.send(BaseRecord::<(), _>::to("events").payload(&"?".repeat(size))).unwrap();
    }
    producer.flush(TIMEOUT).unwrap();
    let outcomes = |daemon: &Daemon| {
        wait_until("all are settled", || daemon.metric("dead_letters_total") == 102.0);
        ["delivered", "failed"]
            .map(|it| daemon.metric(&format!("dead_letters_total{{outcome=\"{it}\"")))
    };
    let serve = |flags| Daemon::ready(&format!("{} --dead-letter-topic {flags}", topic.flags));

    assert_eq!(outcomes(&serve("roomy")), [102.0, 0.0]);
    assert_eq!(roomy.read(102)[101].payload().unwrap().len(), 1_020_000);
    let daemon = serve("narrow");
    assert_eq!(outcomes(&daemon), [100.0, 2.0]);
    assert!(daemon.log().contains("larger than the max.message.bytes"));
    let headers = |letter: &OwnedMessage| letter.headers().map(Headers::count);
    assert!(narrow.read(100).iter().all(|letter| headers(letter) == Some(5)));

    // With room for ten, it is ready only if it does not wait for them.
    let daemon = serve(
        "missing -X queue.buffering.max.messages=10 -X topic.metadata.propagation.max.ms=600000",
    );
    assert_eq!(daemon.metric("dead_letters_total{outcome=\"failed\""), 92.0);
    daemon.logged(
        "dead letters cannot be sent to --dead-letter-topic for now: the cluster has no topic",
    );
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_quiet_daemon_keeps_its_offsets_committed_and_minds_no_closed_connection() {
    let settings = "connections.max.idle.ms=1500";
    let (kafka, scratch) = (Kafka::with(Setup { settings, ..Setup::default() }), Scratch::new());
    let topic = kafka.topic("events", 1);
    topic.publish("", &rows(3));
    let flags = format!("--data-dir {} --checkpoint-interval 100ms", scratch.path("data"));
    let daemon = Daemon::ready(&format!("{} {flags}", topic.flags));
    wait_until("the offset is committed", || topic.committed() == Offset::Offset(3));
    let groups = "org.apache.kafka.tools.consumer.group.ConsumerGroupCommand";
    assert!(kafka.tool(groups, "--delete --group timereach").ok().contains("successful"));
    wait_until("it is committed again", || topic.committed() == Offset::Offset(3));
    assert!(!daemon.log().contains("WARN"));
    run(&format!("publish - --brokers {} --topic none", topic.brokers), rows(1))
        .fails(1, "the cluster has no topic \"none\"");
}
