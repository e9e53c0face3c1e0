//! A `SELECT` of few rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use futures::FutureExt;
use merged_index_storage::{Connection, Reread, Snapshot};

use super::compiler::Compiler;
use super::finish::{Grouping, Order};
use super::lookup_join::LookupJoin;
use super::rows::{Formula, Rows, Stop, Tried};
use super::shape::{Home, Shape};

/// The columns of a result.
pub(super) struct Outputs {
    values: Vec<Formula>,
    schema: SchemaRef,
}

impl Outputs {
    /// The types in `planned` are those from before the analysis.
    pub fn new(values: Vec<Expr>, planned: &DFSchema, compiler: &mut Compiler) -> Tried<Self> {
        // A column is named after its expression, and so after the value of a parameter.
        for (value, field) in values.iter().zip(planned.fields()).filter(|(_, field)| field.name().contains('$')) {
            compiler.find_unfit(value, field.name());
        }
        let values = compiler.formulas(values)?;
        let field =
            |(field, value): (&Arc<Field>, &Formula)| Field::clone(field).with_data_type(value.data_type.clone());
        let schema = Arc::new(Schema::new(planned.fields().iter().zip(&values).map(field).collect::<Vec<_>>()));
        Ok(Self { values, schema })
    }

    pub fn of(&self, rows: &Rows) -> Tried<RecordBatch> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), rows.evaluate(&self.values)?, &options)?)
    }
}

pub(super) struct Query {
    source: Arc<LookupJoin>,
    grouping: Option<Grouping>,
    having: Vec<Formula>,
    order: Order,
    outputs: Outputs,
}

impl Query {
    pub fn new(plan: &LogicalPlan, home: Home, snapshot: &Snapshot, compiler: &mut Compiler) -> Tried<Self> {
        let Shape { tables, conditions, grouping, having, order, limit, outputs } = Shape::of(plan, home, compiler)?;
        Ok(Self {
            grouping,
            having: compiler.formulas(having)?,
            order: Order::new(order, limit, compiler)?,
            outputs: Outputs::new(outputs, plan.schema(), compiler)?,
            source: Arc::new(LookupJoin::new(tables, conditions, snapshot, compiler)?),
        })
    }

    pub async fn run(
        &self,
        arguments: &[Option<ArrayRef>],
        connection: &Connection,
        snapshot: &Snapshot,
    ) -> Tried<RecordBatch> {
        snapshot.durable().await.map_err(Stop::failed)?;
        let mut rows = self.source.rows(Rows::new(arguments, 1), snapshot).await?;
        if let Some(grouping) = &self.grouping {
            rows = grouping.apply(&rows)?.filter(&self.having)?;
        }
        let batch = self.outputs.of(&self.order.apply(rows)?)?;
        connection.note_read(&self.source.tables, || Some(self.reread(arguments.into())));
        Ok(batch)
    }

    fn reread(&self, arguments: Arc<[Option<ArrayRef>]>) -> Reread {
        let source = self.source.clone();
        Box::new(move |snapshot| {
            let (source, arguments) = (source.clone(), arguments.clone());
            async move { source.columns_of(&source.rows(Rows::new(&arguments, 1), &snapshot).await.ok()?).ok() }.boxed()
        })
    }
}
