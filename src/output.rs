//! What a statement gives back.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, SchemaRef, UInt64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use futures::{Stream, StreamExt, TryStreamExt};

/// The outcome of [`Session::execute`](crate::Session::execute): a stream of the statement's rows, if it has any.
///
/// A write has taken effect by now. A query has begun, and reads the database as it was then.
///
/// ```
/// # use datafusion_merged_index::{Database, Options};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let database = Database::open(":memory:", Options::default()).await?;
/// let session = database.session()?;
/// session.sql("CREATE TABLE stock (item INT PRIMARY KEY, quantity INT) AS VALUES (7, 3)").await?;
/// let sale = "UPDATE stock SET quantity = quantity - ? WHERE item = ? RETURNING quantity";
/// let output = session.execute(sale, &[1.into(), 7.into()]).await?;
/// assert_eq!(output.rows_changed(), Some(1));
/// assert_eq!(output.collect().await?[0].num_rows(), 1);
/// # Ok(())
/// # }
/// ```
#[derive(Default)]
pub struct Output {
    schema: Option<SchemaRef>,
    changed: Option<u64>,
    last_key: Option<ArrayRef>,
    first: Option<RecordBatch>,
    rest: Option<SendableRecordBatchStream>,
}

impl Output {
    pub(crate) fn of_batch(batch: RecordBatch) -> Self {
        Self { schema: Some(batch.schema()), first: Some(batch), ..Self::default() }
    }

    pub(crate) fn having_changed(self, rows: u64, last_key: Option<ArrayRef>) -> Self {
        Self { changed: Some(rows), last_key, ..self }
    }

    /// With `is_write`, its rows are those that a write returns.
    pub(crate) async fn of_frame(frame: DataFrame, is_write: bool) -> Result<Self> {
        let schema = frame.schema().inner().clone();
        let is_count = matches!(frame.logical_plan(), LogicalPlan::TableScan(_))
            && matches!(&schema.fields()[..], [only] if only.name() == "count" && *only.data_type() == DataType::UInt64);
        if schema.fields().is_empty() {
            return Ok(Self::default());
        }
        if is_count {
            let batches = frame.collect().await?;
            let counts = batches.iter().flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>()).flatten();
            return Ok(Self::default().having_changed(counts.sum(), None));
        }
        let changed = if is_write { Some(frame.clone().count().await? as u64) } else { None };
        let mut rest = frame.execute_stream().await?;
        // So that the statement reports its own errors, where it can.
        let first = rest.try_next().await?;
        Ok(Self { schema: Some(rest.schema()), changed, last_key: None, rest: first.is_some().then_some(rest), first })
    }

    /// The columns of its rows. `None` for a statement that gives no rows, such as a write with no `RETURNING`.
    pub fn schema(&self) -> Option<&SchemaRef> {
        self.schema.as_ref()
    }

    /// How many rows it has inserted, updated or deleted. `None` if it is no write.
    pub fn rows_changed(&self) -> Option<u64> {
        self.changed
    }

    /// All its remaining rows.
    pub async fn collect(self) -> Result<Vec<RecordBatch>> {
        self.try_collect().await
    }

    /// The primary key of the last row that an `INSERT` added, if that is one column, and is known.
    #[doc(hidden)]
    pub fn last_key(&self) -> Option<ScalarValue> {
        ScalarValue::try_from_array(self.last_key.as_ref()?, 0).ok()
    }

    /// The batch that is ready, and the stream of any others.
    #[doc(hidden)]
    pub fn into_batches(self) -> (Option<RecordBatch>, Option<SendableRecordBatchStream>) {
        (self.first, self.rest)
    }
}

impl Stream for Output {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        match (self.first.take(), &mut self.rest) {
            (None, Some(rest)) => rest.poll_next_unpin(context),
            (first, _) => Poll::Ready(first.map(Ok)),
        }
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Output").field("schema", &self.schema).field("rows_changed", &self.changed).finish()
    }
}
