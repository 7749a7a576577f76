//! The records of a topic as changes: in the project's own form, or through a mapping.

use std::sync::Arc;

use super::mapping::{DEBEZIUM_HEADERS, Setting, Sighting, switch};
use super::protobuf::Message;
use super::record::unframed;
use super::value::{Scalar, Value};
use super::{
    Change, Draft, Headers, Invalid, Mapper, Mapping, Meta, Name, Reason, avro, json, record,
};

/// The limit for a record that is mapped, and for an element of a JSON document. Kafka's own is
/// 1 MiB unless it is raised.
pub const MAX_ROW_BYTES: usize = 4 << 20;

/// How to read a topic.
#[derive(Clone, Default)]
pub struct TopicFormat {
    pub mapping: Mapping,
    pub registry: Option<Arc<dyn Registry>>,
    pub message: Option<Message>,
}

pub trait Registry: Send + Sync {
    fn schema(&self, id: u32) -> Result<Arc<Schema>, Away>;
}

/// What a registry says of an ID.
pub enum Schema {
    Avro(Box<avro::Schema>),
    /// JSON or protobuf, for which the registry's schema is not needed.
    Other,
    Unusable(Invalid),
}

/// The registry gives no answer for now, so the record is neither good nor bad.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Away(pub String);

/// A Kafka record.
#[derive(Clone, Copy, Default)]
pub struct Record<'a> {
    pub key: Option<&'a [u8]>,
    pub value: &'a [u8],
    pub timestamp_ms: Option<i64>,
    pub headers: Option<&'a dyn Headers>,
}

/// A copy of a record, with those of its headers that may be read.
#[derive(Default)]
pub struct OwnedRecord {
    key: Option<Vec<u8>>,
    value: Vec<u8>,
    timestamp_ms: Option<i64>,
    headers: Vec<(String, Vec<u8>)>,
}

pub struct Decoder {
    pub mapper: Mapper,
    /// While this is set, it holds the last record.
    pub last: Option<OwnedRecord>,
    format: TopicFormat,
    is_mapped: bool,
    needs_key: bool,
}

impl TopicFormat {
    /// The flags behind it, which must not change under a checkpoint.
    pub fn settings(&self) -> impl Iterator<Item = Setting> + use<> {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self { mapping, registry, message } = self;
        mapping.settings().chain([
            // It may move, so its address is not kept.
            ("schema-registry", switch(registry.is_some())),
            (
                "message",
                message.as_ref().map(|message| message.signature.clone()).unwrap_or_default(),
            ),
        ])
    }
}

impl OwnedRecord {
    #[cold]
    pub fn new(record: Record<'_>, mapping: &Mapping) -> Self {
        let header = |name: &str| Some((name.to_owned(), record.headers?.last(name)?.to_vec()));
        Self {
            key: record.key.map(<[u8]>::to_vec),
            value: record.value.to_vec(),
            timestamp_ms: record.timestamp_ms,
            headers: mapping.headers().chain(DEBEZIUM_HEADERS).filter_map(header).collect(),
        }
    }

    pub fn borrowed(&self) -> Record<'_> {
        let Self { key, value, timestamp_ms, .. } = self;
        Record { key: key.as_deref(), value, timestamp_ms: *timestamp_ms, headers: Some(self) }
    }
}

impl Headers for OwnedRecord {
    fn last(&self, name: &str) -> Option<&[u8]> {
        self.headers.iter().find(|header| header.0 == name).map(|(_, value)| &**value)
    }
}

impl<'a> Record<'a> {
    fn meta(self, key: Option<&'a Key<'a>>) -> Meta<'a> {
        Meta {
            key: key.map(|(key, _)| key),
            key_schema: key.and_then(|&(_, schema)| schema),
            timestamp_ms: self.timestamp_ms,
            headers: self.headers,
        }
    }
}

impl Decoder {
    pub fn new(format: TopicFormat) -> Self {
        let TopicFormat { mapping, registry, message } = &format;
        Self {
            mapper: Mapper::for_topic(mapping.clone()),
            is_mapped: mapping.flags().next().is_some() || registry.is_some() || message.is_some(),
            needs_key: mapping.needs_key(),
            last: None,
            format,
        }
    }

    #[inline]
    pub fn decode(&mut self, record: Record<'_>) -> Result<Change, Away> {
        if let Some(last) = &mut self.last {
            *last = OwnedRecord::new(record, &self.format.mapping);
        }
        if self.is_mapped {
            return self.mapped(record);
        }
        let mapper = &mut self.mapper;
        let Mapping { clock, has_graphs, .. } = &self.format.mapping;
        let mut graph = has_graphs.then(Name::default);
        let draft = record::decode(record.value, clock, &mut mapper.seen, graph.as_mut());
        if mapper.echo.is_some() || mapper.wants_advice() {
            self.look_at(record, &draft);
        }
        let change = self.mapper.drafted(draft);
        Ok(Change { graph: graph.filter(|_| change.event().is_some()), ..change })
    }

