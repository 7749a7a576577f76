//! Parquet files, a few rows at a time, and of those only the columns that are mapped.

mod column;
mod footer;
mod pages;

use std::sync::Arc;

use column::{Cell, Column};
use pages::Checked;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::ChunkReader;

use super::{ReadError, Rows};
use crate::contain::contain;
use crate::event::mapping::Plan;
use crate::event::value::{Cells, Object, Scalar, Value};
use crate::event::{Change, Invalid, Mapper, Quoted};

const BATCH_ROWS: usize = 1024;
/// How many columns are read to show a row, or to guess at a mapping.
const MAX_SHOWN_COLUMNS: usize = 100;

struct Parquet<R> {
    file: Arc<Checked<R>>,
    metadata: ParquetMetaData,
    plan: Plan,
    /// The path of each leaf, and whether it is read.
    leaves: Vec<(String, bool)>,
    next_group: usize,
    rows_left_in_group: usize,
    columns: Vec<(usize, Column)>,
    batch: Batch,
}

/// For each leaf its cells, if it is read.
#[derive(Default)]
struct Batch {
    cells: Vec<Vec<Cell>>,
    row: usize,
    rows: usize,
}

pub(super) fn open<R: ChunkReader + 'static>(
    file: R,
    mapper: &mut Mapper,
) -> Result<Box<dyn Rows>, ReadError> {
    let metadata = guarded(|| footer::read(&file))?;
    let (leaves, mapping) = (metadata.file_metadata().schema_descr().columns(), &*mapper.mapping);
    let names = leaves.iter().map(|leaf| leaf.path().string()).collect();
    let plan =
        Plan::of_table(names, mapping).map_err(|invalid| ReadError::layout(invalid.to_string()))?;
    if let Some((list, _)) = plan
        .paths()
        .find(|&(place, _)| leaves.get(place).is_some_and(|leaf| leaf.max_rep_level() > 0))
    {
        let name = leaves[list].path().string();
        return Err(ReadError::layout(format!(
            "the column {} is in a list or a map",
            Quoted(&name)
        )));
    }
    let is_lost = !plan.missing(mapping).is_empty();
    let shown = if is_lost || mapper.echo.is_some() { MAX_SHOWN_COLUMNS } else { 0 };
    let leaves = leaves.iter().enumerate().map(|(place, leaf)| {
        (leaf.path().string(), plan.may_use(place) || place < shown && leaf.max_rep_level() == 0)
    });
    let mut parquet = Parquet {
        file: Arc::new(Checked(file)),
        leaves: leaves.collect(),
        metadata,
        plan,
        next_group: 0,
        rows_left_in_group: 0,
        columns: Vec::new(),
        batch: Batch::default(),
    };
    if is_lost {
        guarded(|| parquet.read_batch())?;
        let why = format!("it {}", parquet.plan.explain(mapping));
        let flags = mapper.advise_on_row(&parquet.plan, &parquet.batch);
        parquet.show(mapper);
        return Err(ReadError::Layout { why, flags });
    }
    Ok(Box::new(parquet))
}

impl<R: ChunkReader + 'static> Parquet<R> {
    /// At the end of the file, the batch is empty.
    fn read_batch(&mut self) -> Result<()> {
        while self.rows_left_in_group == 0
            && let Some(group) = self.metadata.row_groups().get(self.next_group)
        {
            (self.next_group, self.rows_left_in_group) =
                (self.next_group + 1, group.num_rows().try_into()?);
            self.columns.clear();
            for place in (0..self.leaves.len()).filter(|&place| self.leaves[place].1) {
                let chunk = group.column(place);
                let pages = pages::open(&self.file, chunk, self.rows_left_in_group)?;
                self.columns.push((place, Column::new(chunk.column_descr_ptr(), pages)));
            }
        }
        let Batch { cells, row, rows } = &mut self.batch;
        (*row, *rows) = (0, self.rows_left_in_group.min(BATCH_ROWS));
        self.rows_left_in_group -= *rows;
        cells.resize_with(self.leaves.len(), Vec::new);
        self.columns
            .iter_mut()
            .try_for_each(|(place, column)| column.read(*rows, &mut cells[*place]))
    }

    fn show(&self, mapper: &mut Mapper) {
        if mapper.echo.is_some() {
            let read = self.leaves.iter().enumerate().filter(|(_, leaf)| leaf.1);
            let value = |place| Value::Scalar(self.batch.at(place, "").unwrap_or_default());
            mapper.show(Object(
                read.map(|(place, leaf)| (leaf.0.as_str().into(), value(place))).collect(),
            ));
        }
    }
}

impl<R: ChunkReader + 'static> Rows for Parquet<R> {
    fn next(&mut self, mapper: &mut Mapper) -> Result<Option<Change>, ReadError> {
        if self.batch.row == self.batch.rows {
            guarded(|| self.read_batch())?;
        }
        if self.batch.rows == 0 {
            return Ok(None);
        }
        self.show(mapper);
        let change = mapper.row(&self.plan, &self.batch);
        self.batch.row += 1;
        Ok(Some(change))
    }
}

impl Cells for Batch {
    #[inline]
    fn at(&self, place: usize, _path: &str) -> Result<Scalar<'_>, Invalid> {
        Ok(self
            .cells
            .get(place)
            .and_then(|cells| cells.get(self.row))
            .map(Cell::scalar)
            .unwrap_or_default())
    }
}

/// The Parquet crate panics on some damage.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T, ReadError> {
    let result = contain(read).unwrap_or_else(|| Err(general("it is damaged")));
    result.map_err(|error| {
        let cause = error.to_string().replace("Parquet error: ", "");
        ReadError::Damaged(format!(
            "cannot read it as Parquet: {}",
            cause[..cause.floor_char_boundary(300)].escape_debug()
        ))
    })
}

fn general(why: impl Into<String>) -> ParquetError {
    ParquetError::General(why.into())
}
