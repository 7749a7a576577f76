//! Rows that replace each other.

use super::send;
use crate::support::{Daemon, Mock, Scratch, run};

const DEBEZIUM: &str = "--envelope debezium --directed --where cows>0";

/// A Debezium record's key and value.
fn row(id: u32, pair: &str, time: u32, cows: u32) -> (String, String) {
    let (from, to) = pair.split_at(1);
    let after = format!(r#"{{"from":"{from}","to":"{to}","time":{time},"cows":{cows}}}"#);
    (format!(r#"{{"id":{id}}}"#), format!(r#"{{"op":"u","after":{after}}}"#))
}

#[test]
fn rows_are_replaced_deleted_and_truncated_across_restarts() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("moves", 1);
    let flags = format!("{} {DEBEZIUM} --data-dir {}", topic.flags, scratch.path("data"));
    send(&topic, [row(1, "ab", 1, 1), row(2, "bc", 2, 1), row(3, "bc", 2, 1), row(4, "bc", 9, 1)]);
    let delete = (row(2, "bc", 0, 0).0, r#"{"op":"d","before":null}"#.to_owned());
    let tombstone = (row(4, "bc", 0, 0).0, String::new());
    for (record, answer) in [
        (delete, "2"),
        (row(3, "bc", 5, 1), "5"),
        (row(3, "bc", 5, 0), "9"),
        (row(5, "cb", 0, 1), "9"),
        (tombstone, "none"),
    ] {
        let daemon = Daemon::ready(&flags);
        send(&topic, [record]);
        assert_eq!(daemon.ask("ea a c"), answer);
        daemon.stop();
    }
    let daemon = Daemon::ready(&flags);
    send(
        &topic,
        [row(6, "xy", 1, 0), (String::new(), r#"{"op":"t"}"#.to_owned()), row(1, "de", 1, 1)],
    );
    assert_eq!(daemon.ask("ea d e"), "1");
    let status = daemon.status();
    assert_eq!([&status["vertices"], &status["contacts"], &status["rejected_events"]], [2, 1, 0]);
    assert_eq!(daemon.metric("keyed_rows"), 1.0);
    assert_eq!(daemon.metric(r#"rows_left_out_total{reason="where""#), 1.0);
}

#[test]
fn a_truncate_among_several_partitions_is_lost_history() {
    let mock = Mock::new();
    let topic = mock.topic("moves", 2);
    send(
        &topic,
        [row(1, "ab", 1, 1), (String::new(), r#"{"op":"t"}"#.to_owned()), row(2, "bc", 2, 1)],
    );
    let flags = format!("{} {DEBEZIUM}", topic.flags);
    let refused = Daemon::spawn(&flags).ended();
    refused.fails(4, "truncates the table");
    refused.fails(4, "stops. Take a new snapshot into a new topic");
    let daemon = Daemon::ready(&format!("{flags} --allow-gap"));
    assert_eq!((daemon.ask("ea a c"), daemon.metric("history_gap")), ("2".to_owned(), 1.0));
}

#[test]
fn a_table_may_be_keyed_but_cannot_be_published() {
    let file = "id,from,to,time\n1,a,b,1\n1,a,b,7\n";
    assert_eq!(run("query ea a b --file -", file).ok(), "1\n");
    assert_eq!(run("query ea a b --file - --columns id=id", file).ok(), "7\n");
    run("publish - --columns id=id --brokers 127.0.0.1:1 --topic t", file).fails(2, "keyed rows");
}
