//! Events as the keys and values of Kafka records.

mod foreign;

use prost::Message;
use prost::encoding::{DecodeContext, decode_key, skip_field};

use super::fields::{self, Field, PerField};
use super::value::{Object, Scalar, Value};
use super::{Clock, Draft, Invalid, Name, Op, Reason, Seen, json, valid_name};
use crate::proto;

/// The limit for a record's value, and for a line of a file.
pub const MAX_RECORD_BYTES: usize = 64 * 1024;

const GRAPH_FIELD: u32 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    #[default]
    Protobuf,
    Json,
}

/// Reads protobuf or JSON, with or without Schema Registry framing. If there is a place for the name
/// of its graph, it has to have one.
pub fn decode(
    value: &[u8],
    clock: &Clock,
    seen: &mut Seen,
    graph: Option<&mut Name>,
) -> Result<Draft, Invalid> {
    if value.is_empty() {
        return Err(Invalid::new(Reason::Empty, "the value is null or empty"));
    } else if value.len() > MAX_RECORD_BYTES {
        return Err(oversized(MAX_RECORD_BYTES));
    }
    let (id, body) = unframed(value);
    if let Some(json) = as_json(body) {
        let object = json::object(str::from_utf8(json).map_err(json::undecodable)?)?;
        let draft = from_json(&object, clock, seen)?;
        if let Some(graph) = graph {
            *graph = fields::graph(&object.get("graph").map_or(Ok(Scalar::Null), |it| it.at(""))?)?;
        }
        return Ok(draft);
    }
    let (op, event) = from_protobuf(protobuf_body(body, id.is_some())?, graph.is_some())?;
    if let Some(graph) = graph {
        *graph = valid_name("graph", event.graph.as_str().into())?;
    }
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

/// Takes the fields of the protobuf message, under exactly their own names.
fn from_json(object: &Object<'_>, clock: &Clock, seen: &mut Seen) -> Result<Draft, Invalid> {
    let (mut values, mut has_duration) = (PerField::<Option<&Value<'_>>>::default(), false);
    for (key, value) in &object.0 {
        let field = match &**key {
            "op" => Field::Op,
            "source" => Field::Source,
            "target" => Field::Target,
            "departure" => Field::Departure,
            "arrival" => Field::Arrival,
            "directed" => Field::Directed,
            "until" => Field::Until,
            other => {
                has_duration |= other == "duration";
                continue;
            }
        };
        if values[field as usize].replace(value).is_some() && field != Field::Until {
            return Err(json::undecodable(format_args!("it has the {key} twice")));
        }
    }
    let value =
        |field: Field| values[field as usize].map_or(Ok(Scalar::Null), |value| value.at(""));
    let op = fields::op(&value(Field::Op)?)?.unwrap_or_default();
    let draft = fields::draft(op, value, clock, false, seen)?;
    seen.ignored_duration |= has_duration && draft.arrival.or(draft.until).is_none();
    Ok(draft)
}

fn from_protobuf(body: &[u8], has_graphs: bool) -> Result<(Op, proto::Event), Invalid> {
    let event = proto::Event::decode(body)
        .or_else(|error| without_graph(body).filter(|_| !has_graphs).ok_or(error));
    let mut event = event.map_err(|error| {
        Invalid::new(Reason::Undecodable, format!("neither JSON nor protobuf: {error}"))
    })?;
    if !has_graphs {
        event.graph.clear();
    }
    let op = Op::from_number(event.op)?;
    foreign::check(op, &event, body).map(|()| (op, event))
}

/// Where graphs have no names, a producer may have put anything under that field's number.
#[cold]
fn without_graph(mut body: &[u8]) -> Option<proto::Event> {
    let mut event = proto::Event::default();
    while !body.is_empty() {
        let (field, (number, wire_type)) = (body, decode_key(&mut body).ok()?);
        skip_field(wire_type, number, &mut body, DecodeContext::default()).ok()?;
        if number != GRAPH_FIELD {
            event.merge(&field[..field.len() - body.len()]).ok()?;
        }
    }
    Some(event)
}

/// The protobuf message as a row, for a mapping. What is unset is null, so that flags can fill it.
pub(super) fn as_row(body: &[u8], has_graphs: bool) -> Result<Value<'static>, Invalid> {
    let (op, event) = from_protobuf(body, has_graphs)?;
    let time = |time: Option<i64>| time.map(Scalar::Integer);
    let members = [
        ("op", (event.op != 0).then(|| Scalar::Text(op.name().into()))),
        ("source", Some(Scalar::Text(event.source.into()))),
        ("target", Some(Scalar::Text(event.target.into()))),
        ("departure", time(event.departure)),
        ("arrival", time(event.arrival)),
        ("until", time(event.until)),
        ("directed", event.directed.then_some(Scalar::Bool(true))),
    ];
    let graph = has_graphs.then(|| ("graph", Some(Scalar::Text(event.graph.into()))));
    let members = members
        .into_iter()
        .chain(graph)
        .map(|(key, value)| (key.into(), Value::Scalar(value.unwrap_or_default())));
    Ok(Value::Object(Object(members.collect())))
}

/// `graph` may be empty.
pub fn encode(graph: &str, draft: &Draft, encoding: Encoding) -> Vec<u8> {
    match encoding {
        Encoding::Json => json::encode(graph, draft),
        // With more than its time, it would be taken for another application's record.
        Encoding::Protobuf if draft.op == Op::Expire => proto::Event {
            op: proto::Op::Expire.into(),
            departure: draft.departure,
            graph: graph.to_owned(),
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
            graph: graph.to_owned(),
        }
        .encode_to_vec(),
    }
}

/// The graph's name, or else the unordered vertex pair. That keeps the events of one edge in one
/// partition, and so in order.
pub fn key(graph: &str, draft: &Draft) -> String {
    let (source, target) = (draft.source.as_str(), draft.target.as_str());
    match draft.op {
        _ if !graph.is_empty() => graph.to_owned(),
        Op::AddVertex | Op::RemoveVertex => source.to_owned(),
        _ => format!("{}|{}", source.min(target), source.max(target)),
    }
}

pub(super) fn oversized(limit: usize) -> Invalid {
    Invalid::new(Reason::OversizedRecord, format!("it is longer than the limit of {limit} bytes"))
}

/// Splits off the ID in Schema Registry framing.
pub(super) fn unframed(value: &[u8]) -> (Option<u32>, &[u8]) {
    // No protobuf message starts with a zero byte, since no field has the number 0.
    match *value {
        [0, a, b, c, d, ..] => (Some(u32::from_be_bytes([a, b, c, d])), &value[5..]),
        _ => (None, value),
    }
}

pub(super) fn protobuf_body(body: &[u8], is_framed: bool) -> Result<&[u8], Invalid> {
    let body = if is_framed { skip_message_indexes(body) } else { Some(body) };
    body.ok_or_else(|| Invalid::new(Reason::Undecodable, "the Schema Registry framing is broken"))
}

pub(super) fn as_json(body: &[u8]) -> Option<&[u8]> {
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
