//! Events as JSON objects.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::fields::{self, Field, PerField};
use super::number::without_zero_fraction;
use super::{Clock, Draft, Invalid, Reason};

const MAX_NESTING: usize = 32;

/// The members of an object, with the values not yet read.
pub(super) struct Object<'a>(Vec<(Text<'a>, &'a RawValue)>);

/// A string that is borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Object<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Invalid> {
        if is_too_deep(text.as_bytes()) {
            return Err(undecodable(format_args!("it nests more than {MAX_NESTING} levels deep")));
        }
        serde_json::from_str(text).map_err(undecodable)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(key, _)| &*key.0)
    }

    /// Where the fields of the protobuf message are, under exactly their own names.
    pub fn own_places(&self) -> Result<PerField<usize>, Invalid> {
        let mut places = PerField::default();
        for (place, key) in self.keys().enumerate() {
            let field = Field::ALL
                .into_iter()
                .find(|&field| field.name() == key && field != Field::Duration);
            if field.is_some_and(|field| places[field as usize].replace(place).is_some()) {
                return Err(undecodable(format_args!("it has the {key} twice")));
            }
        }
        Ok(places)
    }

    pub fn draft(
        &self,
        places: PerField<usize>,
        clock: &Clock,
        directed: bool,
    ) -> Result<Draft, Invalid> {
        let mut values = PerField::default();
        for field in Field::ALL {
            let Some(raw) = places[field as usize].map(|place| self.0[place].1.get()) else {
                continue;
            };
            values[field as usize] = match raw.as_bytes()[0] {
                b'n' => None,
                b'"' => Some(serde_json::from_str::<Text<'_>>(raw).map_err(undecodable)?.0),
                b'-' | b'0'..=b'9' => Some(without_zero_fraction(raw).into()),
                b't' | b'f' if field == Field::Directed => Some(raw.into()),
                _ => {
                    return Err(undecodable(format_args!(
                        "the {} is neither a string nor a number",
                        field.name()
                    )));
                }
            };
        }
        fields::draft(&values, &Clock { trust_exponents: true, ..*clock }, directed)
    }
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
                let mut members = Vec::with_capacity(Field::ALL.len());
                while let Some(member) = map.next_entry()? {
                    members.push(member);
                }
                Ok(Object(members))
            }
        }

        deserializer.deserialize_map(Members)
    }
}

pub(super) fn encode(draft: &Draft) -> Vec<u8> {
    let mut object = serde_json::json!({
        "op": draft.op.name(),
        "source": draft.source.as_str(),
        "target": draft.target.as_str(),
        "departure": draft.departure,
        "arrival": draft.arrival,
        "directed": draft.directed,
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
