//! Protobuf records of the user's own schema.

use jiff::SignedDuration;
use prost_reflect::{DynamicMessage, Kind, MapKey, MessageDescriptor, ReflectMessage};

use super::fields::Field;
use super::value::{MAX_VALUES, Object, Scalar, Value};
use super::{Invalid, Mapper, Quoted, Reason};

/// A message of a user's schema, to which a mapping has been fitted.
#[derive(Clone, Debug)]
pub struct Message {
    descriptor: MessageDescriptor,
    /// Its name, and the number and type of each field that the mapping reads. A schema may change
    /// in any other way.
    pub signature: String,
}

impl Message {
    /// Fails if the message lacks what the mapping needs.
    pub fn new(descriptor: MessageDescriptor, mapper: &mut Mapper) -> Result<Self, String> {
        let fields: Vec<_> = descriptor.fields().collect();
        let plan = mapper.plan(fields.iter().map(|field| field.name()), false);
        let (plan, mapping) = (plan.map_err(|invalid| invalid.to_string())?, &mapper.mapping);
        let mut signature = descriptor.full_name().to_owned();
        if mapping.envelope.is_some() {
            return Ok(Self { descriptor, signature });
        }
        if !plan.missing(mapping).is_empty() {
            let advice = match plan.has(Field::Departure) {
                true => "source=NAME,target=NAME",
                false => "source=NAME,target=NAME,departure=NAME",
            };
            return Err(format!("it {}. Name them like --columns {advice}", plan.explain(mapping)));
        }
        for (place, path) in plan.paths() {
            let (mut field, mut steps) = (fields[place].clone(), path.split_terminator('.'));
            loop {
                let kind = field.kind();
                signature += &format!(" {}={}:{kind:?}", field.name(), field.number());
                let (Some(step), Kind::Message(inner), false) =
                    (steps.next(), kind, field.is_list() || field.is_map())
                else {
                    break;
                };
                let found = inner.fields().find(|field| field.name().eq_ignore_ascii_case(step));
                field = found
                    .ok_or_else(|| format!("{} has no field {}", inner.name(), Quoted(step)))?;
            }
        }
        Ok(Self { descriptor, signature })
    }

    pub(super) fn read(&self, bytes: &[u8]) -> Result<Value<'static>, Invalid> {
        let message = DynamicMessage::decode(self.descriptor.clone(), bytes).map_err(|error| {
            let name = self.descriptor.full_name();
            Invalid::new(Reason::Undecodable, format!("not a {name}: {error}"))
        })?;
        of_message(&message, &mut { MAX_VALUES }).ok_or_else(|| {
            Invalid::new(Reason::OversizedRecord, format!("it has more than {MAX_VALUES} values"))
        })
    }
}

/// `None` if it has more values than are `left`. The decoder has limited the depth.
fn of_message(message: &DynamicMessage, left: &mut usize) -> Option<Value<'static>> {
    let descriptor = message.descriptor();
    let span = || {
        let part = |number| message.get_field_by_number(number);
        let seconds = SignedDuration::from_secs(part(1)?.as_i64()?);
        seconds.checked_add(SignedDuration::from_nanos(part(2)?.as_i32()?.into()))
    };
    let known = descriptor.full_name().strip_prefix("google.protobuf.");
    let typed = match known {
        Some("Timestamp") => {
            span().map(|since_epoch| Scalar::Instant { since_epoch, is_local: false })
        }
        Some("Duration") => span().map(Scalar::Span),
        _ => None,
    };
    if let Some(typed) = typed {
        return Some(Value::Scalar(typed));
    }
    *left = left.checked_sub(descriptor.fields().len())?;
    let members = descriptor.fields().map(|field| {
        let value = match field.supports_presence() && !message.has_field(&field) {
            true => Value::Scalar(Scalar::Null),
            false => of_value(&message.get_field(&field), &field.kind(), left)?,
        };
        Some((field.name().to_owned().into(), value))
    });
    let mut object = Object(members.collect::<Option<_>>()?);
    let is_wrapper = known.is_some_and(|name| name.ends_with("Value")) && object.0.len() == 1;
    is_wrapper.then(|| object.take("value")).flatten().or(Some(Value::Object(object)))
}

fn of_value(value: &prost_reflect::Value, kind: &Kind, left: &mut usize) -> Option<Value<'static>> {
    use prost_reflect::Value as Proto;
    let scalar = match value {
        Proto::Bool(truth) => Scalar::Bool(*truth),
        Proto::I32(number) => Scalar::Integer((*number).into()),
        Proto::I64(number) => Scalar::Integer(*number),
        Proto::U32(number) => Scalar::Integer((*number).into()),
        Proto::U64(number) => Scalar::Number(number.to_string().into()),
        Proto::F32(number) => Scalar::of_float(*number),
        Proto::F64(number) => Scalar::of_float(*number),
        Proto::String(text) => Scalar::Text(text.clone().into()),
        Proto::Bytes(bytes) => Scalar::Text(Scalar::of_bytes(bytes).to_string().into()),
        Proto::EnumNumber(number) => {
            match kind.as_enum().and_then(|kind| kind.get_value(*number)) {
                Some(known) => Scalar::Text(known.name().to_owned().into()),
                None => Scalar::Integer((*number).into()),
            }
        }
        Proto::Message(message) => return of_message(message, left),
        Proto::List(items) => {
            *left = left.checked_sub(items.len())?;
            let items = items.iter().map(|item| of_value(item, kind, left));
            return items.collect::<Option<_>>().map(Value::List);
        }
        Proto::Map(map) => {
            *left = left.checked_sub(map.len())?;
            let kind = kind.as_message()?.map_entry_value_field().kind();
            let member = |(key, value): (&MapKey, _)| {
                let key = of_value(&key.clone().into(), &kind, left)?.at("").ok()?.to_string();
                Some((key.into(), of_value(value, &kind, left)?))
            };
            return Some(Value::Object(Object(map.iter().map(member).collect::<Option<_>>()?)));
        }
    };
    Some(Value::Scalar(scalar))
}
