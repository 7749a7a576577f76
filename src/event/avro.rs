//! Avro data, read by the schema that it was written with.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;
use std::io::BufRead;

use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, IgnoredAny, MapAccess, SeqAccess,
};
use serde::de::{VariantAccess, Visitor};
use serde_avro_fast::de::read::SliceRead;
use serde_avro_fast::de::{DeserializerConfig, DeserializerState};
use serde_avro_fast::schema::{RegularType, SchemaKey, SchemaMut};
use serde_json::Value as Json;

use super::value::{self, Counts, MAX_VALUES, Object, Scalar, VARIABLE_DECIMAL, Value, ZONED};
use super::{Invalid, Quoted, Reason};

pub const MAX_SCHEMA_BYTES: usize = 4 << 20;
/// An optional value counts as two levels.
const MAX_NESTING: usize = 64;

pub struct Schema {
    frozen: serde_avro_fast::Schema,
    graph: SchemaMut,
    /// For each node of the graph.
    counts: Vec<Option<Counts>>,
}

impl Schema {
    /// The last of `texts` is the schema, and those before it define names that it uses.
    pub fn parse(texts: &[String]) -> Result<Self, Invalid> {
        let bad = |cause: &dyn fmt::Display| undecodable("the Avro schema is not valid", cause);
        let parsed: Result<_, _> = texts.iter().map(|text| serde_json::from_str(text)).collect();
        // A union of them all has every name defined before its use.
        let mut all = Json::Array(parsed.map_err(|error| bad(&error))?);
        if prepare(&mut all, &mut HashMap::new()) > MAX_VALUES {
            return Err(bad(&format_args!("it has more than {MAX_VALUES} fields")));
        }
        let root = if texts.len() == 1 { &all[0] } else { &all };
        let mut graph: SchemaMut = root.to_string().parse().map_err(|error| bad(&error))?;
        if let (RegularType::Union(all), 2..) = (&graph.root().type_, texts.len()) {
            let last = graph[all.variants[texts.len() - 1]].clone();
            graph.nodes_mut()[0] = last;
        }
        let logical = graph.nodes().iter().map(|node| node.logical_type.as_ref());
        let counts = logical.map(|logical| Counts::named(logical?.as_str())).collect();
        Ok(Self { frozen: graph.clone().freeze().map_err(|error| bad(&error))?, graph, counts })
    }

    /// Reads one datum off the front of `bytes`.
    pub fn read<'a>(&'a self, bytes: &mut &'a [u8]) -> Result<Value<'a>, Invalid> {
        let mut config = DeserializerConfig::new(&self.frozen);
        (config.max_seq_size, config.allowed_depth) = (MAX_VALUES, MAX_NESTING);
        let mut state = DeserializerState::with_config(SliceRead::new(bytes), config);
        let seed =
            Seed { schema: self, key: Some(SchemaKey::root()), left: &Cell::new(MAX_VALUES) };
        let value = seed.deserialize(state.deserializer());
        let rest = state.fill_buf().map_or(0, <[u8]>::len);
        *bytes = &bytes[bytes.len() - rest..];
        value.map_err(|error| undecodable("it does not fit its Avro schema", &error))
    }
}

/// Turns the names that Kafka Connect gives its times into logical types, and returns how many
/// values the schema stands for.
fn prepare(schema: &mut Json, sizes: &mut HashMap<String, usize>) -> usize {
    let short = |name: &str| name.rsplit('.').next().unwrap_or(name).to_owned();
    match schema {
        Json::String(name) => sizes.get(&short(name)).copied().unwrap_or(1),
        Json::Array(items) => {
            items.iter_mut().fold(0, |sum, item| prepare(item, sizes).saturating_add(sum))
        }
        Json::Object(members) => {
            let is_time = |name: &&Json| {
                name.as_str().is_some_and(|name| name == ZONED || Counts::named(name).is_some())
            };
            if let Some(name) = members.get("connect.name").filter(is_time).cloned() {
                members.entry("logicalType").or_insert(name);
            }
            let inner = members
                .iter_mut()
                .filter(|(key, _)| ["type", "fields", "items", "values"].contains(&&***key));
            let size = inner.fold(0, |sum, (_, inner)| prepare(inner, sizes).saturating_add(sum));
            if let (Some(Json::String(name)), true) =
                (members.get("name"), members.contains_key("fields"))
            {
                sizes.insert(short(name), size);
            }
            size
        }
        _ => 0,
    }
}

fn undecodable(what: &str, cause: &dyn fmt::Display) -> Invalid {
    Invalid::new(Reason::Undecodable, format!("{what}: {}", Quoted(&cause.to_string())))
}

/// Follows the decoder through the schema, to know the names and the units of what it yields.
#[derive(Clone, Copy)]
struct Seed<'a, 'b> {
    schema: &'a Schema,
    key: Option<SchemaKey>,
    left: &'b Cell<usize>,
}

impl<'a> Seed<'a, '_> {
    /// The node, or for a union its variants.
    fn choices(&self) -> impl Iterator<Item = (SchemaKey, &'a RegularType)> {
        let graph = &self.schema.graph;
        let keys = match self.key.map(|key| &graph[key].type_) {
            Some(RegularType::Union(union)) => &union.variants[..],
            _ => self.key.as_slice(),
        };
        keys.iter().map(move |&key| (key, &graph[key].type_))
    }

    fn at(self, key: Option<SchemaKey>) -> Self {
        Self { key, ..self }
    }

    fn integer(self, number: i64, is_it: fn(&RegularType) -> bool) -> Value<'a> {
        let key = self.choices().find(|(_, kind)| is_it(kind));
        let counts = key.and_then(|(key, _)| self.schema.counts[key.idx()]);
        Value::Scalar(counts.map_or(Scalar::Integer(number), |counts| counts.of(number)))
    }
}

