//! The flags that `inspect` suggests for a table keep every row, or there are none.

use serde_json::{Value, json};

use super::{change, contacts_and_rejected, delete, insert, key, payment, produce, with};
use crate::support::{Daemon, Group, Mock, Topic, run, settle};

const NULL: Value = Value::Null;
const COLUMNS: &str = "--columns source=payer,target=payee,departure=at";

/// The suggested flags, or else all that `inspect` prints.
fn suggested(topic: &Topic, flags: &str) -> Result<String, String> {
    let shown = run(&format!("inspect {} {flags}", topic.flags), "").ok();
    shown.split_once("Suggested flags:\n").map(|(_, flags)| flags.trim().to_owned()).ok_or(shown)
}

/// Twenty payments by one payer, at whole seconds that are written with six more digits.
fn payments() -> impl Iterator<Item = (u32, Value)> {
    (0..20).map(|id| (id, payment(id, "ab", format!("2024-03-01T08:00:{id:02}.000000Z"))))
}

fn of_tenants() -> impl Iterator<Item = (String, Value)> {
    payments().map(|(id, row)| {
        let tenant = format!("t{}", id % 4);
        (tenant.clone(), with(with(row, "id", id / 4), "tenant", tenant))
    })
}

#[test]
fn every_form_of_a_table_gets_flags_that_keep_its_rows() {
    type Form = fn(u32, Value) -> (Value, Value);
    let forms: [(&str, &str, Form); 5] = [
        ("--envelope debezium", "", |id, row| (key(id), insert(row))),
        ("--envelope debezium", "", |_, row| (NULL, insert(row))),
        ("--envelope debezium", ",id=payer+id", |_, row| (json!({"payer": "a"}), insert(row))),
        ("", ",id=kafka:key", |id, row| (key(id), row)),
        ("", ",op=_,id=kafka:key", |id, row| {
            (key(id), with(with(row, "__deleted", "false"), "__op", "c"))
        }),
    ];
    let mock = Mock::new();
    for (number, (envelope, id, form)) in forms.into_iter().enumerate() {
        let topic = mock.topic(&format!("form{number}"), 3);
        produce(&topic, None, payments().map(|(id, row)| form(id, row)));
        let flags = suggested(&topic, "").unwrap();
        assert_eq!(flags, format!("{envelope} {COLUMNS}{id} --time-unit us --directed").trim());
        let daemon = Daemon::ready(&format!("{} {flags}", topic.flags));
        assert_eq!(contacts_and_rejected(&daemon), [20, 0], "{flags}");
        let again = suggested(&topic, &flags).unwrap_err();
        assert!(again.contains("20 accepted") && !again.contains("No flags"), "{again}");
    }
}

#[test]
fn flags_that_lose_rows_or_keep_old_ones_are_corrected() {
    let mock = Mock::new();
    let [enveloped, flattened] = ["enveloped", "flattened"].map(|name| mock.topic(name, 1));
    produce(&enveloped, None, payments().map(|(id, row)| (key(id), insert(row))));
    let given = format!("--envelope debezium --directed --time-unit us {COLUMNS},id=payer");
    assert_eq!(suggested(&enveloped, &given), Ok(COLUMNS.to_owned()));
    let joined = "--columns source=payer+id,target=payee,departure=kafka:timestamp";
    assert_eq!(suggested(&enveloped, joined), Ok("--envelope debezium --directed".to_owned()));
    // These columns need no flags to be read.
    let row = json!({"id": 1, "source": "a", "target": "b", "departure": 1});
    produce(&flattened, None, [(key(1), row)]);
    assert_eq!(suggested(&flattened, ""), Ok("--columns id=kafka:key --directed".to_owned()));
}

