//! MongoDB's Extended JSON, which writes a date or a long number as an object with one member.

use crate::event::json;
use crate::event::value::{Counts, Object, Scalar, Value};

/// The document with plain values, none of which borrows from its text.
pub(super) fn document(members: Object<'_>) -> Option<Object<'static>> {
    let members = members.0.into_iter().map(|(key, value)| match value {
        Value::Json(text) => Some((key.into_owned().into(), plain(text)?)),
        _ => None,
    });
    members.collect::<Option<_>>().map(Object)
}

fn plain(text: &str) -> Option<Value<'static>> {
    if text.starts_with('[') {
        let items = json::items(text).ok()?.into_iter().map(plain);
        return items.collect::<Option<_>>().map(Value::List);
    }
    if !text.starts_with('{') {
        return Some(Value::Scalar(json::at(text, "").ok()?.into_owned()));
    }
    let object = document(json::members(text).ok()?)?;
    let [(kind, Value::Scalar(inner))] = &object.0[..] else { return Some(Value::Object(object)) };
    let inner = inner.text().into_owned();
    Some(Value::Scalar(match &**kind {
        "$date" => {
            inner.parse().map_or_else(|_| Scalar::Zoned(inner.into()), |ms| Counts::MS.of(ms))
        }
        "$numberInt" | "$numberLong" | "$numberDouble" | "$numberDecimal" => {
            Scalar::Number(inner.into())
        }
        "$oid" | "$uuid" => Scalar::Text(inner.into()),
        _ => return Some(Value::Object(object)),
    }))
}
