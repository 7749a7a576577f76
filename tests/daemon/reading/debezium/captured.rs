//! Records in the forms that the connectors write, each with the flags that someone might give.

use serde_json::Value;

use super::contacts_and_rejected;
use crate::reading::send;
use crate::support::{Daemon, Mock, Scratch, run};

struct Case {
    flags: String,
    _mock: Mock,
    folder: Scratch,
}

impl Case {
    fn new(name: &str) -> Self {
        let path = format!("{}/tests/fixtures/debezium/{name}.json", env!("CARGO_MANIFEST_DIR"));
        let case: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let text = |part: &Value| part["text"].as_str().unwrap_or_default().to_owned();
        let mock = Mock::new();
        let topic = mock.topic(name, 1);
        let records = case["records"].as_array().unwrap();
        send(&topic, records.iter().map(|record| (text(&record["key"]), text(&record["value"]))));
        let flags =
            format!("{} {}", topic.flags, case["flags"].as_str().unwrap().replace('\'', ""));
        Self { flags, _mock: mock, folder: Scratch::new() }
    }

    fn serve(&self) -> Daemon {
        Daemon::ready(&format!("{} --data-dir {}", self.flags, self.folder.path("data")))
    }

    fn inspect(&self) -> String {
        run(&format!("inspect {}", self.flags), "").ok()
    }
}

#[test]
fn a_timestamptz_is_rounded_down_like_any_typed_time() {
    let case = Case::new("timestamptz");
    assert_eq!(case.serve().ask("ea a c --times dates"), "2024-03-01T08:05:00.123Z");
    assert!(case.inspect().ends_with("Suggested flags:\n  --time-unit us\n"), "{}", case.inspect());
}

#[test]
fn a_numeric_with_no_scale_is_compared_as_a_number() {
    let case = Case::new("numeric-ge");
    let daemon = case.serve();
    assert_eq!((daemon.ask("reach b c"), contacts_and_rejected(&daemon)), ("true".into(), [1, 0]));
}

#[test]
fn a_numeric_with_no_schema_names_the_connectors_setting() {
    let case = Case::new("noschema-numeric");
    for advice in [case.serve().run("status", "").ok(), case.inspect()] {
        assert!(advice.contains("decimal.handling.mode=string"), "{advice}");
        assert!(!advice.contains("--missing") && !advice.contains("Suggested"), "{advice}");
    }
}

#[test]
fn a_delete_finds_its_row_when_it_is_flattened_or_lacks_the_id() {
    for name in ["flat-rewrite", "flat-rewrite-blank", "id-not-in-before", "id-null-in-before"] {
        let case = Case::new(name);
        let daemon = case.serve();
        assert_eq!(contacts_and_rejected(&daemon), [0, 0], "{name}");
        assert_eq!(daemon.metric("events_applied_total"), 1.0, "{name}");
    }
}

#[test]
fn a_table_with_no_key_needs_no_id() {
    let case = Case::new("no-key");
    let daemon = case.serve();
    assert_eq!((daemon.ask("reach a b"), contacts_and_rejected(&daemon)), ("true".into(), [1, 0]));
    assert!(!case.inspect().contains("id="), "{}", case.inspect());
}

#[test]
fn a_truncate_leaves_the_other_tables_in_its_topic() {
    let case = Case::new("routed-truncate");
    let daemon = case.serve();
    assert_eq!((daemon.ask("reach a b"), contacts_and_rejected(&daemon)), ("true".into(), [1, 0]));
}

#[test]
fn a_row_keeps_a_long_value_that_its_update_leaves_out() {
    let case = Case::new("toast");
    let daemon = case.serve();
    assert_eq!((daemon.ask("reach a b"), &daemon.status()["vertices"]), ("true".into(), &2.into()));
}

#[test]
fn a_date_with_no_schema_names_the_unit_that_reads_it() {
    let mut case = Case::new("noschema-date");
    case.serve().logged("the time 19783 is read as 1970-01-01T00:00:19.783Z; it looks like days");
    assert!(
        case.inspect().ends_with("Suggested flags:\n  --number-unit d\n"),
        "{}",
        case.inspect()
    );
    (case.flags, case.folder) = (format!("{} --number-unit d", case.flags), Scratch::new());
    assert_eq!(case.serve().ask("ea a b --times dates"), "2024-03-01T00:00:00Z");
}

#[test]
fn infinity_is_for_ever_and_since_always() {
    let case = Case::new("infinity");
    let shown = case.inspect();
    assert!(shown.contains("a -> b at 2024-03-01T08:00:00Z, for ever\n"), "{shown}");
    assert!(shown.contains("a -> c since always, until 2024-03-01T08:00:00Z\n"), "{shown}");
    let far = 9_000_000_000_000_000_000_i64;
    // The second start is from a checkpoint.
    for _ in 0..2 {
        let daemon = case.serve();
        assert_eq!(daemon.ask(&format!("reach a b --depart-from {far}")), "true");
        assert_eq!(daemon.ask(&format!("reach a c --arrive-by=-{far}")), "true");
        assert_eq!(daemon.ask("reach a c --depart-from 2024-03-02"), "false");
        daemon.stop();
    }
}

#[test]
fn a_mongodb_document_is_read() {
    assert_eq!(Case::new("mongo").serve().ask("ea a b --times dates"), "2024-03-01T08:00:00Z");
}

#[test]
fn inspect_shows_the_row_and_not_its_schema() {
    let case = Case::new("timestamptz");
    let unmapped = case.flags.split(" --envelope").next().unwrap();
    for shown in [case.inspect(), run(&format!("inspect {unmapped}"), "").ok()] {
        let line = shown.lines().next().unwrap();
        assert!(line.contains(r#""payee": "b", "at": "2024-03-01T08:00:00.000000Z""#), "{line}");
    }
}
