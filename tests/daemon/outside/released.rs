//! What the released binary stored, today's opens, and answers from as that did.

use std::process::Command;

use serde_json::Value;

use super::required;
use crate::support::{Daemon, Mock, Scenario, Scratch, checkpoints, output};

/// It ends with a bad row, so that there is a count of those to keep.
const EVERY_OP: &str = include_str!("../../fixtures/every-op.jsonl");
const NAMES: [&str; 10] =
    ["Harbour", "Market", "Zoë's", "Summit", "Depot", "Island", "Ghost", "0", "7", "20"];

fn released(words: &str) -> Command {
    let mut command = Command::new(required("TEST_RELEASED"));
    command.args(words.split_whitespace());
    command
}

/// All that the released command line gets out of a daemon.
fn interview(daemon: &Daemon) -> (Value, Vec<String>) {
    let ask = |words: &str, input: &str| {
        output(released(&format!("{words} --server {}", daemon.grpc)), input)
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
fn check_upgrade(source: &str, add: impl Fn(&str)) {
    let (scratch, mut scenario) = (Scratch::new(), Scenario::new(9));
    let (data, source) = (scratch.path("data"), format!("{source} --latency 1"));
    let flags = format!("{source} --data-dir {data}");
    add(&scenario.events(3000));
    let old = Daemon::ready_from(released(""), &flags);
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
    assert_eq!(checkpoint[12..16], 1_u32.to_le_bytes(), "the version");

    let new = Daemon::ready(&flags);
    assert_eq!(interview(&new), then);
    assert_eq!(new.metric("events_applied_total"), 0.0, "it has read the log again");

    // It reads on from there, and what it writes back is as good.
    add(&scenario.events(500));
    let later = interview(&Daemon::ready_from(released(""), &source));
    assert_eq!(interview(&new), later);
    new.stop();
    assert_eq!(interview(&Daemon::ready(&flags)), later);
}

#[test]
#[ignore = "needs the released binary, named by TEST_RELEASED"]
fn a_released_checkpoint_of_a_file_opens_whole() {
    let scratch = Scratch::new();
    let file = scratch.write("events.jsonl", EVERY_OP);
    let source = format!("--file {file} --follow --skip-invalid");
    check_upgrade(&source, |events| crate::support::append(&file, events));
}

#[test]
#[ignore = "needs the released binary, named by TEST_RELEASED"]
fn a_released_checkpoint_of_a_topic_opens_whole() {
    let mock = Mock::new();
    let topic = mock.topic("events", 3);
    topic.send(0, EVERY_OP.lines().map(|line| Some(line.as_bytes())));
    check_upgrade(&topic.flags, |events| {
        output(released(&format!("publish - {}", topic.flags)), events).ok();
    });
}

#[test]
#[ignore = "needs the released binary, named by TEST_RELEASED"]
fn a_released_checkpoint_of_a_file_that_it_misread_opens_with_a_warning_that_stays() {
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
        Daemon::ready_from(released(""), &flags).stop();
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
