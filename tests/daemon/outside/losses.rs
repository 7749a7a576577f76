//! Records that Apache Kafka compacts, trims or holds back, and a leader that has been replaced.

use std::time::{Duration, SystemTime};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, Offset};

use super::slowness::relay::Relay;
use crate::support::{
    Daemon, Group, Kafka, Scratch, Setup, TIMEOUT, Topic, begin, run, settle, signal, wait_until,
};

const KEYED: &str = "--columns id=kafka:key";
const DAY_MS: i64 = 86_400_000;

const QUICK_COMPACTION: &[(&str, &str)] = &[
    ("cleanup.policy", "compact"),
    ("delete.retention.ms", "2000"),
    ("min.cleanable.dirty.ratio", "0"),
    ("segment.ms", "100"),
];

fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

/// From `hub`, in the graph `g` where graphs have names.
fn contact(target: &str, time_ms: i64) -> Vec<u8> {
    let fields = format!(r#""source":"hub","target":"{target}","departure":{time_ms}"#);
    format!(r#"{{"graph":"g",{fields},"directed":true}}"#).into_bytes()
}

/// A row for each of these keys, with a contact to the key. A `-` before one makes it a tombstone.
fn write(topic: &Topic, keys: &[&str]) {
    let producer: BaseProducer = topic.config().create().unwrap();
    for key in keys {
        let (row, deleted) = (contact(key, 1), key.strip_prefix('-'));
        let payload = deleted.is_none().then_some(&row[..]);
        let record = BaseRecord { payload, ..BaseRecord::to(&topic.name) };
        producer.send(record.key(deleted.unwrap_or(key))).unwrap();
    }
    producer.flush(TIMEOUT).unwrap();
}

/// Writes the row `filler`, so that segments roll, until the topic has nothing with this key.
fn wait_until_gone(topic: &Topic, key: &str) {
    wait_until("compaction has taken the key", || {
        write(topic, &["filler"]);
        std::thread::sleep(Duration::from_millis(300));
        let mut config = topic.config();
        config.set("group.id", "test").set("enable.partition.eof", "true");
        let consumer: BaseConsumer = config.set("fetch.wait.max.ms", "10").create().unwrap();
        consumer.assign(&topic.partition(0, Offset::Beginning)).unwrap();
        let all = consumer.iter().take_while(|it| !matches!(it, Err(KafkaError::PartitionEOF(_))));
        all.flatten().all(|record| record.key() != Some(key.as_bytes()))
    });
}

fn reached(daemon: &Daemon, flags: &str) -> Vec<String> {
    let spread = daemon.insist(&format!("query spread hub --fresh {flags}"), "").ok();
    let mut names =
        Vec::from_iter(spread.lines().map(|line| line.split('\t').nth(1).unwrap().into()));
    names.sort();
    names
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_purged_tombstone_has_the_graph_built_again_or_else_is_lost_history() {
    let (kafka, scratch) = (Kafka::start(), Scratch::new());
    let topic = kafka.topic_with("rows", 1, QUICK_COMPACTION);
    let flags = |name| format!("{} {KEYED} --data-dir {}", topic.flags, scratch.path(name));
    write(&topic, &["first", "kept", "deleted"]);
    for name in ["stopped", "trimmed"] {
        Daemon::ready(&flags(name)).stop();
    }
    let (frozen, live) = (Daemon::ready(&flags("frozen")), Daemon::ready(&flags("live")));
    signal("STOP", frozen.id());
    write(&topic, &["-deleted"]);
    wait_until_gone(&topic, "deleted");
    signal("CONT", frozen.id());

    let stopped = Daemon::ready(&flags("stopped"));
    for (daemon, rebuilds) in [(&stopped, 1.0), (&frozen, 1.0), (&live, 0.0)] {
        assert_eq!(reached(daemon, ""), ["filler", "first", "kept"]);
        assert_eq!(
            [daemon.metric("rebuilds_total"), daemon.metric("history_gap")],
            [rebuilds, 0.0]
        );
        assert_eq!(daemon.get("/readyz").0, 200);
    }
    frozen.logged("compaction may have purged deletes");
    frozen.stop();
    let restored = Daemon::ready(&flags("frozen"));
    assert_eq!(reached(&restored, ""), ["filler", "first", "kept"]);
    assert_eq!(restored.metric("events_applied_total"), 0.0);

    let alter = "--alter --topic rows --add-config cleanup.policy=[compact,delete]";
    kafka.tool("org.apache.kafka.tools.ConfigCommand", alter).ok();
    kafka.trim(&topic, 0, Offset::Offset(1));
    Daemon::spawn(&flags("trimmed")).ended().fails(4, "compaction may have purged deletes");
    let tolerant = Daemon::ready(&format!("{} --allow-gap", flags("trimmed")));
    assert_eq!(reached(&tolerant, ""), ["deleted", "filler", "first", "kept"]);
    assert_eq!(tolerant.metric("history_gap"), 1.0);
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_member_builds_its_partition_again_after_a_purged_tombstone() {
    let kafka = Kafka::start();
    let topic = kafka.topic_with("rows", 1, QUICK_COMPACTION);
    let group = Group::new(&topic).with_session(Duration::from_secs(6));
    let flags = "--columns id=target";
    write(&topic, &["kept", "deleted"]);
    let member = group.member(flags);
    assert_eq!(reached(&member, "--graph g"), ["deleted", "kept"]);
    member.stop();
    write(&topic, &["-deleted"]);
    wait_until_gone(&topic, "deleted");
    for rebuilds in [1.0, 0.0] {
        let member = group.member(flags);
        settle(&[&member], "");
        assert_eq!(reached(&member, "--graph g"), ["filler", "kept"]);
        assert_eq!(
            [member.metric("rebuilds_total"), member.metric("history_gap")],
            [rebuilds, 0.0]
        );
        member.stop();
    }
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn events_with_no_id_that_compaction_took_are_a_gap() {
    let kafka = Kafka::start();
    let topic = kafka.topic_with("events", 1, QUICK_COMPACTION);
    topic.send(0, [Some(&contact("a", 1)[..])]);
    let early = Daemon::ready(&topic.flags);
    early.logged("the topic is compacted, and its events have no id");
    topic.send(0, [Some(&contact("a", 2)[..])]);
    wait_until("a new replica has a gap", || {
        write(&topic, &["filler"]);
        std::thread::sleep(Duration::from_millis(300));
        let late = Daemon::ready(&topic.flags);
        let has_gap = late.metric("history_gap") == 1.0;
        assert!(has_gap || late.ask("ea hub a") == "1");
        has_gap && late.ask("ea hub a") == "2"
    });
    assert_eq!((early.ask("ea hub a"), early.metric("history_gap")), ("1".to_owned(), 0.0));
}

/// As when a replica that compacts later than the others gets the lead.
#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_record_where_there_was_none_is_lost_history_only_if_the_topic_is_never_compacted() {
    let (kafka, scratch) = (Kafka::start(), Scratch::new());
    let topic = kafka.topic("rows", 1);
    let flags = format!("{} {KEYED} --data-dir {}", topic.flags, scratch.path("data"));
    let stamp = now_ms();
    let send = |value| topic.send_with(&topic.config().create().unwrap(), 0, Some(stamp), [value]);
    let row = contact("a", 1);
    send(Some(&row[..]));
    begin(&topic, [Some(&row[..])]).abort_transaction(TIMEOUT).unwrap();
    let daemon = Daemon::ready(&flags);
    wait_until("the marker is passed", || daemon.status()["position"]["offsets"]["0"] == 3);
    daemon.stop();

    kafka.create_anew(&topic);
    send(Some(&row[..]));
    write(&topic, &["-other", "-other", "b"]);
    Daemon::spawn(&flags).ended().fails(4, "a record at offset 1, which held none");
    let alter = "--alter --topic rows --add-config cleanup.policy=compact";
    kafka.tool("org.apache.kafka.tools.ConfigCommand", alter).ok();
    let daemon = Daemon::ready(&flags);
    assert_eq!(
        (reached(&daemon, ""), daemon.metric("history_gap")),
        (vec!["a".into(), "b".into()], 0.0)
    );
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn only_the_topics_own_retention_vouches_for_a_trim_before_the_first_start() {
    let kafka = Kafka::start();
    for (name, config, first_age_days, has_gap) in [
        ("by-hand", ("retention.ms", 7 * DAY_MS), 3, true),
        ("by-age", ("retention.ms", 2 * DAY_MS), 3, false),
        ("too-soon", ("retention.ms", DAY_MS / 2), 3, true),
        ("by-size", ("retention.bytes", 1 << 40), 8, true),
    ] {
        let topic = kafka.topic_with(name, 1, &[(config.0, &config.1.to_string())]);
        let producer = topic.config().create().unwrap();
        for age_days in [first_age_days, first_age_days, 0] {
            let time_ms = now_ms() - age_days * DAY_MS;
            topic.send_with(&producer, 0, Some(time_ms), [Some(&contact("a", time_ms)[..])]);
        }
        kafka.trim(&topic, 0, Offset::Offset(1));
        let daemon = Daemon::ready(&format!("{} --retention 1d", topic.flags));
        assert_eq!(daemon.status()["history_gap"], has_gap, "{name}");
    }

    // An interval or an up may matter however old it is.
    let (topic, scratch) = (Topic::new(&kafka.brokers(), "by-age"), Scratch::new());
    let flags = format!("{} --retention 1d", topic.flags);
    assert_eq!(Daemon::ready(&format!("{flags} --intervals")).metric("history_gap"), 1.0);
    let flags = format!("{flags} --data-dir {}", scratch.path("data"));
    Daemon::ready(&flags).stop();
    let daemon = Daemon::ready(&flags);
    assert_eq!(daemon.metric("history_gap"), 0.0);
    topic.publish("", "op,from,to,time\nup,x,y,1\n");
    assert_eq!((daemon.ask("reach x y"), daemon.metric("history_gap")), ("true".to_owned(), 1.0));
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_first_start_begins_at_a_timestamp_with_no_gap_and_a_restart_goes_on() {
    let (kafka, scratch) = (Kafka::start(), Scratch::new());
    let topic = kafka.topic_with("events", 3, &[("retention.ms", "-1")]);
    let producer = topic.config().create().unwrap();
    let send = |partition, name, age_days: i64| {
        let stamp = Some(now_ms() - age_days * DAY_MS);
        topic.send_with(&producer, partition, stamp, [Some(&contact(name, 1)[..])]);
    };
    for (partition, name, age_days) in
        [(0, "trimmed", 90), (0, "old", 60), (0, "new", 5), (1, "older", 70), (2, "newer", 1)]
    {
        send(partition, name, age_days);
    }
    kafka.trim(&topic, 0, Offset::Offset(1));
    let from_ms = now_ms() - 30 * DAY_MS;
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    let daemon = Daemon::ready(&format!("{flags} --start-from {from_ms}"));
    assert_eq!(reached(&daemon, ""), ["new", "newer"]);
    daemon.stop();

    send(1, "late", 80);
    let daemon = Daemon::ready(&format!("{flags} --start-from now"));
    assert_eq!(reached(&daemon, ""), ["late", "new", "newer"]);
    let status = daemon.status();
    assert_eq!(
        (&status["start_from_ms"], &status["history_gap"]),
        (&from_ms.into(), &false.into())
    );
    assert!(daemon.run("status", "").ok().contains("start_from       20"));
    let too_early = Daemon::ready(&format!("{} --start-from now-100d", topic.flags));
    assert_eq!(reached(&too_early, ""), ["late", "new", "newer", "old", "older"]);
    assert_eq!(too_early.status()["history_gap"], true);
    run(&format!("serve {flags} --start-from now+1h"), "").fails(2, "in the future");
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn no_setting_lets_a_transaction_in_before_its_commit_and_what_it_holds_back_shows() {
    let kafka = Kafka::start();
    let topic = kafka.topic("events", 1);
    topic.send(0, [Some(&contact("a", 9)[..])]);
    begin(&topic, [Some(&contact("a", 1)[..])]).abort_transaction(TIMEOUT).unwrap();
    let open = begin(&topic, [Some(&contact("a", 5)[..])]);
    topic.send(0, vec![Some(&contact("a", 7)[..]); 999]);
    let lax = "-X isolation.level=read_uncommitted -X topic.auto.offset.reset=earliest";
    let daemon = Daemon::ready(&format!("{} {lax}", topic.flags));
    daemon.logged("the Kafka setting isolation.level stays read_committed");
    daemon.logged("the Kafka setting auto.offset.reset stays error");
    // The marker of the abort may have come after the open transaction began.
    wait_until("it shows", || [1000.0, 1001.0].contains(&daemon.metric("held_back")));
    let status = daemon.status();
    assert_eq!((daemon.ask("ea hub a"), &status["lag"]), ("9".to_owned(), &0.into()));
    assert_eq!(status["held_back"], daemon.metric("held_back") as u64);
    open.commit_transaction(TIMEOUT).unwrap();
    daemon.wait_for_metric("held_back", 0.0);
    assert_eq!(daemon.ask("ea hub a"), "5");
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn a_leader_that_is_cut_off_from_the_controller_vouches_for_nothing_and_is_left() {
    let relays = [(); 3].map(|()| Relay::new());
    let via = |id: i32, port| {
        relays[id as usize - 1].lead_to(port);
        relays[id as usize - 1].port
    };
    let kafka = Kafka::with(Setup { brokers: 3, controller_via: Some(&via), ..Setup::default() });
    let topic = kafka.topic("events", 1);
    topic.publish("", "from,to,time\na,b,1\na,b,2\n");
    let old = kafka.leader(&topic, 0);
    let daemon = Daemon::ready(&Topic::new(&kafka.address(old), &topic.name).flags);
    assert_eq!(daemon.ask("ea a b"), "1");

    relays[old as usize - 1].cut();
    wait_until("another broker is elected", || kafka.leader(&topic, 0) != old);
    let elsewhere = Topic::new(&kafka.address(kafka.leader(&topic, 0)), &topic.name);
    elsewhere.publish("", "op,from,to,time\nretract,a,b,1\n");
    assert_eq!((daemon.ask("ea a b"), daemon.metric("history_gap")), ("2".to_owned(), 0.0));
}
