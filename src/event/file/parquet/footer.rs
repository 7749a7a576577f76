//! A file's footer. The Parquet crate reads the schema in it by recursion with no limit, so its
//! depth is measured first.

use parquet::errors::Result;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::ChunkReader;

use super::general;
use crate::event::file::zigzag;

const MAX_FOOTER_BYTES: u32 = 128 << 20;
const MAX_NESTING: usize = 64;

/// Types in Thrift's compact form.
const LIST: u8 = 9;
const STRUCT: u8 = 12;
/// The numbers of `FileMetaData.schema` and `SchemaElement.num_children`.
const SCHEMA: i64 = 2;
const CHILDREN: i64 = 5;

pub(super) fn read(file: &impl ChunkReader) -> Result<ParquetMetaData> {
    let end = file.len().saturating_sub(8);
    let len = match file.get_bytes(end, 8)?.split_first_chunk() {
        Some((&len, b"PAR1")) => u32::from_le_bytes(len),
        _ => return Err(general("it is cut off, or still being written")),
    };
    if len > MAX_FOOTER_BYTES {
        return Err(general(format!(
            "its footer is over the limit of {} MiB",
            MAX_FOOTER_BYTES >> 20
        )));
    }
    let damaged = || general("its footer is damaged");
    let footer = file.get_bytes(end.checked_sub(len.into()).ok_or_else(damaged)?, len as usize)?;
    if Thrift(&footer).nesting().ok_or_else(damaged)? > MAX_NESTING {
        return Err(general(format!("its columns nest more than {MAX_NESTING} levels deep")));
    }
    ParquetMetaDataReader::decode_metadata(&footer)
}

struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    /// The schema is a tree in preorder, in which each element says how many children it has.
    fn nesting(&mut self) -> Option<usize> {
        let mut number = 0;
        while let kind = self.field(&mut number)?
            && (number, kind) != (SCHEMA, LIST)
        {
            self.skip(kind, MAX_NESTING)?;
        }
        let (mut open, mut deepest) = (Vec::new(), 0);
        for left in (0..self.list()?.0).rev() {
            let (mut number, mut children) = (0, 0);
            while let kind @ 1.. = self.field(&mut number)? {
                match number {
                    CHILDREN => children = usize::try_from(zigzag(&mut self.0).ok()?).ok()?,
                    _ => self.skip(kind, MAX_NESTING)?,
                }
            }
            open.push((children <= left).then_some(children)?);
            deepest = deepest.max(open.len() - 1);
            while open.pop_if(|children| *children == 0).is_some() {}
            open.last_mut().into_iter().for_each(|children| *children -= 1);
        }
        Some(deepest)
    }

    /// The type of a struct's next field, or 0 at its end. It moves `number` on to that field's.
    fn field(&mut self, number: &mut i64) -> Option<u8> {
        let byte = *self.0.split_off_first()?;
        *number = match byte {
            1..16 => zigzag(&mut self.0).ok()?,
            _ => number.checked_add((byte >> 4).into())?,
        };
        Some(byte & 15)
    }

    /// How many items follow, and their type.
    fn list(&mut self) -> Option<(usize, u8)> {
        let byte = *self.0.split_off_first()?;
        Some((if byte >> 4 == 15 { self.length()? } else { (byte >> 4).into() }, byte & 15))
    }

    fn length(&mut self) -> Option<usize> {
        prost::decode_length_delimiter(&mut self.0).ok()
    }

    /// Passes over a value of any type that a schema element can hold.
    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        let bytes = match kind {
            1 | 2 => 0,
            3 => 1,
            4..=6 => zigzag(&mut self.0).ok().map(|_| 0)?,
            7 => 8,
            8 => self.length()?,
            STRUCT => {
                while let kind @ 1.. = self.field(&mut 0)? {
                    self.skip(kind, depth.checked_sub(1)?)?;
                }
                0
            }
            _ => return None,
        };
        self.0.split_off(..bytes).map(drop)
    }
}
