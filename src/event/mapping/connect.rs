//! Kafka Connect's JSON wrapper, and the types that its schema gives to values.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;

use crate::event::json::{self, MAX_NESTING};
use crate::event::value::{Counts, Object, Scalar, VARIABLE_DECIMAL, Value, ZONED};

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

/// The columns of a key, with the types that they have in the row.
pub(super) fn typed<'a>(mut key: Object<'a>, schema: Option<&str>) -> Object<'a> {
    if let Some(Ok(schema)) = schema.map(serde_json::from_str::<Schema>) {
        schema.apply_to_members(&mut key, MAX_NESTING);
    }
    key
}

/// Whether this may be a decimal as Connect writes it, which cannot be read without its schema.
pub(super) fn may_be_decimal(text: &str) -> bool {
    BASE64_STANDARD.decode(text).is_ok_and(|digits| (1..=16).contains(&digits.len()))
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
            self.apply_to_members(&mut object, depth - 1);
            *value = Value::Object(object);
        }
    }

    fn apply_to_members(&self, object: &mut Object<'_>, depth: usize) {
        for (key, member) in &mut object.0 {
            let field = self.fields.iter().find(|field| field.field == **key);
            field.inspect(|field| field.apply(member, depth));
        }
    }

    fn typed<'a>(&self, name: &str, json: &'a str) -> Option<Scalar<'a>> {
        let text = |path| match json::at(json, path) {
            Ok(Scalar::Text(text)) => Some(text),
            _ => None,
        };
        let (digits, scale) = match name {
            ZONED => return text("").map(Scalar::Zoned),
            "org.apache.kafka.connect.data.Decimal" => {
                (text("")?, self.parameters["scale"].as_str()?.parse().ok()?)
            }
            VARIABLE_DECIMAL => {
                (text("value")?, json::at(json, "scale").ok()?.text().parse().ok()?)
            }
            name => return Some(Counts::named(name)?.of(json.parse().ok()?)),
        };
        Some(Scalar::of_decimal_bytes(&BASE64_STANDARD.decode(&*digits).ok()?, scale))
    }
}
