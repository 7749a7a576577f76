//! Which row a change is about, and what the daemon says where it cannot know.

use serde_json::{Value, json};

use super::{COLUMNS, change, contacts_and_rejected, delete, insert, key, payment, produce, with};
use crate::support::{Daemon, Group, Mock, Scratch, Topic, owners, settle, wait_until};

const NULL: Value = Value::Null;

/// Sends each record to its partition while a new daemon runs, which starts from the checkpoint of
/// the one before. After each, the earliest arrival from a at c must be the given one.
#[track_caller]
fn step_through(topic: &Topic, flags: &str, steps: Vec<(i32, Value, Value, &str)>) {
    let scratch = Scratch::new();
    let flags = format!("{} {flags} --data-dir {}", topic.flags, scratch.path("data"));
    for (partition, key, value, answer) in steps {
        let daemon = Daemon::ready(&flags);
        produce(topic, Some(partition), [(key, value.clone())]);
        let asked = daemon.run("query ea a c --fresh", "");
        assert_eq!(
            (asked.stdout.trim(), &daemon.status()["rejected_events"]),
            (answer, &0.into()),
            "{value}"
        );
        daemon.stop();
    }
}

fn enveloped(more: &str) -> String {
    format!("--envelope debezium {COLUMNS}{more}")
}

#[test]
fn rows_with_no_key_are_counted_in_whatever_order_the_partitions_are_read() {
    let (mock, row) = (Mock::new(), |at: i64| payment(0, "ac", at));
    let steps = vec![
        (0, NULL, insert(row(5)), "5"),
        (1, NULL, insert(row(5)), "5"),
        (1, NULL, delete(row(5)), "5"),
        (0, NULL, change("u", row(5), row(7)), "7"),
        (0, NULL, delete(row(2)), "7"),
        (1, NULL, insert(row(2)), "7"),
        (1, NULL, insert(row(2)), "2"),
        (0, NULL, change("u", row(2), with(row(2), "id", 9)), "7"),
    ];
    step_through(&mock.topic("payments", 2), &enveloped(" --where id<9"), steps);
}

#[test]
fn an_id_outside_the_key_follows_its_row_through_updates_and_bare_deletes() {
    let mock = Mock::new();
    let row = |id, reference: u32, at: i64| with(payment(id, "ac", at), "ref", reference);
    let bare = |id| json!({"id": id, "payer": "", "payee": "", "at": 0, "ref": 0});
    let steps = vec![
        (0, key(1), insert(row(1, 0, 8)), "8"),
        (0, key(2), insert(row(2, 20, 3)), "3"),
        (0, key(2), change("u", row(2, 20, 3), row(2, 21, 4)), "4"),
        // The filler is another row's id.
        (0, key(2), delete(bare(2)), "8"),
        (0, key(1), delete(bare(1)), ""),
    ];
    step_through(&mock.topic("payments", 1), &enveloped(",id=ref"), steps);
}

#[test]
fn a_checkpoint_knows_each_rows_table_and_which_end_is_its_source() {
    let mock = Mock::new();
    let of = |table: &str, change: Value| with(change, "source", json!({ "table": table }));
    let unchanged = with(payment(1, "ca", 3), "payee", "__debezium_unavailable_value");
    let steps = vec![
        (0, key(1), of("old", insert(payment(1, "ca", 5))), "5"),
        (0, key(2), of("new", insert(payment(2, "ac", 4))), "4"),
        (0, NULL, of("new", change("t", NULL, NULL)), "5"),
        (
            0,
            key(1),
            of("old", change("u", NULL, with(unchanged, "payer", "__debezium_unavailable_value"))),
            "3",
        ),
        (0, NULL, of("old", change("t", NULL, NULL)), ""),
    ];
    step_through(
        &mock.topic("payments", 1),
        &enveloped("").replace("--directed", "--undirected"),
        steps,
    );
}

#[test]
fn a_long_value_that_an_update_leaves_out_passes_where_as_it_did() {
    let mock = Mock::new();
    let row = |id, at: i64, memo: &str| with(payment(id, "ac", at), "memo", memo);
    let update = |id, at| change("u", NULL, row(id, at, "__debezium_unavailable_value"));
    let steps = vec![
        (0, key(1), insert(row(1, 5, "paid")), "5"),
        (0, key(2), insert(row(2, 4, "void")), "5"),
        (0, key(1), update(1, 6), "6"),
        (0, key(2), update(2, 3), "6"),
    ];
    step_through(&mock.topic("payments", 1), &enveloped(" --where memo=paid"), steps);
}

#[test]
fn a_tombstone_deletes_a_flattened_row_whose_id_is_a_column_of_the_key() {
    let mock = Mock::new();
    let wrapped = |payload: Value| {
        let fields = json!([{"field": "day", "name": "io.debezium.time.Date"}]);
        json!({"schema": {"fields": fields}, "payload": payload})
    };
    let key = wrapped(json!({"id": 1, "day": 19783}));
    let row = wrapped(with(payment(1, "ac", 5), "day", 19783));
    let steps = vec![(0, key.clone(), row, "5"), (0, key, NULL, "")];
    step_through(&mock.topic("payments", 1), &format!("{COLUMNS},id=id+day"), steps);
}

