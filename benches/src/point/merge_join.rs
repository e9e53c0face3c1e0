//! Joins one warehouse's stock and lines, both in the order of their items, at query time.

use datafusion::arrow::array::{Array, AsArray, BooleanArray, RecordBatch, UInt32Array, UInt32Builder};
use datafusion::arrow::compute::{concat_batches, filter_record_batch, is_not_null, take_arrays};
use datafusion::arrow::datatypes::{Int32Type, SchemaRef};
use datafusion::common::JoinType;

use crate::digest::Digest;
use crate::settings::Result;

pub struct MergeJoin {
    /// The item, and then the columns of the output.
    stock: RecordBatch,
    next: usize,
    /// Kept only in a full join.
    is_alone: Option<Vec<bool>>,
}

impl MergeJoin {
    /// `None` if the result is empty, whatever the lines.
    pub fn new(schema: &SchemaRef, stock: &[RecordBatch], join: JoinType) -> Result<Option<Self>> {
        let stock = if let [only] = stock { only.clone() } else { concat_batches(schema, stock)? };
        let is_alone = (join == JoinType::Full).then(|| vec![true; stock.num_rows()]);
        Ok((stock.num_rows() > 0 || is_alone.is_some()).then_some(Self { stock, next: 0, is_alone }))
    }

    pub fn push(&mut self, lines: &RecordBatch, output: &mut Digest) -> Result<()> {
        let stocked = self.stock.column(0).as_primitive::<Int32Type>().values();
        let mut partners = UInt32Builder::with_capacity(lines.num_rows());
        for item in lines["ol_i_id"].as_primitive::<Int32Type>().values() {
            while stocked.get(self.next).is_some_and(|stocked| stocked < item) {
                self.next += 1;
            }
            partners.append_option((stocked.get(self.next) == Some(item)).then_some(self.next as u32));
        }
        let (mut partners, mut lines) = (partners.finish(), lines.clone());
        if let Some(is_alone) = &mut self.is_alone {
            partners.iter().flatten().for_each(|row| is_alone[row as usize] = false);
        } else if partners.null_count() > 0 {
            lines = filter_record_batch(&lines, &is_not_null(&partners)?)?;
            partners = UInt32Array::from_iter_values(partners.iter().flatten());
        }
        output.add(lines.columns(), lines.num_rows());
        if !stocked.is_empty() {
            output.add(&take_arrays(&self.stock.columns()[1..], &partners, None)?, 0);
        }
        Ok(())
    }

    pub fn finish(self, output: &mut Digest) -> Result<()> {
        if let Some(is_alone) = self.is_alone {
            let alone = filter_record_batch(&self.stock, &BooleanArray::from(is_alone))?;
            output.add(&alone.columns()[1..], alone.num_rows());
        }
        Ok(())
    }
}
