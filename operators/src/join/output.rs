//! Builds the join's batches from row numbers.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{filter_record_batch, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use merged_index_storage::used_bytes;

use super::Kind;
use super::groups::Groups;
use super::pairs::{NO_ROW, Pairs};
use crate::exec::Pass;
use crate::index_read::Source;

/// About the most that repeating rows may copy for one batch.
const BATCH_BYTES: usize = 8 << 20;

/// How many pairs to form at a time.
pub(super) fn pair_limit(groups: &Groups, batch_size: usize) -> usize {
    let row_bytes =
        |batch: &RecordBatch| batch.columns().iter().map(copied_bytes).sum::<usize>() / batch.num_rows().max(1);
    batch_size.min(BATCH_BYTES / (row_bytes(&groups.left.batch) + row_bytes(&groups.right.batch)).max(1)).max(1)
}

/// Picking rows of a view array shares its strings.
fn copied_bytes(column: &ArrayRef) -> usize {
    match column.data_type() {
        DataType::Utf8View | DataType::BinaryView => 16 * column.len(),
        _ => used_bytes(column),
    }
}

/// Gives the listed rows of any column of a batch.
pub(super) struct RowPicker<'a> {
    batch: &'a RecordBatch,
    rows: UInt32Array,
    /// Whether the rows are one stretch, which needs no copy. Worked out on first use.
    is_stretch: Option<bool>,
}

impl<'a> RowPicker<'a> {
    pub fn new(batch: &'a RecordBatch, mut rows: Vec<u32>, has_padding: bool) -> Self {
        let nulls =
            has_padding.then(|| NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |pair| rows[pair] != NO_ROW)));
        if has_padding {
            rows.iter_mut().for_each(|row| *row = if *row == NO_ROW { 0 } else { *row });
        }
        Self { batch, rows: UInt32Array::new(rows.into(), nulls), is_stretch: has_padding.then_some(false) }
    }

    pub fn column(&mut self, column: usize) -> Result<ArrayRef> {
        let (column, rows) = (self.batch.column(column), self.rows.values());
        if column.is_empty() || rows.is_empty() {
            return Ok(new_null_array(column.data_type(), rows.len()));
        }
        let ends_fit = || rows[rows.len() - 1].wrapping_sub(rows[0]) as usize == rows.len() - 1;
        let ascends = || rows.iter().zip(&rows[1..]).fold(true, |ascends, (row, next)| ascends & (row < next));
        if *self.is_stretch.get_or_insert_with(|| ends_fit() && ascends()) {
            return Ok(column.slice(rows[0] as usize, rows.len()));
        }
        Ok(take(column, &self.rows, None)?)
    }
}

impl Pass {
    pub(super) fn pairs_batch(&self, groups: &Groups, pairs: Pairs) -> Result<RecordBatch> {
        let count = pairs.left.len();
        let mut sides = [
            RowPicker::new(&groups.left.batch, pairs.left, false),
            RowPicker::new(&groups.right.batch, pairs.right, pairs.has_padding),
        ];
        let column = |source: &Source| match *source {
            Source::Side { side, output } => sides[side].column(output),
            Source::Mark => unreachable!("a mark join outputs no pairs"),
        };
        self.output_batch(self.read.output.iter().map(column).collect::<Result<_>>()?, count)
    }

    /// What the join makes of a side's rows once it is known which of them are `matched`.
    pub(super) fn settled_batch(
        &self,
        kind: Kind,
        side: usize,
        rows: &RecordBatch,
        matched: BooleanBuffer,
    ) -> Result<RecordBatch> {
        let rows = match kind {
            Kind::Mark => rows.clone(),
            Kind::Semi => filter_record_batch(rows, &matched.clone().into())?,
            Kind::Inner => rows.slice(0, 0),
            Kind::Left | Kind::Full | Kind::Anti => filter_record_batch(rows, &(!&matched).into())?,
        };
        let columns = self.read.output.iter().zip(self.read.schema.fields()).map(|(source, field)| match *source {
            Source::Side { side: of, output } if of == side => rows.column(output).clone(),
            Source::Side { .. } => new_null_array(field.data_type(), rows.num_rows()),
            Source::Mark => Arc::new(BooleanArray::new(matched.clone(), None)),
        });
        self.output_batch(columns.collect(), rows.num_rows())
    }

    /// Tells the memory pool of what the join allocates: row numbers, copied rows, and `held` bytes.
    pub(super) fn account(&self, batch: &RecordBatch, held: usize) -> Result<()> {
        let bytes = held + 8 * batch.num_rows() + batch.columns().iter().map(copied_bytes).sum::<usize>();
        if bytes > self.memory.size() { self.memory.try_resize(bytes) } else { Ok(()) }
    }
}
