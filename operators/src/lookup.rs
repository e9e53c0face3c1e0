//! A read without filters that is planned once, and then run for one key or range after another.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use merged_index_storage::{KeyRange, Selection, Snapshot};

use crate::external;
use crate::index_read::{IndexRead, Source};
use crate::join::{Join, Kind};
use crate::side::Side;

/// It holds no snapshot, and serves any that has the catalog it was planned on.
#[derive(Clone)]
pub struct PreparedRead {
    sides: Vec<Side>,
    join: Option<Join>,
    output: Vec<Source>,
    no_rows: RecordBatch,
    pub schema: SchemaRef,
    pub selection: Selection,
}

impl PreparedRead {
    /// `read` is of plain columns. If it is a join, it is an inner or outer one on the whole key.
    pub fn new(read: IndexRead) -> Self {
        let IndexRead { index, sides, join, output, schema, .. } = read;
        let selection =
            Selection { index, members: sides.iter().map(|side| side.selected(&[])).collect(), keys: false };
        Self { sides, join, output, no_rows: RecordBatch::new_empty(schema.clone()), schema, selection }
    }

    pub fn stream(&self, snapshot: &Snapshot, range: KeyRange) -> Result<SendableRecordBatchStream> {
        static CONTEXT: LazyLock<Arc<TaskContext>> = LazyLock::new(Arc::default);
        let Self { sides, join, output, schema, .. } = self.clone();
        IndexRead::new(snapshot, sides, join, output, schema).within(&range.into()).into_stream(&CONTEXT)
    }

    /// The rows of the keys that start with `prefix`. `is_one_key` says that it is whole and has no NULL.
    pub async fn batch(&self, snapshot: &Snapshot, prefix: &[u8], is_one_key: bool) -> Result<RecordBatch> {
        if self.join.is_some() && !is_one_key {
            let batches: Vec<_> = self.stream(snapshot, KeyRange::prefix(prefix))?.try_collect().await?;
            return Ok(concat_batches(&self.schema, &batches)?);
        }
        let is_required = [1, 0].map(|other| self.join.as_ref().is_none_or(|join| join.kind.needs_partner(other)));
        let members = snapshot.rows_under(&self.selection, prefix, is_required).await.map_err(external)?;
        let Some(mut members) = members else { return Ok(self.no_rows.clone()) };
        let counts = [0, members.len() - 1].map(|side| members[side].row_count());
        let rows = match self.join.as_ref().map(|join| join.kind) {
            None => counts[0],
            Some(Kind::Left) => counts[0] * counts[1].max(1),
            Some(Kind::Full) => (counts[0] * counts[1]).max(counts[0]).max(counts[1]),
            Some(_) => counts[0] * counts[1],
        };
        let mut sides = Vec::with_capacity(2);
        for (number, (side, member)) in self.sides.iter().zip(members.drain(..)).enumerate() {
            let repeats = || (0..rows).map(|row| if number == 0 { row / counts[1] } else { row % counts[1] } as u32);
            let picks =
                (counts[number] != rows && counts[number] > 0).then(|| UInt32Array::from_iter_values(repeats()));
            let columns =
                if rows > 0 && counts[number] > 0 { Some(side.plain_outputs(snapshot, member).await?) } else { None };
            sides.push((columns, picks));
        }
        let column = |(source, field): (&Source, &FieldRef)| -> Result<ArrayRef> {
            let Source::Side { side, output } = *source else { unreachable!("a lookup is no mark join") };
            Ok(match &sides[side] {
                (None, _) => new_null_array(field.data_type(), rows),
                (Some(columns), None) => columns[output].clone(),
                (Some(columns), Some(picks)) => take(&columns[output], picks, None)?,
            })
        };
        let columns = self.output.iter().zip(self.schema.fields()).map(column).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?)
    }
}
