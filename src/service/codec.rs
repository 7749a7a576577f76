//! Protobuf's codec, but it counts a request's lists before it decodes them.
//!
//! An empty entry takes two bytes on the wire and a hundred in memory, so a limit that is checked
//! after decoding comes too late. The lists are found from the contract's own descriptors, so one
//! that is added there is limited too.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::LazyLock;

use prost::bytes::Buf;
use prost::encoding::{DecodeContext, WireType, decode_key, skip_field};
use prost::{DecodeError, Message, Name};
use prost_types::field_descriptor_proto::Label;
use prost_types::{DescriptorProto, FileDescriptorSet};
use tonic::Status;
use tonic::codec::{self, DecodeBuf};
use tonic_prost::ProstEncoder;

use super::DESCRIPTORS;

/// In all of a request's lists of one name together: queries, seeds, or vertices to avoid.
const MAX_ENTRIES: usize = 10_000;
/// These are small, and a client may pass back one for each partition of any topic.
const MAX_OFFSETS: usize = 100_000;

/// By their names as fields refer to them, like `.timereach.v1.Query`.
static MESSAGES: LazyLock<BTreeMap<String, DescriptorProto>> = LazyLock::new(|| {
    let files = FileDescriptorSet::decode(DESCRIPTORS).expect("the build wrote them").file;
    let messages = files.iter().flat_map(|file| {
        let named = |message: &DescriptorProto| format!(".{}.{}", file.package(), message.name());
        file.message_type.iter().map(move |message| (named(message), message.clone()))
    });
    messages.collect()
});

/// Encodes `T` and decodes `U`. The generated server and client both name this type.
pub struct Codec<T, U>(PhantomData<(T, U)>);

pub struct Decoder<U>(PhantomData<U>);

impl<T, U> Default for Codec<T, U> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<T: Message + 'static, U: Name + Default + 'static> codec::Codec for Codec<T, U> {
    type Encode = T;
    type Decode = U;
    type Encoder = ProstEncoder<T>;
    type Decoder = Decoder<U>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::default()
    }

    fn decoder(&mut self) -> Self::Decoder {
        Decoder(PhantomData)
    }
}

impl<U: Name + Default> codec::Decoder for Decoder<U> {
    type Item = U;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<U>, Status> {
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        // Nearly all requests are too short to be over a limit.
        if bytes.len() > MAX_ENTRIES && U::NAME.ends_with("Request") {
            count_entries(
                &MESSAGES[&format!(".{}", U::full_name())],
                &bytes,
                &mut BTreeMap::new(),
            )?;
        }
        U::decode(bytes).map(Some).map_err(undecodable)
    }
}

/// No message of the contract contains itself, so this goes only as deep as they nest.
fn count_entries(
    message: &'static DescriptorProto,
    mut bytes: &[u8],
    counts: &mut BTreeMap<&'static str, usize>,
) -> Result<(), Status> {
    while !bytes.is_empty() {
        let (number, wire_type) = decode_key(&mut bytes).map_err(undecodable)?;
        let mut value = bytes;
        skip_field(wire_type, number, &mut bytes, DecodeContext::default()).map_err(undecodable)?;
        let field = message.field.iter().find(|field| field.number() == number.cast_signed());
        let Some(field) = field.filter(|_| wire_type == WireType::LengthDelimited) else {
            continue;
        };
        if field.label() == Label::Repeated {
            let (name, count) = (field.name(), counts.entry(field.name()).or_default());
            let limit = if name == "offsets" { MAX_OFFSETS } else { MAX_ENTRIES };
            *count += 1;
            if *count > limit {
                return Err(Status::invalid_argument(format!(
                    "the request has more than the limit of {limit} {name}"
                )));
            }
        }
        if let Some(inner) = MESSAGES.get(field.type_name()) {
            let len = prost::decode_length_delimiter(&mut value).map_err(undecodable)?;
            count_entries(inner, &value[..len], counts)?;
        }
    }
    Ok(())
}

/// gRPC's conventions give this code to a message that cannot be parsed.
fn undecodable(error: DecodeError) -> Status {
    Status::internal(error.to_string())
}