    /// Shows a record that has no mapping, and if it is bad, finds one that would fit.
    #[cold]
    fn look_at(&mut self, record: Record<'_>, draft: &Result<Draft, Invalid>) {
        let (body, mapper) = (unframed(record.value).1, &mut self.mapper);
        let text = record::as_json(body).and_then(|json| str::from_utf8(json).ok());
        mapper.show(text.map_or_else(|| record.value.escape_ascii().to_string(), str::to_owned));
        if let Some(Ok(object)) = text.filter(|_| mapper.echo.is_some()).map(json::object) {
            mapper.show_payload(object);
        }
        let is_good = draft.clone().and_then(|draft| draft.validate(0)).is_ok();
        if is_good || record.value.is_empty() || !mapper.wants_advice() {
            return;
        }
        let key = record.key.filter(|key| !key.is_empty()).map(|key| read_key(key, None));
        let meta = record.meta(key.as_ref());
        mapper.advice = match text.map(json::object) {
            Some(object) => object.ok().and_then(|object| mapper.advise_on_object(object, meta)),
            None => advice_on_bytes(record.value, &self.format),
        };
    }

    fn mapped(&mut self, record: Record<'_>) -> Result<Change, Away> {
        let is_keyed = self.format.mapping.is_keyed();
        let is_needed = self.needs_key || is_keyed && record.value.is_empty();
        let is_read = is_needed || is_keyed || self.mapper.wants_advice();
        let key = record.key.filter(|key| is_read && !key.is_empty());
        // A key that only helps is not worth waiting for the registry.
        let needed = key.filter(|_| is_needed);
        let key_schema = needed.map(|key| self.schema_of(key)).transpose()?.flatten();
        let schema = self.schema_of(record.value)?;
        let key = key.map(|key| read_key(key, key_schema.as_deref()));
        let meta = record.meta(key.as_ref());
        Ok(match self.read(record.value, schema.as_deref()) {
            Ok(value) => {
                self.mapper.show(&value);
                self.mapper.value(value, meta)
            }
            Err(invalid) => {
                self.mapper.show(record.value.escape_ascii());
                if self.mapper.wants_advice() {
                    self.mapper.advice = advice_on_bytes(record.value, &self.format);
                }
                self.mapper.unreadable(invalid, meta)
            }
        })
    }

    /// What the record shows of a table, if it is a new version of one's row.
    pub(super) fn sight(&mut self, record: Record<'_>) -> Option<Sighting> {
        let schema = self.schema_of(record.value).ok()?;
        let row = self.read(record.value, schema.as_deref()).ok()?.into_object()?;
        let key = record.key.filter(|key| !key.is_empty());
        let key_schema = key.and_then(|key| self.schema_of(key).ok()?);
        let key = key.map(|key| read_key(key, key_schema.as_deref()));
        self.mapper.sight(row, record.meta(key.as_ref()))
    }

    fn schema_of(&self, bytes: &[u8]) -> Result<Option<Arc<Schema>>, Away> {
        let registry = self.format.registry.as_ref();
        registry.zip(unframed(bytes).0).map(|(registry, id)| registry.schema(id)).transpose()
    }

    fn read<'a>(&self, bytes: &'a [u8], schema: Option<&'a Schema>) -> Result<Value<'a>, Invalid> {
        if bytes.len() > MAX_ROW_BYTES {
            return Err(record::oversized(MAX_ROW_BYTES));
        }
        let (id, body) = unframed(bytes);
        match (schema, &self.format.message, record::as_json(body)) {
            _ if matches!(bytes, b"" | b"null") => Ok(Value::Scalar(Scalar::Null)),
            (Some(Schema::Unusable(invalid)), ..) => Err(invalid.clone()),
            (Some(Schema::Avro(schema)), ..) => read_avro(schema, body),
            (_, Some(message), _) => message.read(record::protobuf_body(body, id.is_some())?),
            (_, None, Some(json)) => {
                json::object(str::from_utf8(json).map_err(json::undecodable)?).map(Value::Object)
            }
            (_, None, None) => record::as_row(
                record::protobuf_body(body, id.is_some())?,
                self.format.mapping.has_graphs,
            ),
        }
    }
}

fn read_avro<'a>(schema: &'a avro::Schema, mut body: &'a [u8]) -> Result<Value<'a>, Invalid> {
    let value = schema.read(&mut body)?;
    let longer = || Invalid::new(Reason::Undecodable, "it is longer than its Avro schema allows");
    body.is_empty().then_some(value).ok_or_else(longer)
}

/// A key, and the schema in Connect's wrapper if it had one.
type Key<'a> = (Value<'a>, Option<&'a str>);

/// A key is Avro, JSON, or else just its bytes.
fn read_key<'a>(bytes: &'a [u8], schema: Option<&'a Schema>) -> Key<'a> {
    let body = unframed(bytes).1;
    let text = str::from_utf8(body).ok();
    let value = match (schema, text) {
        (Some(Schema::Avro(schema)), _) => read_avro(schema, body).ok().map(|key| (key, None)),
        (_, Some(text)) if text.starts_with('{') => {
            json::object(text).ok().map(Mapper::unwrapped_key)
        }
        (_, Some(text)) if text.starts_with('"') => serde_json::from_str(text)
            .ok()
            .map(|text: String| (Value::Scalar(Scalar::Text(text.into())), None)),
        _ => None,
    };
    value.unwrap_or((Value::Scalar(Scalar::of_bytes(bytes)), None))
}

fn advice_on_bytes(bytes: &[u8], format: &TopicFormat) -> Option<String> {
    let (id, body) = unframed(bytes);
    let is_text = str::from_utf8(body)
        .is_ok_and(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace()));
    let flags = match (id, &format.registry, &format.message) {
        (Some(_), None, None) if record::as_json(body).is_none() => "--schema-registry URL",
        (_, _, None) if !is_text => "--proto FILE --message NAME",
        _ => return None,
    };
    Some(flags.to_owned())
}
