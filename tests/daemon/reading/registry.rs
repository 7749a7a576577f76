//! Avro with a Schema Registry, and protobuf of the user's own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::send;
use crate::support::{Daemon, Mock, Scratch, stand_in_registry};

fn record(fields: serde_json::Value) -> String {
    json!({"type": "record", "name": "Move", "fields": fields}).to_string()
}

#[test]
fn schemas_evolve_and_an_outage_loses_nothing() {
    let time = json!({"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}});
    let first =
        record(json!([{"name": "from", "type": "string"}, {"name": "to", "type": "Site"}, time]));
    let second = record(
        json!([time, {"name": "to", "type": "Site"}, {"name": "from", "type": ["null", "string"]}]),
    );
    let site =
        json!({"type": "record", "name": "Site", "fields": [{"name": "id", "type": "string"}]});
    let references = json!([{"name": "Site", "subject": "a/site", "version": 3}]);
    let is_up = Arc::new(AtomicBool::new(true));
    let answers = Arc::clone(&is_up);
    let url = stand_in_registry(move |request| match request.split(' ').nth(1).unwrap() {
        _ if !answers.load(Ordering::Relaxed) => (503, json!({})),
        // me:p@ss
        _ if !request.contains("Basic bWU6cEBzcw==") => (401, json!({})),
        "/schemas/ids/1" => (200, json!({"schema": first, "references": references})),
        "/schemas/ids/2" => (200, json!({"schema": second, "references": references})),
        "/subjects/a%2Fsite/versions/3?deleted=true" => (200, json!({"schema": site.to_string()})),
        _ => (404, json!({"error_code": 40403})),
    });
    let mock = Mock::new();
    let topic = mock.topic("moves", 1);
    let flags = format!("{} --columns target=to.id,departure=at --schema-registry", topic.flags);
    send(
        &topic,
        [
            ("", &b"\0\0\0\0\x01\x02a\x02b\x02"[..]),
            ("", b"\0\0\0\0\x09"),
            ("", b"\0\0\0\0\x01\x02a"),
        ],
    );

    let refused =
        Daemon::start(&format!("{flags} {} --log-level trace", url.replace("//", "//me:wrong@")));
    refused.logged("the Schema Registry at");
    assert!(refused.log().contains("--schema-registry-auth") && !refused.log().contains("wrong"));
    assert!(!refused.log().contains("Basic"), "the request is logged");
    assert_eq!(refused.status()["rejected_events"], 0);
    refused.stop();

    let daemon = Daemon::ready(&format!("{flags} {}", url.replace("//", "//me:p%40ss@")));
    is_up.store(false, Ordering::Relaxed);
    send(
        &topic,
        [("", &b"\0\0\0\0\x01\x02a\x02d\x06"[..]), ("", b"\0\0\0\0\x02\x04\x02c\x02\x02b")],
    );
    daemon.logged("the Schema Registry at");
    daemon.wait_for_metric("events_applied_total", 2.0);
    assert_eq!(daemon.run("query ea a b --fresh --timeout 300ms", "").code, 3);
    is_up.store(true, Ordering::Relaxed);
    assert_eq!(
        (daemon.ask("ea a c"), &daemon.status()["rejected_events"]),
        ("2".to_owned(), &2.into())
    );
}

#[test]
fn protobuf_is_read_by_the_users_schema_which_may_grow_but_not_renumber() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("moves", 1);
    scratch.write("site.proto", "syntax = 'proto3'; package farm; message Site { string id = 1; }");
    let write = |fields: &str| {
        let imports = "import 'site.proto'; import 'google/protobuf/timestamp.proto';";
        let fixed = "Site from = 1; google.protobuf.Timestamp at = 3;";
        scratch.write(
            "move.proto",
            format!(
                "syntax = 'proto3'; package farm; {imports} message Move {{ {fixed} {fields} }}"
            ),
        )
    };
    let flags = format!(
        "{} --proto {} --message Move --columns source=from.id,departure=at --data-dir {}",
        topic.flags,
        write("string to = 2;"),
        scratch.path("data")
    );
    send(
        &topic,
        [
            ("", &b"\x0a\x03\x0a\x01a\x12\x01b\x1a\x02\x08\x01"[..]),
            ("", b"\0\0\0\0\x07\0\x0a\x03\x0a\x01b\x12\x01c\x1a\x02\x08\x02"),
        ],
    );
    Daemon::ready(&flags).stop();
    write("string to = 2; repeated Move parts = 4;");
    send(&topic, [("", b"\x22\0".repeat(100_000))]);
    let daemon = Daemon::ready(&flags);
    assert_eq!(daemon.ask("ea a c"), "2000");
    assert_eq!(daemon.metric(r#"events_rejected_total{reason="oversized_record""#), 1.0);
    daemon.stop();
    write("string to = 4;");
    Daemon::spawn(&flags).ended().fails(1, "to=2");
}
