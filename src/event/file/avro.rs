//! Avro's container files, a block at a time.
//!
//! The blocks are cut here because the Avro crate's own reader allocates whatever size a damaged
//! block claims.

use std::io::{self, BufRead, BufReader, Read};

use super::{Input, ReadError, Rows};
use crate::event::avro::{MAX_SCHEMA_BYTES, Schema};
use crate::event::{Change, Mapper, Meta, Quoted};

/// Packed or unpacked. Writers make blocks of 16 KiB to a few MiB.
const MAX_BLOCK_BYTES: usize = 64 << 20;

pub(super) struct Container {
    input: BufReader<Input>,
    schema: Schema,
    codec: String,
    marker: Vec<u8>,
    block: Vec<u8>,
    /// How many bytes of the block are unread, and how many rows.
    left: (usize, usize),
}

impl Container {
    pub fn open(input: Input) -> Result<Self, ReadError> {
        let mut input = BufReader::new(input);
        let mut header = input.by_ref().take(2 * MAX_SCHEMA_BYTES as u64);
        let (mut schema, mut codec) = (String::new(), "null".to_owned());
        bytes(&mut header, 4)?;
        while let count @ (..=-1 | 1..) = long(&mut header)? {
            if count < 0 {
                long(&mut header)?;
            }
            for _ in 0..count.unsigned_abs() {
                let (key, value) = (sized(&mut header)?, sized(&mut header)?);
                match &key[..] {
                    b"avro.schema" => schema = String::from_utf8_lossy(&value).into_owned(),
                    b"avro.codec" => codec = String::from_utf8_lossy(&value).into_owned(),
                    _ => {}
                }
            }
        }
        let marker = bytes(&mut header, 16)?;
        let schema = Schema::parse(&[schema]).map_err(damaged)?;
        Ok(Self { input, schema, codec, marker, block: Vec::new(), left: (0, 0) })
    }

    fn read_block(&mut self) -> Result<(), ReadError> {
        let (count, packed) = (long(&mut self.input)?, sized(&mut self.input)?);
        if bytes(&mut self.input, 16)? != self.marker {
            return Err(damaged("a block does not end with the file's marker"));
        }
        self.block = match &*self.codec {
            "null" => packed,
            "deflate" => unpack(flate2::bufread::DeflateDecoder::new(&packed[..]))?,
            "zstandard" => unpack(zstd::Decoder::with_buffer(&packed[..])?)?,
            "snappy" => {
                let (packed, checksum) = packed.split_last_chunk().ok_or_else(cut_off)?;
                if snap::raw::decompress_len(packed).map_err(damaged)? > MAX_BLOCK_BYTES {
                    return Err(too_large());
                }
                let block = snap::raw::Decoder::new().decompress_vec(packed).map_err(damaged)?;
                let is_whole = crc32fast::hash(&block) == u32::from_be_bytes(*checksum);
                is_whole.then_some(block).ok_or_else(|| damaged("a block fails its checksum"))?
            }
            other => {
                return Err(ReadError::Damaged(format!(
                    "the Avro codec {} is not built in; deflate, snappy and zstandard are",
                    Quoted(other)
                )));
            }
        };
        let count = usize::try_from(count).ok().filter(|&count| count <= self.block.len());
        self.left = (self.block.len(), count.ok_or_else(|| damaged("a block has too many rows"))?);
        Ok(())
    }
}

impl Rows for Container {
    fn next(&mut self, mapper: &mut Mapper) -> Result<Option<Change>, ReadError> {
        while let (bytes, 0) = self.left {
            if bytes > 0 {
                return Err(damaged("a block is longer than its rows"));
            } else if self.input.fill_buf()?.is_empty() {
                return Ok(None);
            }
            self.read_block()?;
        }
        // Nothing says where the row after a bad one starts, so the file ends there.
        let mut rest = &self.block[self.block.len() - self.left.0..];
        let row = self.schema.read(&mut rest).map_err(damaged)?;
        self.left = (rest.len(), self.left.1 - 1);
        mapper.show(&row);
        Ok(Some(mapper.value(row, Meta::default())))
    }
}

fn long(input: &mut impl Read) -> Result<i64, ReadError> {
    super::zigzag(input).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => cut_off(),
        _ => damaged(error),
    })
}

/// Bytes that follow their count.
fn sized(input: &mut impl Read) -> Result<Vec<u8>, ReadError> {
    let count = usize::try_from(long(input)?).ok().filter(|&count| count <= MAX_BLOCK_BYTES);
    bytes(input, count.ok_or_else(too_large)?)
}

fn bytes(input: &mut impl Read, count: usize) -> Result<Vec<u8>, ReadError> {
    let mut bytes = Vec::new();
    if input.take(count as u64).read_to_end(&mut bytes)? < count {
        Err(cut_off())
    } else {
        Ok(bytes)
    }
}

fn unpack(input: impl Read) -> Result<Vec<u8>, ReadError> {
    let (mut block, mut input) = (Vec::new(), input.take(MAX_BLOCK_BYTES as u64));
    input.read_to_end(&mut block).map_err(damaged)?;
    if input.into_inner().read(&mut [0]).map_err(damaged)? > 0 {
        Err(too_large())
    } else {
        Ok(block)
    }
}

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    ReadError::Damaged(format!("cannot read it as Avro: {cause}"))
}

fn cut_off() -> ReadError {
    damaged("it is cut off")
}

fn too_large() -> ReadError {
    damaged(format_args!("a block is over the limit of {} MiB", MAX_BLOCK_BYTES >> 20))
}
