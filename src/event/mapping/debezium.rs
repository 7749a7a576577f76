//! Debezium's change events: the envelope around a row, and what the connector puts into rows.

use super::Meta;
use crate::event::value::{Object, Scalar, Value};
use crate::event::{Invalid, Quoted, Reason, TableId, json};

/// The connector marks each of its records with this header, flattened or not.
const CONNECTOR_HEADER: &str = "__debezium.context.connectorName";
/// The outbox router adds this one. Its records are events, and their keys are no ids.
const OUTBOX_HEADER: &str = "id";
/// All headers that say what kind of records a topic has.
pub(in crate::event) const HEADERS: [&str; 2] = [CONNECTOR_HEADER, OUTBOX_HEADER];
/// `ExtractNewRecordState` adds this column if it rewrites deletes as rows.
pub(super) const DELETED: &str = "__deleted";
/// What stands for a long value that an update left alone: as text, and as bytes in JSON.
const UNAVAILABLE: [&str; 2] =
    ["__debezium_unavailable_value", "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    Debezium,
}

pub(super) struct ChangeEvent<'a> {
    pub operation: Operation<'a>,
    pub table: TableId,
    /// A place in PostgreSQL's log that the change was committed after, or the snapshot taken at.
    pub lsn: Option<u64>,
    /// The row is part of a snapshot for which streaming stood still.
    pub is_snapshot: bool,
}

/// A `before` has as much of the row as the database has kept, which may be nothing.
pub(super) enum Operation<'a> {
    /// A new row, or one of a snapshot.
    Insert(Object<'a>),
    Update {
        before: Object<'a>,
        after: Object<'a>,
    },
    Delete {
        before: Object<'a>,
    },
    Truncate,
    Message,
}

pub(super) fn is_change_event(object: &Object<'_>) -> bool {
    object.get("op").is_some() && (object.get("after").is_some() || object.get("before").is_some())
}

/// Whether a row shows that `ExtractNewRecordState` has taken it out of its envelope.
pub(super) fn is_flattened(row: &Object<'_>, meta: Meta<'_>) -> bool {
    let is_for_table = |schema: &str| schema.contains(".Key\"");
    let has_header = |name| meta.headers.is_some_and(|headers| headers.last(name).is_some());
    row.get(DELETED).is_some()
        || has_header(CONNECTOR_HEADER) && !has_header(OUTBOX_HEADER)
        || meta.key_schema.is_some_and(is_for_table)
}

#[inline]
pub(super) fn has_placeholder(text: &str) -> bool {
    text.len() >= UNAVAILABLE[0].len() && UNAVAILABLE.iter().any(|mark| text.contains(mark))
}

pub(super) fn is_placeholder(text: &str) -> bool {
    UNAVAILABLE.contains(&text)
}

pub(super) fn left_out_of_update(field: &str) -> Invalid {
    let message =
        format!("the update leaves out a long part of the {field}; set REPLICA IDENTITY FULL");
    Invalid::new(Reason::NoName, message)
}

/// Whether a value is what the connector writes for a column that the database has not kept.
pub(super) fn is_filler(value: &Scalar<'_>) -> bool {
    value.text().bytes().all(|byte| matches!(byte, b'0' | b'-' | b'.'))
}

/// The members that say what changed. The others would fill a line by themselves.
pub(super) fn abridged<'a>(mut envelope: Object<'a>) -> Object<'a> {
    let members = ["op", "after", "before"].map(|name| Some((name.into(), envelope.take(name)?)));
    Object(members.into_iter().flatten().collect())
}

impl<'a> ChangeEvent<'a> {
    pub fn open(mut envelope: Object<'a>) -> Result<Self, Invalid> {
        let op = envelope.find("op")?.text().into_owned();
        let source = envelope.take("source").and_then(Value::into_object).unwrap_or_default();
        let mut image = |name| envelope.take(name).and_then(row);
        let refuse =
            |why: String| Invalid::new(Reason::Undecodable, format!("not a Debezium event: {why}"));
        let no_row = || refuse("it has no row in \"after\"".into());
        let operation = match &*op {
            "r" | "c" => Operation::Insert(image("after").ok_or_else(no_row)?),
            "u" => Operation::Update {
                after: image("after").ok_or_else(no_row)?,
                before: image("before").unwrap_or_default(),
            },
            "d" => Operation::Delete { before: image("before").unwrap_or_default() },
            "t" => Operation::Truncate,
            "m" => Operation::Message,
            "" => Err(refuse(
                "it has no op; for rows with no envelope, use --columns id=NAME".into(),
            ))?,
            op => Err(refuse(format!("its op is {}", Quoted(op))))?,
        };
        let about = |name| source.get(name).and_then(|value| value.at("").ok()).unwrap_or_default();
        let table = match about("table").is_empty() {
            true => TableId::UNKNOWN,
            false => {
                let path = ["name", "db", "schema", "table"].map(about);
                TableId::of(path.iter().map(Scalar::text))
            }
        };
        let is_snapshot = op == "r" && about("snapshot").text() != "incremental";
        let lsn = match is_snapshot {
            true => about("lsn").text().parse().ok(),
            // The change's own place may lie before a snapshot that its transaction outlasted.
            false => previous_commit(&about("sequence").text()),
        };
        Ok(Self { operation, table, lsn, is_snapshot })
    }
}

/// The first number of a `sequence` like `["100","120"]`.
fn previous_commit(sequence: &str) -> Option<u64> {
    sequence.strip_prefix("[\"")?.split('"').next()?.parse().ok()
}

/// MongoDB's connector writes a document as Extended JSON inside a string.
fn row(image: Value<'_>) -> Option<Object<'_>> {
    let document = match image.at("").ok()? {
        Scalar::Text(text) => super::mongodb::document(json::object(&text).ok()?),
        _ => None,
    };
    document.or_else(|| image.into_object())
}
