//! A batch of vectors.

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;

use crate::integers::gathered;
use crate::masks::set_rows;
use crate::vector::{RowNumbers, Vector};

#[derive(Clone, Debug)]
pub struct Rows {
    /// There may be none.
    pub columns: Vec<Vector>,
    count: usize,
}

impl From<RecordBatch> for Rows {
    fn from(batch: RecordBatch) -> Self {
        let (_, columns, count) = batch.into_parts();
        Self { columns: columns.into_iter().map(Vector::from).collect(), count }
    }
}

impl Rows {
    pub fn new(columns: Vec<Vector>, count: usize) -> Self {
        Self { columns, count }
    }

    /// `columns` are as a scan gives them, narrow or not.
    pub fn stored(schema: &Schema, columns: Vec<ArrayRef>, count: usize) -> Self {
        let columns = columns.into_iter().zip(schema.fields());
        Self::new(columns.map(|(array, field)| Vector::stored(array, field.data_type())).collect(), count)
    }

    pub fn of_nulls(schema: &Schema, count: usize) -> Self {
        Self::new(schema.fields().iter().map(|field| new_null_array(field.data_type(), count).into()).collect(), count)
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn to_arrays(&self) -> Result<Vec<ArrayRef>> {
        self.columns.iter().map(Vector::to_array).collect()
    }

    pub fn to_batch(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        let options = RecordBatchOptions::new().with_row_count(Some(self.count));
        Ok(RecordBatch::try_new_with_options(schema.clone(), self.to_arrays()?, &options)?)
    }

    pub fn project(&self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self::new(columns.into_iter().map(|column| self.columns[column].clone()).collect(), self.count)
    }

    /// No value is copied. Columns that were picked together still share their row numbers.
    pub fn pick(&self, rows: &RowNumbers) -> Self {
        let mut known: Vec<(&RowNumbers, RowNumbers)> = Vec::new();
        let mut columns = Vec::with_capacity(self.columns.len());
        for column in &self.columns {
            let numbers = column.source().1.map_or(rows, |own| {
                let place = known.iter().position(|(earlier, _)| earlier.ptr_eq(own)).unwrap_or_else(|| {
                    known.push((own, gathered(own, rows).into()));
                    known.len() - 1
                });
                &known[place].1
            });
            columns.push(column.with_source_rows(numbers.clone()));
        }
        Self::new(columns, rows.len())
    }

    /// The picked rows, but NULLs in `nulls`. There `rows` have zero.
    pub fn pick_padded(&self, rows: &RowNumbers, nulls: &NullBuffer) -> Result<Self> {
        let columns = self.columns.iter().map(|column| column.pick_padded(rows, nulls));
        Ok(Self::new(columns.collect::<Result<_>>()?, rows.len()))
    }

    pub fn only(&self, mask: &BooleanBuffer) -> Self {
        match crate::masks::count_set(mask) {
            count if count == self.count || self.columns.is_empty() => Self::new(self.columns.clone(), count),
            _ => self.pick(&set_rows(mask).into()),
        }
    }

    pub fn slice(&self, start: usize, count: usize) -> Self {
        if count == self.count {
            return self.clone();
        }
        Self::new(self.columns.iter().map(|column| column.slice(start, count)).collect(), count)
    }

    /// The bytes of their own values.
    pub fn used_bytes(&self) -> usize {
        self.columns.iter().map(Vector::used_bytes).sum()
    }

    /// The bytes that they keep alive.
    pub fn memory_size(&self) -> usize {
        self.columns.iter().map(Vector::memory_size).sum()
    }
}
