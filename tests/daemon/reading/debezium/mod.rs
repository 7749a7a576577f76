//! Debezium's records on the mock cluster. `outside/debezium.rs` runs the connector itself.

mod captured;
mod rows;
mod suggestions;

use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::{Value, json};

use crate::support::{Daemon, TIMEOUT, Topic};

const COLUMNS: &str = "--directed --columns source=payer,target=payee,departure=at";

/// A payment between the two letters of `pair`.
fn payment(id: u32, pair: &str, at: impl Into<Value>) -> Value {
    json!({"id": id, "payer": &pair[..1], "payee": &pair[1..], "at": at.into()})
}

fn with(mut row: Value, column: &str, value: impl Into<Value>) -> Value {
    row[column] = value.into();
    row
}

fn change(op: &str, before: Value, after: Value) -> Value {
    json!({"before": before, "after": after, "source": {"table": "payments"}, "op": op})
}

fn insert(row: Value) -> Value {
    change("c", Value::Null, row)
}

fn delete(row: Value) -> Value {
    change("d", row, Value::Null)
}

fn key(id: u32) -> Value {
    json!({ "id": id })
}

/// Sends keys and values as the connector does: with its header, a string key bare, and unless a
/// partition is given, to the one that Java's producer would choose.
fn produce(
    topic: &Topic,
    partition: Option<i32>,
    records: impl IntoIterator<Item = (Value, Value)>,
) {
    let producer: BaseProducer =
        topic.config().set("partitioner", "murmur2_random").create().unwrap();
    let text = |value: Value| match value {
        Value::Null => None,
        Value::String(text) => Some(text),
        value => Some(value.to_string()),
    };
    for (key, value) in records {
        let [key, payload] = [key, value].map(text);
        let header = Header { key: "__debezium.context.connectorName", value: Some("postgresql") };
        let record = BaseRecord {
            key: key.as_deref(),
            payload: payload.as_deref(),
            partition,
            headers: Some(OwnedHeaders::new().insert(header)),
            ..BaseRecord::to(&topic.name)
        };
        producer.send(record).unwrap();
    }
    producer.flush(TIMEOUT).unwrap();
}

/// How many contacts a daemon has and how many records it has rejected, once it has read them all.
#[track_caller]
fn contacts_and_rejected(daemon: &Daemon) -> [u64; 2] {
    daemon.run("query ea nobody nowhere --fresh", "");
    let status = daemon.status();
    ["contacts", "rejected_events"].map(|name| status[name].as_u64().unwrap())
}