#[test]
fn a_topic_that_is_only_keyed_by_a_column_gets_no_id() {
    let mock = Mock::new();
    let topic = mock.topic("payments", 1);
    let records = [1, 2].map(|at| (r#"{"payer":"a"}"#, payment(at, "ab", at).to_string()));
    crate::reading::send(&topic, records);
    assert_eq!(suggested(&topic, ""), Ok(COLUMNS.to_owned()));
}

#[test]
fn a_table_with_endless_rows_is_read_as_intervals() {
    let mock = Mock::new();
    let topic = mock.topic("links", 1);
    let row = |until: Value| json!({"src": "a", "dst": "b", "start_on": 19783, "end_on": until});
    produce(
        &topic,
        None,
        [(key(1), insert(row(2_146_033_979.into()))), (key(2), insert(row(19790.into())))],
    );
    let flags = suggested(&topic, "").unwrap();
    let daemon = Daemon::ready(&format!("{} {flags}", topic.flags));
    assert_eq!(daemon.ask("ea a b --depart-from 9000-01-01"), "9000-01-01T00:00:00Z", "{flags}");
    assert_eq!(daemon.ask("ea a b --depart-from 2000-01-01"), "2024-03-01T00:00:00Z", "{flags}");
}

#[test]
fn a_group_gets_its_graph_and_an_id_within_it() {
    let mock = Mock::new();
    let topic = mock.topic("payments", 3);
    produce(&topic, None, of_tenants().map(|(tenant, row)| (tenant.into(), insert(row))));
    let flags = suggested(&topic, "--graph t1").unwrap();
    assert!(flags.contains("departure=at,graph=tenant,id=id "), "{flags}");
    let group = Group::new(&topic);
    let member = group.member(&flags);
    settle(&[&member], "");
    assert_eq!(contacts_and_rejected(&member), [20, 0]);
}

#[test]
fn there_is_no_suggestion_where_a_row_would_be_lost_or_would_stay() {
    let row = |id| payment(id, "ab", id);
    let of = |tenant: &str| with(row(1), "tenant", tenant);
    let no_id = |at: u32| json!({"payer": "a", "payee": "b", "at": at});
    let by_tenant_and_id =
        of_tenants().map(|(tenant, row)| (json!({"tenant": tenant, "id": row["id"]}), insert(row)));
    let cases = [
        (1, "", vec![(NULL, row(1))], "flattened rows with no key"),
        (1, "", vec![(NULL, insert(row(1))), (NULL, delete(NULL))], "REPLICA IDENTITY FULL"),
        (
            1,
            "",
            vec![(key(1), insert(with(row(1), "payee", NULL))), (key(2), insert(row(2)))],
            "offset 0: the target is missing",
        ),
        (1, "", [1, 2].map(|at| ("a".into(), insert(no_id(at)))).into(), "two rows have the id"),
        (1, "", vec![(key(1), insert(json!({"payer": "a", "payee": "b"})))], "name its columns"),
        (1, "", vec![("a".into(), no_id(1))], "the key is one of the vertices"),
        (
            1,
            "",
            vec![(key(1), insert(payment(1, "ab", "-infinity"))), (key(2), insert(row(2)))],
            "is no instant",
        ),
        (2, "", vec![(key(1), insert(row(1))), (NULL, change("t", NULL, NULL))], "#truncate"),
        (3, "--graph t1", by_tenant_and_id.collect(), "take each row's id from a column"),
        (1, "--graph x", vec![(key(1), insert(of("x")))], "the key lacks the graph's column"),
        (1, "--graph x", vec![("x".into(), of("x"))], "delete.tombstone.handling.mode=rewrite"),
        (
            2,
            "--graph x",
            vec![("x".into(), insert(of("x"))), ("y".into(), change("u", NULL, of("y")))],
            "changes its graph with no delete",
        ),
    ];
    let mock = Mock::new();
    for (number, (partitions, flags, records, why)) in cases.into_iter().enumerate() {
        let topic = mock.topic(&format!("case{number}"), partitions);
        produce(&topic, None, records);
        let shown = suggested(&topic, flags).expect_err(why);
        let reason = shown.split_once("No flags are sure to keep every row:\n").expect(&shown).1;
        assert!(reason.contains(why), "{shown}");
    }
}
