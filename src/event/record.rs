//! Events as the keys and values of Kafka records.

mod foreign;

use prost::Message;

use super::json::{self, Object};
use super::{Clock, Draft, Invalid, Op, Reason};
use crate::proto;

/// The limit for a record's value, and for a line of a file.
pub const MAX_RECORD_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Encoding {
    #[default]
    Protobuf,
    Json,
}

/// Reads protobuf or JSON, with or without Schema Registry framing.
pub fn decode(value: &[u8], clock: &Clock) -> Result<Draft, Invalid> {
    if value.len() > MAX_RECORD_BYTES {
        return Err(oversized());
    }
    // No protobuf message starts with a zero byte, since no field has the number 0.
    let (is_framed, body) = match value {
        [] => return Err(Invalid::new(Reason::Empty, "the value is null or empty")),
        [0, _, _, _, _, body @ ..] => (true, body),
        _ => (false, value),
    };
    if let Some(json) = as_json(body) {
        let object = Object::parse(str::from_utf8(json).map_err(json::undecodable)?)?;
        return object.draft(object.own_places()?, clock, false);
    }
    let body = if is_framed { skip_message_indexes(body) } else { Some(body) };
    let body = body.ok_or_else(|| {
        Invalid::new(Reason::Undecodable, "the Schema Registry framing is broken")
    })?;
    let event = proto::Event::decode(body).map_err(|error| {
        Invalid::new(Reason::Undecodable, format!("neither JSON nor protobuf: {error}"))
    })?;
    let op = Op::from_number(event.op)?;
    foreign::check(op, &event, body)?;
    Ok(Draft {
        op,
        source: event.source.as_str().into(),
        target: event.target.as_str().into(),
        departure: event.departure,
        arrival: event.arrival,
        until: event.until,
        directed: event.directed,
    })
}

pub fn encode(draft: &Draft, encoding: Encoding) -> Vec<u8> {
    match encoding {
        Encoding::Json => json::encode(draft),
        // With more than its time, it would be taken for another application's record.
        Encoding::Protobuf if draft.op == Op::Expire => proto::Event {
            op: proto::Op::Expire.into(),
            departure: draft.departure,
            ..proto::Event::default()
        }
        .encode_to_vec(),
        Encoding::Protobuf => proto::Event {
            op: draft.op as i32 + 1,
            source: draft.source.to_string(),
            target: draft.target.to_string(),
            departure: draft.departure,
            arrival: draft.arrival,
            until: draft.until,
            directed: draft.directed,
        }
        .encode_to_vec(),
    }
}

/// The unordered vertex pair, which keeps the events of one edge in one partition and so in order.
pub fn key(draft: &Draft) -> String {
    let (source, target) = (draft.source.as_str(), draft.target.as_str());
    match draft.op {
        Op::AddVertex | Op::RemoveVertex => source.to_owned(),
        _ => format!("{}|{}", source.min(target), source.max(target)),
    }
}

pub(super) fn oversized() -> Invalid {
    Invalid::new(
        Reason::OversizedRecord,
        format!("it is longer than the limit of {MAX_RECORD_BYTES} bytes"),
    )
}

fn as_json(body: &[u8]) -> Option<&[u8]> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let inside = body.trim_ascii_start().strip_prefix(b"{")?;
    // A space and a brace are also protobuf for "departure: 123", but no quote can follow that.
    (!body.starts_with(b" {") || inside.trim_ascii_start().starts_with(b"\"")).then_some(body)
}

/// Skips the list, of zigzag varints, that says which message of a schema follows.
fn skip_message_indexes(mut body: &[u8]) -> Option<&[u8]> {
    let count =
        prost::decode_length_delimiter(&mut body).ok().filter(|zigzag| zigzag % 2 == 0)? / 2;
    for _ in 0..count {
        prost::decode_length_delimiter(&mut body).ok()?;
    }
    Some(body)
}