#[test]
fn flags_under_which_old_rows_would_stay_are_warned_of() {
    let mock = Mock::new();
    let topic = mock.topic("payments", 1);
    produce(&topic, None, [("1".into(), payment(1, "ab", 1)), ("1".into(), NULL)]);
    let serve = |id: &str| Daemon::ready(&format!("{} {COLUMNS}{id}", topic.flags));
    serve("").logged("records are changes to a table, and rows have no id");
    serve(",id=id").logged("tombstones are ignored");
    let daemon = serve(",id=kafka:key");
    assert_eq!((contacts_and_rejected(&daemon), daemon.log().contains("WARN")), ([0, 0], false));
}

#[test]
fn a_second_snapshot_is_warned_of_even_after_a_restart() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("payments", 1);
    let flags = format!("{} {} --data-dir {}", topic.flags, enveloped(""), scratch.path("data"));
    let record =
        |op, source| (key(1), with(change(op, NULL, payment(1, "ab", 1)), "source", source));
    let snapshot = |kind: &str, lsn: u32| record("r", json!({"snapshot": kind, "lsn": lsn}));
    // Its transaction began before the first snapshot, and ended after it.
    let streamed = record("u", json!({"lsn": 90, "sequence": r#"["110","90"]"#}));
    produce(&topic, None, [snapshot("first", 100), streamed, snapshot("incremental", 200)]);
    let daemon = Daemon::ready(&flags);
    assert!(!daemon.log().contains("second snapshot"));
    daemon.stop();
    produce(&topic, None, [snapshot("first", 300)]);
    Daemon::ready(&flags).logged("the topic has a second snapshot");
}

fn tenants(id: u32, tenant: &str, at: i64) -> Value {
    with(payment(id, "ab", at), "tenant", tenant)
}

fn member(group: &Group, columns: &str) -> Daemon {
    let member = group.member(&enveloped(columns));
    settle(&[&member], "");
    member
}

#[test]
fn a_key_that_is_the_graphs_name_is_no_id() {
    let mock = Mock::new();
    let topic = mock.topic("payments", 1);
    produce(&topic, None, [1, 2].map(|id| ("acme".into(), insert(tenants(id, "acme", id.into())))));
    let group = Group::new(&topic);
    let logged = member(&group, ",graph=kafka:key").logged("every record so far has been rejected");
    let advice = crate::reading::advice(logged["message"].as_str().unwrap());
    assert!(advice.contains("id=id"), "{advice}");
}

#[test]
fn a_table_with_no_key_is_counted_in_a_group() {
    let mock = Mock::new();
    let topic = mock.topic("payments", 2);
    let row = |at| tenants(0, "acme", at);
    let changes = [insert(row(1)), insert(row(2)), insert(row(3)), delete(row(1)), NULL];
    produce(&topic, None, changes.map(|change| ("acme".into(), change)));
    let group = Group::new(&topic);
    assert_eq!(member(&group, ",graph=tenant,id=_").ask("ea a b --graph acme"), "2");
}

#[test]
fn an_update_that_changes_the_graph_never_leaves_the_row_in_both_unsaid() {
    let mock = Mock::new();
    let topic = mock.topic("payments", 1);
    let moved = change("u", tenants(1, "acme", 1), tenants(1, "bolt", 1));
    let inserts = [1, 2].map(|id| (key(id), insert(tenants(id, "acme", id.into()))));
    produce(&topic, None, inserts.into_iter().chain([(key(1), moved)]));
    let group = Group::new(&topic);
    let member = member(&group, ",graph=tenant");
    assert_eq!(member.ask("ea a b --graph acme"), "2");
    member.logged("rejected a record: one update moves a row from the graph \"acme\" to \"bolt\"");
    produce(&topic, None, [(key(2), change("u", NULL, tenants(2, "bolt", 2)))]);
    member.logged("updates do not say which graph a row was in");
}

#[test]
fn after_a_truncate_a_group_starts_again_with_a_new_topic_and_the_same_store() {
    let mock = Mock::new();
    let [old, new] = ["old", "new"].map(|name| mock.topic(name, 1));
    let row = |id| ("acme".into(), insert(tenants(id, "acme", id.into())));
    produce(&old, None, [row(1)]);
    let group = Group::new(&old);
    let first = member(&group, ",graph=tenant,id=id");
    produce(&old, None, [(NULL, change("t", NULL, NULL)), row(2)]);
    wait_until("the partition has failed", || owners(&first, "")[0].1 == "failed");
    first.stop();
    produce(&new, None, [row(2)]);
    assert_eq!(member(&group, ",graph=tenant,id=id --topic new").ask("ea a b --graph acme"), "2");
}
