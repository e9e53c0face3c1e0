//! The root of every plan that changes a table. It changes nothing until it is executed.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, UInt64Array};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Field, Int8Type, Schema};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs, StatisticsContext,
    execute_stream,
};
use futures::TryStreamExt;
use futures::future::BoxFuture;
use merged_index_storage::{Change, ColumnId, Connection, Progress, Snapshot, Table, Transaction};

use crate::{external, sort_memory};

/// What the input's rows are. "Old" is the table's entry columns, and "new" is all its columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WriteKind {
    /// New.
    Insert,
    /// New. They replace the rows with their primary keys.
    Replace,
    /// New. They replace all rows.
    Overwrite,
    /// The input is ignored.
    Truncate,
    /// Old.
    Delete,
    /// Old, then new. Only the listed columns may differ.
    Update(Vec<ColumnId>),
    /// As for an update, then a [`MergeAction`].
    Merge(Vec<ColumnId>),
}

impl From<InsertOp> for WriteKind {
    fn from(operation: InsertOp) -> Self {
        match operation {
            InsertOp::Append => Self::Insert,
            InsertOp::Replace => Self::Replace,
            InsertOp::Overwrite => Self::Overwrite,
        }
    }
}

#[derive(Clone, Copy)]
pub enum MergeAction {
    Insert,
    Update,
    Delete,
}

/// Plans the input again, against the given state.
pub type Replan = Arc<dyn Fn(Snapshot) -> BoxFuture<'static, Result<Arc<dyn ExecutionPlan>>> + Send + Sync>;

#[derive(Clone)]
pub struct Write {
    pub connection: Arc<Connection>,
    pub table: Arc<Table>,
    pub kind: WriteKind,
    /// What the input reads. If another writer gets in first, it is planned again.
    pub planned_on: Option<(Snapshot, Replan)>,
}

pub fn check_unaltered(planned: &Table, current: &Snapshot) -> Result<()> {
    match current.catalog().find_table(&planned.name) {
        Some(own) if (own.id, &own.schema, &own.primary_key) == (planned.id, &planned.schema, &planned.primary_key) => {
            Ok(())
        }
        _ => exec_err!("table {} was dropped or altered after the statement was planned: run it again", planned.name),
    }
}

impl Write {
    async fn run(&self, mut input: Arc<dyn ExecutionPlan>, context: Arc<TaskContext>) -> Result<u64> {
        let mut writer = self.connection.writer().await.map_err(external)?;
        let current = writer.transaction().snapshot().clone();
        check_unaltered(&self.table, &current)?;
        if let Some((_, replan)) = self.planned_on.as_ref().filter(|(planned, _)| !planned.has_same_rows(&current)) {
            input = replan(current).await?;
        }
        let count = self.apply(writer.transaction(), input, context).await?;
        writer.finish().await.map_err(external)?;
        Ok(count)
    }

    /// Returns the number of rows changed.
    pub async fn apply(
        &self,
        transaction: &mut Transaction,
        input: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<u64> {
        let memory = sort_memory(self.connection.database(), context.memory_pool());
        if matches!(self.kind, WriteKind::Truncate | WriteKind::Overwrite) {
            let removed = transaction.truncate(&self.table.name, &[], &memory).await.map_err(external)?;
            if self.kind == WriteKind::Truncate {
                return Ok(removed);
            }
        }
        let old_columns = transaction.snapshot().catalog().entry_columns(&self.table).len();
        let mut change = transaction.change(&self.table.name, memory).map_err(external)?;
        let expected = StatisticsContext::new()
            .compute(&*input, &StatisticsArgs::new())
            .ok()
            .and_then(|input| input.num_rows.get_value().copied());
        // A file has no statistics, but its survey has counted its rows.
        let expected = expected.map(|rows| rows as u64).or_else(|| Progress::current().stage()?.total);
        Progress::start(|| format!("Reading rows for {}", self.table.name), expected);
        let mut batches = execute_stream(input, context)?;
        let mut count = 0;
        while let Some(batch) = batches.try_next().await? {
            count += batch.num_rows() as u64;
            Progress::advance(batch.num_rows());
            if batch.num_rows() > 0 {
                self.stage(&mut change, &batch, old_columns).await.map_err(external)?;
            }
        }
        drop(batches);
        transaction.apply(change).await.map_err(external)?;
        Ok(count)
    }

    async fn stage(&self, change: &mut Change, batch: &RecordBatch, old: usize) -> merged_index_storage::Result<()> {
        let columns = batch.columns();
        match &self.kind {
            WriteKind::Insert | WriteKind::Overwrite | WriteKind::Truncate => change.insert(columns).await,
            WriteKind::Replace => change.upsert(columns).await,
            WriteKind::Delete => change.delete(columns).await,
            WriteKind::Update(assigned) => change.update(&columns[..old], &columns[old..], assigned).await,
            WriteKind::Merge(assigned) => {
                let last = columns.len() - 1;
                for action in [MergeAction::Insert, MergeAction::Update, MergeAction::Delete] {
                    let rows = filter_record_batch(
                        batch,
                        &BooleanArray::from_unary(columns[last].as_primitive::<Int8Type>(), |own| own == action as i8),
                    )?;
                    let (before, after) = rows.columns()[..last].split_at(old);
                    match action {
                        _ if rows.num_rows() == 0 => {}
                        MergeAction::Insert => change.insert(after).await?,
                        MergeAction::Update => change.update(before, after, assigned).await?,
                        MergeAction::Delete => change.delete(before).await?,
                    }
                }
                Ok(())
            }
        }
    }
}

impl fmt::Debug for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            WriteKind::Insert => "insert",
            WriteKind::Replace => "replace",
            WriteKind::Overwrite => "overwrite",
            WriteKind::Truncate => "truncate",
            WriteKind::Delete => "delete",
            WriteKind::Update(_) => "update",
            WriteKind::Merge(_) => "merge",
        };
        write!(f, "table={}, operation={kind}", self.table.name)
    }
}

#[derive(Clone, Debug)]
pub struct MergedIndexWriteExec {
    write: Write,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl MergedIndexWriteExec {
    pub fn new(write: Write, input: Arc<dyn ExecutionPlan>) -> Self {
        let output =
            EquivalenceProperties::new(Arc::new(Schema::new(vec![Field::new("count", DataType::UInt64, false)])));
        let properties = PlanProperties::new(
            output,
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self { write, input, properties: Arc::new(properties) }
    }
}

impl DisplayAs for MergedIndexWriteExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => {
                writeln!(f, "{}", format!("{:?}", self.write).replace(", operation", "\noperation"))
            }
            DisplayFormatType::Default | DisplayFormatType::Verbose => write!(f, "{}: {:?}", self.name(), self.write),
        }
    }
}

impl ExecutionPlan for MergedIndexWriteExec {
    fn name(&self) -> &str {
        "MergedIndexWriteExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), ..Self::clone(&self) }))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let this = self.clone();
        let count = async move {
            let count = this.write.run(this.input.clone(), context).await?;
            Ok(RecordBatch::try_new(this.schema(), vec![Arc::new(UInt64Array::from(vec![count])) as ArrayRef])?)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::once(count))))
    }
}
