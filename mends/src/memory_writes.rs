//! DELETE and UPDATE on a table that is not stored. DataFusion hands its provider those filters that
//! it still finds in the plan, and no filter means all rows (apache/datafusion#24654, #24656).
//!
//! A memory table gets its new rows from a query instead, and its keys are enforced, as the optimizer
//! trusts them. For other providers such a statement is refused.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, not};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Constraint, Result, exec_err, internal_datafusion_err, internal_err, not_impl_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{DmlStatement, Expr, LogicalPlan, TableType, WriteOp, col, lit, when};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::TryStreamExt;
use merged_index_operators::external;
use merged_index_provider::provider_of;
use merged_index_storage::cast_or_fail;

use crate::plans::{any_node, columns_of, project};

#[recursive::recursive]
pub fn write_by_query(plan: LogicalPlan) -> Result<LogicalPlan> {
    if let LogicalPlan::Analyze(_) = plan {
        return Ok(plan.map_children(|write| write_by_query(write).map(Transformed::yes))?.data);
    }
    let LogicalPlan::Dml(write) = &plan else { return Ok(plan) };
    let Some(table) = provider_of::<MemTable>(&*write.target) else { return Ok(plan) };
    let (new, input) = match (&write.op, &*write.input) {
        (WriteOp::Insert(InsertOp::Append), input) if table.constraints().is_some_and(|keys| !keys.is_empty()) => {
            (None, input)
        }
        (WriteOp::Delete, input) => (None, input),
        (WriteOp::Update, LogicalPlan::Projection(picks)) => (Some(&picks.expr), &*picks.input),
        _ => return Ok(plan),
    };
    let (condition, rows) = match input {
        _ if matches!(write.op, WriteOp::Insert(_)) => (lit(true), input),
        LogicalPlan::Filter(filter) => (filter.predicate.clone().is_true(), &*filter.input),
        _ => (lit(true), input),
    };
    if !matches!(write.op, WriteOp::Insert(_)) && !is_whole_table(rows) {
        return refuse(write);
    }
    let is_changed = col(IS_CHANGED);
    let values = columns_of(rows).into_iter().enumerate().map(|(place, old)| {
        let value = match new {
            Some(new) => when(is_changed.clone(), new[place].clone().unalias()).otherwise(old)?,
            None => old,
        };
        Ok(value.alias(format!("__value_{place}")))
    });
    let values = values.chain([Ok(is_changed.clone())]).collect::<Result<_>>()?;
    let rows = project(project(rows.clone(), [columns_of(rows), vec![condition.alias(IS_CHANGED)]].concat())?, values)?;
    let fields =
        table.schema().fields().iter().map(|field| Field::clone(field).with_nullable(true)).collect::<Vec<_>>();
    let schema = Arc::new(Schema::new([fields, vec![Field::new(IS_CHANGED, DataType::Boolean, true)]].concat()));
    let target = Replacement { table: source_as_provider(&write.target)?, operation: write.op.clone(), schema };
    let (name, operation) = (write.table_name.clone(), WriteOp::Insert(InsertOp::Append));
    Ok(LogicalPlan::Dml(DmlStatement::new(name, provider_as_source(Arc::new(target)), operation, Arc::new(rows))))
}

const IS_CHANGED: &str = "__is_changed";

fn is_whole_table(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::SubqueryAlias(alias) => is_whole_table(&alias.input),
        other => matches!(other, LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none()),
    }
}

/// Checks an optimized plan.
pub fn refuse_unsafe_write(plan: &LogicalPlan) -> Result<()> {
    let LogicalPlan::Dml(write @ DmlStatement { op: WriteOp::Delete | WriteOp::Update, .. }) = plan else {
        return Ok(());
    };
    let hides_rows = |node: &LogicalPlan| match node {
        LogicalPlan::TableScan(scan) => scan.fetch.is_some(),
        _ => !matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)),
    };
    if any_node(&write.input, hides_rows) { refuse(write).map(drop) } else { Ok(()) }
}

fn refuse(write: &DmlStatement) -> Result<LogicalPlan> {
    not_impl_err!(
        "table {} is not stored, and cannot be trusted with the clauses of this {}",
        write.table_name,
        write.op
    )
}

/// Takes the table's rows, or the new ones of an INSERT, each with whether it is changed.
#[derive(Clone, Debug)]
struct Replacement {
    table: Arc<dyn TableProvider>,
    operation: WriteOp,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for Replacement {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("the target of a write is never scanned")
    }

    async fn insert_into(
        &self,
        _: &dyn Session,
        rows: Arc<dyn ExecutionPlan>,
        _: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(DataSinkExec::new(rows, Arc::new(self.clone()), None)))
    }
}

impl DisplayAs for Replacement {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} in memory", self.operation)
    }
}

#[async_trait]
impl DataSink for Replacement {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(&self, mut batches: SendableRecordBatchStream, _: &Arc<TaskContext>) -> Result<u64> {
        let table =
            self.table.downcast_ref::<MemTable>().ok_or_else(|| internal_datafusion_err!("not a memory table"))?;
        let (schema, mut rows, mut changed) = (table.schema(), Vec::new(), 0);
        while let Some(batch) = batches.try_next().await? {
            let is_changed = batch.column(schema.fields().len()).as_boolean();
            let columns = batch
                .columns()
                .iter()
                .zip(schema.fields())
                .map(|(column, field)| cast_or_fail(column, field.data_type()));
            let new = RecordBatch::try_new(schema.clone(), columns.collect::<Result<_, _>>().map_err(external)?)?;
            rows.push(if self.operation == WriteOp::Delete {
                filter_record_batch(&new, &not(is_changed)?)?
            } else {
                new
            });
            changed += is_changed.true_count() as u64;
        }
        let mut partitions = Vec::new();
        for partition in &table.batches {
            partitions.push(partition.write().await);
        }
        if matches!(self.operation, WriteOp::Insert(_)) {
            rows.splice(..0, partitions.iter().flat_map(|partition| partition.iter().cloned()));
        }
        table
            .constraints()
            .into_iter()
            .flat_map(|keys| keys.iter())
            .try_for_each(|key| check_key(key, &schema, &rows))?;
        table.sort_order.lock().clear();
        partitions.iter_mut().for_each(|partition| **partition = std::mem::take(&mut rows));
        Ok(changed)
    }
}

fn check_key(key: &Constraint, schema: &Schema, batches: &[RecordBatch]) -> Result<()> {
    let (rule, columns) = match key {
        Constraint::PrimaryKey(columns) => ("PRIMARY KEY", columns),
        Constraint::Unique(columns) => ("UNIQUE", columns),
    };
    let fields = columns.iter().map(|column| schema.field(*column));
    let converter = RowConverter::new(fields.clone().map(|field| SortField::new(field.data_type().clone())).collect())?;
    let mut seen = HashSet::new();
    for batch in batches {
        let values = batch.project(columns)?;
        for (row, bytes) in converter.convert_columns(values.columns())?.iter().enumerate() {
            let has_null = values.columns().iter().any(|column| column.is_null(row));
            if if has_null { matches!(key, Constraint::PrimaryKey(_)) } else { !seen.insert(bytes.owned()) } {
                let names: Vec<_> = fields.map(|field| field.name().as_str()).collect();
                return exec_err!(
                    "{rule} violation: ({}) would be {}",
                    names.join(", "),
                    if has_null { "NULL" } else { "repeated" }
                );
            }
        }
    }
    Ok(())
}
