//! One column's values, as what its logical type says they are.

use jiff::SignedDuration;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::page::PageReader;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::Result;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::general;
use crate::engine::prefetch;
use crate::event::value::{self, Counts, Scalar};

pub(super) enum Cell {
    Scalar(Scalar<'static>),
    /// Shares its page.
    Bytes(ByteArray),
}

pub(super) struct Column {
    reader: ColumnReader,
    meaning: Meaning,
    /// The definition level of a value that is not null.
    level: i16,
}

#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    Counts(Counts),
    Decimal { scale: i32 },
    Uuid,
}

impl Cell {
    #[inline]
    pub fn scalar(&self) -> Scalar<'_> {
        match self {
            Self::Scalar(scalar) => scalar.clone(),
            Self::Bytes(bytes) => Scalar::of_bytes(bytes.data()),
        }
    }
}

impl Column {
    pub fn new(leaf: ColumnDescPtr, pages: Box<dyn PageReader>) -> Self {
        Self {
            meaning: Meaning::of(&leaf),
            level: leaf.max_def_level(),
            reader: get_column_reader(leaf, pages),
        }
    }

    /// Replaces `cells` by those of the next rows.
    pub fn read(&mut self, rows: usize, cells: &mut Vec<Cell>) -> Result<()> {
        let (meaning, batch) = (self.meaning, Batch { rows, level: self.level, cells });
        match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                batch.read(reader, |truth| Cell::Scalar(Scalar::Bool(truth)))
            }
            ColumnReader::Int32ColumnReader(reader) => batch.read(reader, |number| match meaning {
                Meaning::Unsigned => meaning.integer(number.cast_unsigned().into()),
                _ => meaning.integer(number.into()),
            }),
            ColumnReader::Int64ColumnReader(reader) => {
                batch.read(reader, |number| meaning.integer(number))
            }
            ColumnReader::Int96ColumnReader(reader) => batch.read(reader, julian),
            ColumnReader::FloatColumnReader(reader) => {
                batch.read(reader, |number| Cell::Scalar(Scalar::of_float(number)))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                batch.read(reader, |number| Cell::Scalar(Scalar::of_float(number)))
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                batch.read(reader, |bytes| match meaning {
                    Meaning::Plain => {
                        // It lies anywhere in the dictionary.
                        bytes.data().first().inspect(|&first| prefetch(first));
                        Cell::Bytes(bytes)
                    }
                    _ => meaning.fixed(bytes.data()),
                })
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                batch.read(reader, |bytes| meaning.fixed(bytes.data()))
            }
        }
    }
}

struct Batch<'a> {
    rows: usize,
    level: i16,
    cells: &'a mut Vec<Cell>,
}

impl Batch<'_> {
    fn read<T: DataType>(
        self,
        reader: &mut ColumnReaderImpl<T>,
        cell: impl Fn(T::T) -> Cell,
    ) -> Result<()> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        if reader.read_records(self.rows, Some(&mut levels), None, &mut values)?.0 != self.rows {
            return Err(general("a column has fewer rows than its group"));
        }
        // A column that is never null has no levels.
        levels.resize(self.rows, self.level);
        let mut values = values.into_iter().map(cell);
        let cells =
            levels.into_iter().map(|level| (level == self.level).then(|| values.next()).flatten());
        self.cells.clear();
        self.cells.extend(cells.map(|cell| cell.unwrap_or(Cell::Scalar(Scalar::Null))));
        Ok(())
    }
}

impl Meaning {
    fn of(leaf: &ColumnDescriptor) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        let instant = |unit_ns, is_local| Self::Counts(Counts::Instant { unit_ns, is_local });
        let span = |unit_ns| Self::Counts(Counts::Span { unit_ns });
        // Older writers give only the converted type.
        match (leaf.logical_type_ref(), leaf.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => {
                instant(nanoseconds(&time.unit), !time.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(time)), _) => span(nanoseconds(&time.unit)),
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (_, ConvertedType::TIMESTAMP_MILLIS) => instant(1_000_000, false),
            (_, ConvertedType::TIMESTAMP_MICROS) => instant(1000, false),
            (_, ConvertedType::TIME_MILLIS) => span(1_000_000),
            (_, ConvertedType::TIME_MICROS) => span(1000),
            (_, ConvertedType::DATE) => Self::Counts(Counts::DAYS),
            (_, ConvertedType::DECIMAL) => Self::Decimal { scale: leaf.type_scale() },
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    #[inline]
    fn integer(self, number: i64) -> Cell {
        Cell::Scalar(match self {
            Self::Counts(counts) => counts.of(number),
            Self::Decimal { scale } => Scalar::of_decimal(number.into(), scale),
            Self::Unsigned if number < 0 => {
                Scalar::Number(number.cast_unsigned().to_string().into())
            }
            _ => Scalar::Integer(number),
        })
    }

    fn fixed(self, bytes: &[u8]) -> Cell {
        Cell::Scalar(match self {
            Self::Decimal { scale } => Scalar::of_decimal_bytes(bytes, scale),
            Self::Uuid => Scalar::Text(value::uuid(bytes).into()),
            _ => Scalar::Text(value::hex(bytes).into()),
        })
    }
}

/// Spark's and Impala's timestamps: the nanoseconds of the day, and the Julian day.
fn julian(time: Int96) -> Cell {
    const DAY_OF_EPOCH: i64 = 2_440_588;
    let [low, high, day] = [0, 1, 2].map(|word| i64::from(time.data()[word]));
    let since_epoch = SignedDuration::from_secs((day - DAY_OF_EPOCH) * 86_400)
        + SignedDuration::from_nanos(high << 32 | low);
    Cell::Scalar(Scalar::Instant { since_epoch, is_local: false })
}
