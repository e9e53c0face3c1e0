//! Evaluates the SQL that a database stores, by the same rules as a query.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{TableFunctionImpl, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::datasource::empty::EmptyTable;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection, Volatility};
use datafusion::optimizer::{Optimizer, OptimizerContext};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, SelectItem, SetExpr};
use futures::FutureExt;
use merged_index_mends::plan_statement;
use merged_index_storage::{self as storage, Catalog, Interpreter, Operands, Snapshot};
use parking_lot::Mutex;

use crate::{Declared, SequenceHolder, built_in_state, parse_expression, parse_query, respell};

/// By the address of the operands' schema, which the entry keeps alive.
type Formulas = HashMap<(usize, String, Option<DataType>), (SchemaRef, Formula)>;

#[derive(Default)]
pub struct SqlInterpreter {
    /// They hold for one catalog, whose types they may name.
    compiled: Mutex<(Arc<Catalog>, Formulas)>,
}

#[derive(Clone)]
struct Formula {
    input: SchemaRef,
    value: Arc<dyn PhysicalExpr>,
}

impl Interpreter for SqlInterpreter {
    fn evaluate(
        &self,
        sql: &str,
        to: Option<&DataType>,
        rows: Operands,
        snapshot: &Snapshot,
    ) -> storage::Result<ArrayRef> {
        let evaluate = || {
            let Formula { input, value } = self.formula(sql, to, rows.schema, snapshot)?;
            let options = RecordBatchOptions::new().with_row_count(Some(rows.rows));
            value
                .evaluate(&RecordBatch::try_new_with_options(input, rows.columns.to_vec(), &options)?)?
                .into_array(rows.rows)
        };
        evaluate().map_err(|cause: DataFusionError| {
            storage::Error::invalid(format!(
                "cannot use {sql}: {}",
                cause.strip_backtrace().replace("External error: ", "")
            ))
        })
    }

    fn conform(&self, field: &Field, values: &ArrayRef) -> storage::Result<ArrayRef> {
        Declared::of(field).map_or_else(|| Ok(values.clone()), |declared| declared.conform(values))
    }
}

impl SqlInterpreter {
    fn formula(&self, sql: &str, to: Option<&DataType>, schema: &SchemaRef, snapshot: &Snapshot) -> Result<Formula> {
        let (catalog, formulas) = &mut *self.compiled.lock();
        if !Arc::ptr_eq(catalog, snapshot.catalog()) {
            (*catalog, *formulas) = (snapshot.catalog().clone(), HashMap::new());
        }
        let key = (Arc::as_ptr(schema) as usize, sql.to_owned(), to.cloned());
        if let Some((_, formula)) = formulas.get(&key) {
            return Ok(formula.clone());
        }
        let (formula, lasts) = compile(sql, to, schema, snapshot)?;
        formulas.extend(lasts.then(|| (key, (schema.clone(), formula.clone()))));
        Ok(formula)
    }
}

/// With whether it can be used again. One that has the time in it, or the snapshot's sequences, cannot.
fn compile(sql: &str, to: Option<&DataType>, schema: &Schema, snapshot: &Snapshot) -> Result<(Formula, bool)> {
    let fields = schema.fields().iter().map(|field| Field::clone(field).with_nullable(true));
    let (input, mut state) = (Arc::new(Schema::new(fields.collect::<Vec<_>>())), built_in_state());
    state.register_udtf("operands", Arc::new(Columns(input.clone())));
    let mut query = parse_query("SELECT 1 FROM operands() AS operands")?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.projection = vec![SelectItem::ExprWithAlias { expr: parse_expression(sql)?, alias: "result".into() }];
    }
    respell(&mut query, &mut state, &SequenceHolder::Snapshot(snapshot.clone()))?;
    let planned =
        plan_statement(&mut state, Statement::Statement(Box::new(ast::Statement::Query(query)))).now_or_never();
    let (value, rows) = only_value(planned.ok_or_else(|| plan_datafusion_err!("it reads a table"))??)?;
    let lasts = !value.exists(|part| {
        Ok(matches!(part, Expr::ScalarFunction(call) if call.func.signature().volatility != Volatility::Immutable && call.name() != "uuid"))
    })?;
    let value = match to {
        Some(to) => value.cast_to(to, rows.schema())?,
        None => value,
    };

    let plan = LogicalPlan::Projection(Projection::try_new(vec![value.alias("result")], rows)?);
    let plan = state.analyzer().execute_and_check(plan, state.config_options(), |_, _| {})?;
    // Some functions exist only to be simplified. Other rules would move parts out of the expression.
    let rules = state.optimizers().iter().filter(|rule| rule.name() == "simplify_expressions").take(1).cloned();
    let context = OptimizerContext::new_with_config_options(state.config_options().clone());
    let (value, rows) = only_value(Optimizer::with_rules(rules.collect()).optimize(plan, &context, |_, _| {})?)?;
    let value = create_physical_expr(&value, rows.schema(), state.execution_props(), &Default::default())?;
    Ok((Formula { input, value }, lasts))
}

fn only_value(plan: LogicalPlan) -> Result<(Expr, Arc<LogicalPlan>)> {
    let has_query = |part: &Expr| {
        Ok(matches!(
            part,
            Expr::ScalarSubquery(_)
                | Expr::InSubquery(_)
                | Expr::Exists(_)
                | Expr::SetComparison(_)
                | Expr::Placeholder(_)
        ))
    };
    match plan {
        LogicalPlan::Projection(mut own)
            if matches!(*own.input, LogicalPlan::SubqueryAlias(_)) && !own.expr[0].exists(has_query)? =>
        {
            Ok((own.expr.swap_remove(0).unalias(), own.input))
        }
        _ => plan_err!("it must depend on its own row alone, with no subquery, aggregate or parameter"),
    }
}

#[derive(Debug)]
struct Columns(SchemaRef);

impl TableFunctionImpl for Columns {
    fn call(&self, _: &[Expr]) -> Result<Arc<dyn TableProvider>> {
        Ok(Arc::new(EmptyTable::new(self.0.clone())))
    }
}