fn has_members(kind: &RegularType) -> bool {
    matches!(kind, RegularType::Record(_) | RegularType::Map(_))
}

impl<'a> DeserializeSeed<'a> for Seed<'a, '_> {
    type Value = Value<'a>;

    fn deserialize<D: Deserializer<'a>>(self, datum: D) -> Result<Value<'a>, D::Error> {
        let too_many = || de::Error::custom(format_args!("it has more than {MAX_VALUES} values"));
        self.left.set(self.left.get().checked_sub(1).ok_or_else(too_many)?);
        // Only by its name can one record of a union be told from another.
        match self.choices().filter(|(_, kind)| has_members(kind)).nth(1) {
            Some(_) => datum.deserialize_enum("", &[], self),
            None => datum.deserialize_any(self),
        }
    }
}

impl<'a> Visitor<'a> for Seed<'a, '_> {
    type Value = Value<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Value<'a>, E> {
        Ok(Value::Scalar(Scalar::Null))
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Value<'a>, E> {
        Ok(Value::Scalar(Scalar::Bool(truth)))
    }

    fn visit_i32<E>(self, number: i32) -> Result<Value<'a>, E> {
        Ok(self.integer(number.into(), |kind| matches!(kind, RegularType::Int)))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value<'a>, E> {
        Ok(self.integer(number, |kind| matches!(kind, RegularType::Long)))
    }

    fn visit_u32<E>(self, number: u32) -> Result<Value<'a>, E> {
        Ok(Value::Scalar(Scalar::Integer(number.into())))
    }

    fn visit_f32<E>(self, number: f32) -> Result<Value<'a>, E> {
        Ok(Value::Scalar(Scalar::of_float(number)))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value<'a>, E> {
        Ok(Value::Scalar(Scalar::of_float(number)))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Value<'a>, E> {
        let logical = |(key, _)| self.schema.graph[key].logical_type.as_ref();
        let is_zoned = self.choices().filter_map(logical).any(|name| name.as_str() == ZONED);
        Ok(Value::Scalar(if is_zoned { Scalar::Zoned } else { Scalar::Text }(text.into())))
    }

    /// An enum's symbol, or a decimal.
    fn visit_str<E>(self, text: &str) -> Result<Value<'a>, E> {
        let is_symbol = text.starts_with(|c: char| c.is_alphabetic() || c == '_');
        let text = text.to_owned().into();
        Ok(Value::Scalar(if is_symbol { Scalar::Text(text) } else { Scalar::Number(text) }))
    }

    fn visit_borrowed_bytes<E>(self, bytes: &'a [u8]) -> Result<Value<'a>, E> {
        let fixed = self.choices().find(|(_, kind)| matches!(kind, RegularType::Fixed(_)));
        let logical = fixed.map(|(key, _)| self.schema.graph[key].logical_type.as_ref());
        Ok(Value::Scalar(match logical {
            Some(Some(logical)) if logical.as_str() == "uuid" => {
                Scalar::Text(value::uuid(bytes).into())
            }
            Some(_) => Scalar::Text(value::hex(bytes).into()),
            None => Scalar::of_bytes(bytes),
        }))
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut access: A) -> Result<Value<'a>, A::Error> {
        let item = self.choices().find_map(|(_, kind)| match kind {
            RegularType::Array(array) => Some(array.items),
            _ => None,
        });
        let items = std::iter::from_fn(|| access.next_element_seed(self.at(item)).transpose());
        items.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'a>>(self, mut access: A) -> Result<Value<'a>, A::Error> {
        let mut members = Vec::new();
        let values = match self.choices().map(|(_, kind)| kind).find(|kind| has_members(kind)) {
            Some(RegularType::Record(record))
                if record.name.fully_qualified_name() == VARIABLE_DECIMAL =>
            {
                let scale = access.next_entry::<IgnoredAny, i32>()?;
                let digits = access.next_entry::<IgnoredAny, &[u8]>()?;
                let ((_, scale), (_, digits)) =
                    scale.zip(digits).ok_or_else(|| de::Error::missing_field("value"))?;
                return Ok(Value::Scalar(Scalar::of_decimal_bytes(digits, scale)));
            }
            Some(RegularType::Record(record)) => {
                members.reserve(record.fields.len());
                for field in &record.fields {
                    if access.next_key::<IgnoredAny>()?.is_some() {
                        let value = access.next_value_seed(self.at(Some(field.type_)))?;
                        members.push((field.name.as_str().into(), value));
                    }
                }
                None
            }
            Some(RegularType::Map(map)) => Some(map.values),
            _ => None,
        };
        while let Some(key) = access.next_key::<String>()? {
            members.push((key.into(), access.next_value_seed(self.at(values))?));
        }
        Ok(Value::Object(Object(members)))
    }

    fn visit_enum<A: EnumAccess<'a>>(self, access: A) -> Result<Value<'a>, A::Error> {
        let (name, variant) = access.variant::<String>()?;
        let chosen = self.choices().find(|(_, kind)| match kind {
            RegularType::Array(_) => name == "Array",
            RegularType::Map(_) => name == "Map",
            RegularType::Int => ["Int", "Date", "TimeMillis"].contains(&&*name),
            RegularType::Long => name == "Long" || name.starts_with("Time") && name != "TimeMillis",
            kind => kind.name().is_some_and(|own| own.fully_qualified_name() == name),
        });
        variant.newtype_variant_seed(self.at(chosen.map(|(key, _)| key)))
    }
}
