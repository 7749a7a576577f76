//! What the commands say about data that they may be misreading, and that following it works.

use rdkafka::Offset;

use super::{advice, send};
use crate::support::{Daemon, Mock, Scratch, run};

const QUESTION: &str = "ea A C --depart-from 2024-03-01T08:00Z";
const ANSWER: &str = "2024-03-01T08:30:00Z";

/// Four one-way moves, written by `row`, of which the second and the last answer the question.
fn moves(row: impl Fn(&str, &str, u32) -> String) -> Vec<String> {
    [("B", "C", 5), ("A", "B", 10), ("C", "B", 20), ("B", "C", 30)]
        .map(|(a, b, minute)| row(a, b, minute))
        .into()
}

fn epoch_s(minute: u32) -> u32 {
    1_709_280_000 + 60 * minute
}

fn parcels() -> Vec<String> {
    moves(|a, b, minute| {
        format!(
            r#"{{"leg":{{"origin":"{a}","destination":"{b}"}},"scannedAt":{}}}"#,
            epoch_s(minute)
        )
    })
}

#[test]
fn a_topic_that_is_all_rejected_says_so_everywhere_with_flags_that_work() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("parcels", 2);
    send(&topic, parcels().into_iter().map(|value| ("", value)));
    let flags = format!("{} --data-dir {}", topic.flags, scratch.path("data"));
    let daemon = Daemon::ready(&flags);
    let logged = daemon.logged("every record so far has been rejected");
    let fitting = advice(logged["message"].as_str().unwrap());
    daemon.stop();
    let daemon = Daemon::ready(&flags);
    assert_eq!(advice(&daemon.run("status", "").ok()), fitting);
    assert_eq!(advice(&daemon.run("query ea A C", "").stderr), fitting);
    daemon.stop();

    Daemon::spawn(&format!("{flags} {fitting}")).ended().fails(1, "use the same setting");
    let daemon = Daemon::ready(&format!("{} {fitting} --directed --fold-case", topic.flags));
    assert_eq!(
        (daemon.ask(QUESTION), &daemon.status()["all_rejected"]),
        (ANSWER.to_owned(), &serde_json::Value::Null)
    );
}

