//! JSON objects, read no further than their fields ask for.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::value::{self, Object, Scalar, Value};
use super::{Draft, Invalid, Reason};

pub(super) const MAX_NESTING: usize = 32;

/// A string that is borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

pub(super) fn object(text: &str) -> Result<Object<'_>, Invalid> {
    if is_too_deep(text.as_bytes()) {
        return Err(undecodable(format_args!("it nests more than {MAX_NESTING} levels deep")));
    }
    members(text)
}

/// The same for a part of an object, whose depth has been checked.
pub(super) fn members(text: &str) -> Result<Object<'_>, Invalid> {
    serde_json::from_str(text).map_err(undecodable)
}

/// The items of a list, whose depth has been checked.
pub(super) fn items(text: &str) -> Result<Vec<&str>, Invalid> {
    let items: Vec<&RawValue> = serde_json::from_str(text).map_err(undecodable)?;
    Ok(items.into_iter().map(RawValue::get).collect())
}

/// What `path` leads to in valid JSON.
#[inline]
pub(super) fn at<'a>(json: &'a str, path: &str) -> Result<Scalar<'a>, Invalid> {
    if !path.is_empty() {
        return inside(json, path);
    }
    Ok(match json.as_bytes() {
        [b'"', text @ .., b'"'] if !text.contains(&b'\\') => {
            Scalar::Text(json[1..json.len() - 1].into())
        }
        [b'"', ..] => Scalar::Text(serde_json::from_str::<Text<'_>>(json).map_err(undecodable)?.0),
        [b'-' | b'0'..=b'9', ..] => Scalar::Number(json.into()),
        b"null" => Scalar::Null,
        b"true" | b"false" => Scalar::Bool(json == "true"),
        _ => Scalar::Nested,
    })
}

fn inside<'a>(json: &'a str, path: &str) -> Result<Scalar<'a>, Invalid> {
    if json.starts_with('{') {
        let object = members(json)?;
        if let Some((place, rest)) = value::step(object.keys(), path)
            && let Value::Json(member) = object.0[place].1
        {
            return at(member, rest);
        }
    } else if json.starts_with('[')
        && let Some((&item, rest)) = value::index(path, &items(json)?)
    {
        return at(item, rest);
    }
    Ok(Scalar::Null)
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;

        impl<'de> Visitor<'de> for Members {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some((Text(key), value)) = map.next_entry::<_, &RawValue>()? {
                    members.push((key, Value::Json(value.get())));
                }
                Ok(Object(members))
            }
        }

        deserializer.deserialize_map(Members)
    }
}

pub(super) fn encode(graph: &str, draft: &Draft) -> Vec<u8> {
    let mut object = serde_json::json!({
        "op": draft.op.name(),
        "source": draft.source.as_str(),
        "target": draft.target.as_str(),
        "departure": draft.departure,
        "arrival": draft.arrival,
        "until": draft.until,
        "directed": draft.directed,
        "graph": graph,
    });
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null() && value != "");
    }
    object.to_string().into_bytes()
}

fn is_too_deep(json: &[u8]) -> bool {
    if memchr::memchr2_iter(b'{', b'[', json).nth(MAX_NESTING).is_none() {
        return false;
    }
    let (mut depth, mut in_string, mut bytes) = (0_usize, false, json.iter());
    while let Some(byte) = bytes.next().filter(|_| depth <= MAX_NESTING) {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => _ = bytes.next(),
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    depth > MAX_NESTING
}

pub(super) fn undecodable(cause: impl fmt::Display) -> Invalid {
    // The parser's own message may quote its input.
    let cause: String = cause.to_string().chars().take(200).collect();
    // It counts lines within the object, and a file's message has the line already.
    let cause = cause.replace(" at line 1 column ", " at column ");
    Invalid::new(Reason::Undecodable, format!("not a JSON event: {cause}"))
}
