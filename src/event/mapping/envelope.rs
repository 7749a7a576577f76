//! What Kafka Connect and Debezium put around a row.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;

use crate::event::json::{self, MAX_NESTING};
use crate::event::value::{Counts, Object, Scalar, Value};
use crate::event::{Invalid, Quoted, Reason};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    Debezium,
}

/// What a change event says.
pub(super) enum Letter<'a> {
    Row(Object<'a>),
    /// With as much of the row as the database has kept.
    Delete(Object<'a>),
    Truncate,
    Message,
}

pub(super) fn is_debezium(object: &Object<'_>) -> bool {
    object.get("op").is_some() && (object.get("after").is_some() || object.get("before").is_some())
}

pub(super) fn open(mut envelope: Object<'_>) -> Result<Letter<'_>, Invalid> {
    let op = envelope.find("op")?.text().into_owned();
    let mut image = |name| envelope.take(name).and_then(Value::into_object);
    let refuse =
        |why: String| Invalid::new(Reason::Undecodable, format!("not a Debezium event: {why}"));
    match &*op {
        "r" | "c" | "u" => image("after")
            .map(Letter::Row)
            .ok_or_else(|| refuse("it has no row in \"after\"".into())),
        "d" => Ok(Letter::Delete(image("before").unwrap_or_default())),
        "t" => Ok(Letter::Truncate),
        "m" => Ok(Letter::Message),
        "" => Err(refuse("it has no op; for rows with no envelope, use --columns id=NAME".into())),
        op => Err(refuse(format!("its op is {}", Quoted(op)))),
    }
}

/// Takes off Connect's `schema` and `payload`, and gives times and decimals the types that the
/// schema names.
#[derive(Default)]
pub(super) struct Unwrapper {
    /// The last schema, as it was written and as it was read.
    last: (String, Schema),
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Schema {
    field: String,
    name: Option<String>,
    fields: Vec<Schema>,
    parameters: serde_json::Value,
}

impl Unwrapper {
    pub fn is_wrapped(object: &Object<'_>) -> bool {
        object.0.len() == 2 && object.get("schema").is_some() && object.get("payload").is_some()
    }

    pub fn payload<'a>(&mut self, mut wrapper: Object<'a>) -> Value<'a> {
        let mut payload = wrapper.take("payload").unwrap_or(Value::Scalar(Scalar::Null));
        if let Some(&Value::Json(schema)) = wrapper.get("schema") {
            if self.last.0 != schema {
                self.last = (schema.to_owned(), serde_json::from_str(schema).unwrap_or_default());
            }
            self.last.1.apply(&mut payload, MAX_NESTING);
        }
        payload
    }
}

impl Schema {
    fn apply(&self, value: &mut Value<'_>, depth: usize) {
        let Value::Json(text) = *value else { return };
        if let Some(typed) = self.name.as_deref().and_then(|name| self.typed(name, text)) {
            *value = Value::Scalar(typed);
        } else if depth > 0
            && text.starts_with('{')
            && self.fields.iter().any(|field| field.name.is_some() || !field.fields.is_empty())
            && let Ok(mut object) = json::members(text)
        {
            for (key, member) in &mut object.0 {
                let field = self.fields.iter().find(|field| field.field == **key);
                field.inspect(|field| field.apply(member, depth - 1));
            }
            *value = Value::Object(object);
        }
    }

    fn typed(&self, name: &str, json: &str) -> Option<Scalar<'static>> {
        if name != "org.apache.kafka.connect.data.Decimal" {
            return Some(Counts::named(name)?.of(json.parse().ok()?));
        }
        let digits = BASE64_STANDARD.decode(json.strip_prefix('"')?.strip_suffix('"')?).ok()?;
        Some(Scalar::of_decimal_bytes(&digits, self.parameters["scale"].as_str()?.parse().ok()?))
    }
}
