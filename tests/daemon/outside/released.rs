//! What a released binary stored, today's opens, and answers from as that did.

use std::process::Command;

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::Value;

use super::required;
use crate::groups::{GRAPHS, ask, publish, publish_lines};
use crate::support::{
    Daemon, Group, Mock, Scenario, Scratch, TIMEOUT, Topic, checkpoints, output, settle,
};

pub struct Release {
    /// Also the name of its binary in `TEST_RELEASES`.
    commit: &'static str,
    checkpoint_version: u32,
}

pub const FIRST: Release = Release { commit: "713530d", checkpoint_version: 1 };
/// It added keyed rows, links, rules and groups.
const SECOND: Release = Release { commit: "0a7e5a8", checkpoint_version: 2 };

/// It ends with a bad row, so that there is a count of those to keep.
const EVERY_OP: &str = include_str!("../../fixtures/every-op.jsonl");
const NAMES: [&str; 10] =
    ["Harbour", "Market", "Zoë's", "Summit", "Depot", "Island", "Ghost", "0", "7", "20"];

impl Release {
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(format!("{}/{}", required("TEST_RELEASES"), self.commit));
        command.args(words.split_whitespace());
        command
    }

    fn serve(&self, flags: &str) -> Daemon {
        Daemon::ready_from(self.command(""), flags)
    }
}

/// All that the released command line gets out of a daemon.
fn interview(release: &Release, daemon: &Daemon) -> (Value, Vec<String>) {
    let ask = |words: &str, input: &str| {
        output(release.command(&format!("{words} --server {}", daemon.grpc)), input)
    };
    let mut questions = String::new();
    for (u, v) in NAMES.iter().flat_map(|u| NAMES.map(|v| (u, v))) {
        for time in ["-", "-20", "-7", "15", "40"] {
            questions +=
                &format!("ea {u} {v} {time}\nld {u} {v} {time}\nreach {u} {v} {time} 99\n");
        }
    }
    let mut answers = ask("query batch - --fresh", &questions).stdout;
    for (seed, way) in NAMES.iter().flat_map(|seed| [(seed, ""), (seed, "--backward")]) {
        // Of journeys that tie, either may be given, so only the time and the vertex count.
        let spread = ask(&format!("query spread {seed} {way}"), "").stdout;
        let mut reached: Vec<_> =
            spread.lines().map(|line| Vec::from_iter(line.split('\t').take(2))).collect();
        reached.sort();
        answers += &format!("{reached:?}\n");
    }
    let mut status: Value = serde_json::from_str(&ask("status --json", "").ok()).unwrap();
    status.as_object_mut().unwrap().remove("version");
    (status, answers.lines().map(str::to_owned).collect())
}

/// `add` puts more events into the log.
fn check_upgrade(release: &Release, source: &str, add: impl Fn(&str)) {
    let (scratch, mut scenario) = (Scratch::new(), Scenario::new(9));
    let (data, source) = (scratch.path("data"), format!("{source} --latency 1"));
    let flags = format!("{source} --data-dir {data}");
    let interview = |daemon: &Daemon| interview(release, daemon);
    add(&scenario.events(3000));
    let old = release.serve(&flags);
    let then = interview(&old);
    old.stop();
    assert_eq!(
        (&then.0["position"]["horizon"], &then.0["rejected_events"]),
        (&(-10).into(), &1.into())
    );
    for answer in ["30", "none", "true", "false", "error"] {
        assert!(then.1.iter().any(|given| given == answer), "no answer is {answer}");
    }
    let checkpoint = std::fs::read(checkpoints(&data).pop().unwrap()).unwrap();
    assert_eq!(checkpoint[12..16], release.checkpoint_version.to_le_bytes(), "the version");

    let new = Daemon::ready(&flags);
    assert_eq!(interview(&new), then);
    assert_eq!(new.metric("events_applied_total"), 0.0, "it has read the log again");

    // It reads on from there, and what it writes back is as good.
    add(&scenario.events(500));
    let later = interview(&release.serve(&source));
    assert_eq!(interview(&new), later);
    new.stop();
    assert_eq!(interview(&Daemon::ready(&flags)), later);
}

#[test]
#[ignore = "needs the releases' binaries in TEST_RELEASES"]
fn a_released_checkpoint_of_a_file_opens_whole() {
    for release in [&FIRST, &SECOND] {
        let scratch = Scratch::new();
        let file = scratch.write("events.jsonl", EVERY_OP);
        let source = format!("--file {file} --follow --skip-invalid");
        check_upgrade(release, &source, |events| crate::support::append(&file, events));
    }
}

#[test]
#[ignore = "needs the releases' binaries in TEST_RELEASES"]
fn a_released_checkpoint_of_a_topic_opens_whole() {
    for release in [&FIRST, &SECOND] {
        let mock = Mock::new();
        let topic = mock.topic("events", 3);
        topic.send(0, EVERY_OP.lines().map(|line| Some(line.as_bytes())));
        check_upgrade(release, &topic.flags, |events| {
            output(release.command(&format!("publish - {}", topic.flags)), events).ok();
        });
    }
}

