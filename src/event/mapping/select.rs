//! Takes a field's value from a row, or from the record around it.

use super::plan::Part;
use crate::event::Invalid;
use crate::event::value::{Cells, Counts, Object, Scalar, Value};

/// What a Kafka record has besides its value.
#[derive(Clone, Copy, Default)]
pub struct Meta<'a> {
    pub key: Option<&'a Value<'a>>,
    /// The schema in Connect's wrapper around the key.
    pub key_schema: Option<&'a str>,
    pub timestamp_ms: Option<i64>,
    pub headers: Option<&'a dyn Headers>,
}

impl<'a> Meta<'a> {
    pub(super) fn key_columns(self) -> Option<&'a Object<'a>> {
        match self.key? {
            Value::Object(columns) => Some(columns),
            _ => None,
        }
    }
}

pub trait Headers {
    /// The value of the last header with this name.
    fn last(&self, name: &str) -> Option<&[u8]>;
}

/// The value of these parts, with `glue` between them. If any has none, the whole has none.
#[inline]
pub(super) fn select<'a>(
    parts: &[Part],
    glue: &str,
    cells: &'a impl Cells,
    meta: Meta<'a>,
) -> Result<Scalar<'a>, Invalid> {
    match parts {
        [] => Ok(Scalar::Null),
        [part] => value_of(part, glue, cells, meta),
        parts => join(parts.iter().map(|part| value_of(part, glue, cells, meta)), glue),
    }
}

#[inline]
pub(super) fn value_of<'a>(
    part: &Part,
    glue: &str,
    cells: &'a impl Cells,
    meta: Meta<'a>,
) -> Result<Scalar<'a>, Invalid> {
    Ok(match (part, meta.key) {
        (Part::Column { place, path }, _) => cells.at(*place, path)?,
        (Part::Timestamp, _) => meta.timestamp_ms.map(|ms| Counts::MS.of(ms)).unwrap_or_default(),
        (Part::Header(name), _) => meta
            .headers
            .and_then(|headers| headers.last(name))
            .map(Scalar::of_bytes)
            .unwrap_or_default(),
        (Part::Key { .. }, None) => Scalar::Null,
        (Part::Key { path }, Some(key)) => match key.at(path)? {
            // A key of several columns is their values, whatever schema and format it is in.
            Scalar::Nested if path.is_empty() => {
                let columns: Result<Vec<_>, _> =
                    key.paths().iter().map(|path| key.at(path)).collect();
                match columns? {
                    columns if columns.contains(&Scalar::Nested) => {
                        Scalar::Text(key.to_string().into())
                    }
                    columns => {
                        let names: Vec<_> = columns.iter().map(Scalar::name).collect();
                        Scalar::Text(names.join(glue).into())
                    }
                }
            }
            value => value,
        },
    })
}

fn join<'a>(
    values: impl Iterator<Item = Result<Scalar<'a>, Invalid>>,
    glue: &str,
) -> Result<Scalar<'a>, Invalid> {
    let mut joined = String::new();
    for value in values {
        match value? {
            Scalar::Nested => return Ok(Scalar::Nested),
            value if value.is_empty() => return Ok(Scalar::Null),
            value => joined.extend([if joined.is_empty() { "" } else { glue }, &value.name()]),
        }
    }
    Ok(Scalar::Text(joined.into()))
}