#[test]
fn a_file_that_cannot_be_read_names_flags_that_work() {
    let table = |header: &str, row: fn(&str, &str, u32) -> String| {
        format!("{header}\n{}\n", moves(row).join("\n"))
    };
    for file in [
        parcels().join("\n"),
        table("Payer,Payee,Booked", |a, b, minute| format!("{a},{b},2024-03-01 08:{minute:02}")),
        table("from;to;day;time", |a, b, minute| format!("{a};{b};01.03.2024;08:{minute:02}")),
        table("from,to,time,operation", |a, b, minute| {
            format!("{a},{b},2024-03-01T08:{minute:02},sale")
        }),
        format!(
            r#"{{"data":{{"edges":[{}]}}}}"#,
            moves(|a, b, minute| format!(r#"{{"u":"{a}","v":"{b}","t":{}000}}"#, epoch_s(minute)))
                .join(",")
        ),
    ] {
        let query = format!("query {QUESTION} --file - --directed");
        let refused = run(&query, &file);
        assert!(
            refused.code == 1 && !refused.stderr.contains("--skip-invalid"),
            "{}",
            refused.stderr
        );
        assert_eq!(run(&format!("{query} {}", advice(&refused.stderr)), &file).ok().trim(), ANSWER);
    }
}

#[test]
fn a_date_far_from_all_the_data_names_the_unit_that_would_fit() {
    let scratch = Scratch::new();
    let rows = moves(|a, b, minute| format!("{a},{b},{}\n", epoch_s(minute))).concat();
    let file =
        format!("--file {} --directed", scratch.write("moves", format!("from,to,time\n{rows}")));
    let daemon = Daemon::ready(&file);
    for output in
        [run(&format!("query {QUESTION} {file}"), ""), daemon.run(&format!("query {QUESTION}"), "")]
    {
        output.fails(0, "--time-unit s");
        assert_eq!(output.stdout, "none\n");
    }
    daemon.run("query ea A C --where amount>1", "").fails(2, "give it to `serve`");
    daemon.run("query ea A C --fold-case", "").fails(0, "changes nothing");
    assert!(daemon.run("status", "").ok().contains("1709280300 to 1709281800"));
    let right = run(&format!("query {QUESTION} {file} --time-unit s"), "");
    assert_eq!((right.stdout.trim(), right.stderr.contains("warning")), (ANSWER, false));
    run(&format!("query ld A C --arrive-by 2024-03-01 {file} --time-unit s"), "")
        .fails(0, "the start of that day");
    assert_eq!(
        run(&format!("query ea A C {file} --time-unit s --times dates"), "").ok().trim(),
        ANSWER
    );
    assert_eq!(
        run(&format!("query {QUESTION} {file} --time-unit s --times numbers"), "").ok(),
        "1709281800\n"
    );
}

#[test]
fn gephi_and_konect_say_the_direction_themselves() {
    let gephi = "Source,Target,Type,Timestamp\nB,A,Undirected,1\nC,B,Directed,2\nB,C,Directed,3\n";
    let konect = "% asym positive\n% 3 3 3\nA B 9 1\nC B 9 2\nB C 9 3\n";
    for (file, flags, answer) in [
        (gephi, "", "3\n"),
        (gephi, "--directed", "3\n"),
        (konect, "", "3\n"),
        (konect, "--columns source,target,_,departure", "3\n"),
        (&konect.replace("asym", "sym"), "", "2\n"),
    ] {
        let output = run(&format!("query ea A C --file - {flags}"), file);
        assert_eq!(
            (&*output.stdout, output.stderr.contains("warning")),
            (answer, false),
            "{}",
            output.stderr
        );
    }
}

#[test]
fn a_document_is_a_log_of_rows_that_a_restart_checks() {
    let scratch = Scratch::new();
    let rows = moves(|a, b, minute| format!(r#"{{"from":"{a}","to":"{b}","time":{minute}}}"#));
    let write = |rows: &[String]| scratch.write("moves", format!("[{}]", rows.join(",")));
    let flags =
        format!("--file {} --directed --data-dir {}", write(&rows[..3]), scratch.path("data"));
    Daemon::ready(&flags).stop();
    write(&rows);
    let daemon = Daemon::ready(&flags);
    assert_eq!(
        (daemon.ask("ea A C"), daemon.metric("events_applied_total")),
        ("30".to_owned(), 1.0)
    );
    daemon.stop();
    write(&[&rows[1..], &rows[..1]].concat());
    Daemon::spawn(&flags).ended().fails(4, "no longer begins with the 4 rows");
}

#[test]
fn a_bad_mapping_is_refused_before_a_port_is_bound() {
    let scratch = Scratch::new();
    let (file, proto) = (
        scratch.write("moves", "from,to,time\n"),
        scratch.write("m.proto", "message M { optional string a = 1; }"),
    );
    let topic = "--brokers 127.0.0.1:1 --topic t";
    for (flags, code, message) in [
        (format!("--file {file} --where amount>1"), 1, "no column for --where \"amount\""),
        (
            format!("--file {file} --columns departure=kafka:timestamp"),
            1,
            "no column for the departure",
        ),
        (format!("--file {file} --time-format %H:%M"), 2, "a whole date"),
        (format!("--file {file} --zone Mars"), 2, "Europe/Berlin"),
        (format!("{topic} --columns source,target,departure"), 2, "have no places"),
        (format!("{topic} --columns departure=kafka:time"), 2, "none of kafka:timestamp"),
        (format!("{topic} --schema-registry user:secret@registry"), 2, "takes a URL"),
        (format!("{topic} --proto {proto} --message N"), 2, "is none of M"),
        (format!("{topic} --proto {proto} --message M"), 2, "no column for the source"),
    ] {
        let output = run(&format!("serve {flags}"), "");
        output.fails(code, message);
        assert!(!output.stderr.contains("listening") && !output.stderr.contains("secret"));
    }
}

#[test]
fn inspect_shows_records_events_and_flags_and_commits_nothing() {
    let mock = Mock::new();
    let topic = mock.topic("parcels", 2);
    send(&topic, parcels().into_iter().map(|value| ("", value)));
    let first = run(&format!("inspect {}", topic.flags), "").ok();
    assert!(first.contains(&parcels()[0]) && first.contains("4 rejected as no_name"), "{first}");
    let second =
        run(&format!("inspect {} {} --show 1", topic.flags, first.lines().last().unwrap()), "")
            .ok();
    assert!(
        second.contains(
            "=> contact B <-> C at 2024-03-01T08:05:00Z\n\nOf all 4 records:\n  4 accepted"
        ),
        "{second}"
    );
    assert!(second.ends_with("Suggested flags:\n  --directed\n"), "{second}");
    assert_eq!(topic.committed(), Offset::Invalid);

    let file = "from,to,time\nNA,\u{1b}[0m,1709280000\na,b,soon\n";
    let shown = run("inspect - --undirected", file).ok();
    assert!(
        !shown.contains('\u{1b}') && shown.contains("1 rejected as invalid_time, first on line 3"),
        "{shown}"
    );
    assert!(shown.ends_with("--missing NA --time-unit s\n"), "{shown}");
    assert!(
        run("inspect -", "payer,payee,at\na,b,1\n")
            .ok()
            .ends_with("source=payer,target=payee,departure=at\n")
    );
}