#[test]
#[ignore = "needs the releases' binaries in TEST_RELEASES"]
fn a_checkpoint_of_a_file_that_the_first_release_misread_opens_with_a_warning_that_stays() {
    for (content, flags, is_misread) in [
        ("from,to,time,source\na,b,1,market\n", "", true),
        ("Source,Target,Type,Time\na,b,Directed,1\n", "", true),
        ("% asym positive\na b 9 1\n", "--columns source,target,_,departure", true),
        (
            "from,to,time,latency\na,b,01/02/2024,1\n",
            "--date-order dmy --columns latency=latency",
            false,
        ),
    ] {
        let scratch = Scratch::new();
        let file = scratch.write("events", content);
        let flags = format!("--file {file} {flags} --data-dir {}", scratch.path("data"));
        FIRST.serve(&flags).stop();
        for _ in 0..2 {
            crate::support::append(&file, "\n");
            let daemon = Daemon::ready(&flags);
            assert_eq!(
                daemon.log().contains("to rebuild, empty --data-dir"),
                is_misread,
                "{content}"
            );
            assert_eq!(daemon.metric("events_applied_total"), 0.0);
            daemon.stop();
        }
    }
}

/// Debezium's record for a row of a table of links: a new version, or with `None` a delete.
fn change(topic: &Topic, id: u32, link: Option<(&str, &str, i64, i64)>) {
    let value = match link {
        Some((from, to, start, end)) => format!(
            r#"{{"op":"u","after":{{"from":"{from}","to":"{to}","start":{start},"end":{end}}}}}"#
        ),
        None => r#"{"op":"d","before":null}"#.to_owned(),
    };
    let key = format!(r#"{{"id":{id}}}"#);
    let producer: BaseProducer = topic.config().create().unwrap();
    producer.send(BaseRecord::to(&topic.name).key(&key).payload(&value)).unwrap();
    producer.flush(TIMEOUT).unwrap();
}

#[test]
#[ignore = "needs the releases' binaries in TEST_RELEASES"]
fn keyed_rows_and_intervals_of_a_released_checkpoint_can_still_be_replaced_and_deleted() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("links", 2);
    let mapping = "--envelope debezium --intervals --directed";
    let flags = format!("{} {mapping} --data-dir {}", topic.flags, scratch.path(""));
    let arrivals =
        |daemon: &Daemon| [0, 17].map(|time| daemon.ask(&format!("ea a c --depart-from {time}")));
    change(&topic, 1, Some(("a", "b", 10, 20)));
    change(&topic, 2, Some(("b", "c", 15, 30)));
    change(&topic, 3, Some(("b", "c", 40, 50)));
    let old = SECOND.serve(&flags);
    assert_eq!(arrivals(&old), ["15", "17"]);
    old.stop();

    let new = Daemon::ready(&flags);
    assert_eq!(arrivals(&new), ["15", "17"]);
    let counts = ["keyed_rows", "intervals", "events_applied_total"].map(|name| new.metric(name));
    assert_eq!(counts, [3.0, 3.0, 0.0]);
    change(&topic, 2, None);
    assert_eq!(arrivals(&new), ["40", "40"]);
    change(&topic, 1, Some(("a", "b", 10, 12)));
    assert_eq!(arrivals(&new), ["40", "none"]);
    new.stop();

    // The way back is open too.
    let old = SECOND.serve(&flags);
    assert_eq!(arrivals(&old), ["40", "none"]);
    assert_eq!(old.metric("events_applied_total"), 0.0);
}

#[test]
#[ignore = "needs the releases' binaries in TEST_RELEASES"]
fn a_released_group_is_upgraded_one_member_at_a_time_from_its_store() {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    let arrivals =
        |member: &Daemon, to: &str| GRAPHS.map(|graph| ask(member, graph, &format!("ea a {to}")));
    let old = group.member_from(SECOND.command(""), "");
    settle(&[&old], "");

    // Each owns one graph, and forwards the questions about the other.
    let new = group.member("");
    settle(&[&old, &new], "");
    for member in [&old, &new] {
        assert_eq!(arrivals(member, "c"), ["2", "12"]);
        assert!(member.metric(r#"forwarded_total{outcome="answered""#) > 0.0);
    }
    old.stop();
    settle(&[&new], "");
    assert_eq!(arrivals(&new, "c"), ["2", "12"]);
    assert_eq!(new.metric("events_applied_total"), 0.0, "it has read the log again");

    GRAPHS.into_iter().for_each(|graph| publish(&topic, graph, "c,d,20"));
    assert_eq!(arrivals(&new, "d"), ["20", "20"]);
    assert_eq!(new.metric("history_gap"), 0.0);
}
