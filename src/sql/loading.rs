//! `COPY … FROM`, and text files as tables.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::catalog::{TableFunctionImpl, TableProvider};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::dataframe::DataFrame;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, Ident, ObjectName, TableFactor, TableFunctionArgs, VisitMut, VisitorMut,
};
use futures::TryStreamExt;
use merged_index_import::{Load, Options, is_text_file};
use merged_index_mends::{plan_statement, with_final_columns};
use merged_index_operators::external;
use merged_index_storage::Progress;

use super::parse::CopyFrom;
use crate::Session;
use crate::columns::whole_rows;

const READ_FILE: &str = "read_file";

impl Session {
    pub(super) async fn copy_from(&self, copy: CopyFrom) -> Result<DataFrame> {
        let (name, options) = (self.stored_name(&copy.table)?, options_of(&copy.options)?);
        let mut writer = self.connection.writer().await.map_err(external)?;
        let mut change = writer.transaction().change(&name, self.sort_bytes()).map_err(external)?;
        let table = change.table().clone();
        let listed = copy
            .columns
            .iter()
            .map(|column| table.column(&self.name_of(column)))
            .collect::<Result<Vec<_>, _>>()
            .map_err(external)?;
        let columns = if listed.is_empty() { table.schema.clone() } else { Arc::new(table.schema.project(&listed)?) };

        let load = survey(copy.path, options, Some(columns)).await?;
        Progress::start(|| format!("Loading {name}"), load.rows());
        let mut batches = stream(Arc::new(load), Ok);
        while let Some(batch) = batches.try_next().await? {
            Progress::advance(batch.num_rows());
            change.insert(&whole_rows(&table, &batch)?).await.map_err(external)?;
        }
        let changed = writer.transaction().apply(change).await.map_err(external)?;
        writer.finish().await.map_err(external)?;
        self.count_result(changed.inserted)
    }

    pub(super) async fn plan(&self, statement: host::Statement) -> Result<LogicalPlan> {
        Ok(with_final_columns(self.context.copied_config().options(), self.plan_as_written(statement).await?))
    }

    /// Plans with our reader behind `read_file(…)` and, where rows are being stored, behind the
    /// name of a text file. In a plain query such a name stays DataFusion's.
    pub(super) async fn plan_as_written(&self, mut statement: host::Statement) -> Result<LogicalPlan> {
        let mut state = self.state();
        let mut files = FileFinder { files: Vec::new(), is_storing: false };
        if let Some(inner) = standard_within(&mut statement) {
            files.is_storing =
                matches!(inner, ast::Statement::CreateTable(_) | ast::Statement::Insert(_) | ast::Statement::Merge(_));
            if let ControlFlow::Break(error) = inner.visit(&mut files) {
                return Err(error);
            }
        }
        for (number, (path, options)) in files.files.into_iter().enumerate() {
            let load = Arc::new(survey(path, options, None).await?);
            Progress::start(|| "Loading".into(), load.rows());
            let table = StreamingTable::try_new(load.schema().clone(), vec![Arc::new(FileRows(load))])?;
            state.register_udtf(&function_name(number), Arc::new(Surveyed(Arc::new(table))));
        }
        let plan = plan_statement(&mut state, statement).await?;
        match &self.parameters {
            Some(values) => plan.replace_params_with_values(values),
            None => Ok(plan),
        }
    }
}

fn standard_within(statement: &mut host::Statement) -> Option<&mut ast::Statement> {
    match statement {
        host::Statement::Statement(statement) => Some(statement),
        host::Statement::Explain(explain) => standard_within(&mut explain.statement),
        _ => None,
    }
}

fn options_of(pairs: &[(String, String)]) -> Result<Options> {
    let mut options = Options::default();
    pairs.iter().try_for_each(|(name, value)| options.set(name, value)).map_err(DataFusionError::External)?;
    Ok(options)
}

async fn survey(path: String, options: Options, table: Option<SchemaRef>) -> Result<Load> {
    Progress::start(|| format!("Surveying {path}"), None);
    // The work stops once this future, and so the last strong handle, is dropped.
    let waiting = Arc::new(Progress::current());
    let waiter = Arc::downgrade(&waiting);
    let watch = move |rows| waiter.upgrade().map(|progress| progress.add(rows)).ok_or_else(|| "cancelled".into());
    let load = tokio::task::spawn_blocking(move || Load::survey(&path, &options, table.as_deref(), &watch)).await;
    load.map_err(|cause| DataFusionError::External(cause.into()))?.map_err(DataFusionError::External)
}

fn stream(
    load: Arc<Load>,
    shape: impl Fn(RecordBatch) -> Result<RecordBatch> + Send + 'static,
) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(load.schema().clone(), 2);
    let sender = builder.tx();
    builder.spawn_blocking(move || {
        load.read(|batch| sender.blocking_send(shape(batch)).is_ok()).map_err(DataFusionError::External)
    });
    builder.build()
}

fn function_name(number: usize) -> String {
    format!("{READ_FILE}_{}", number + 1)
}

/// Replaces each file that is ours to read by a table function of its own.
struct FileFinder {
    files: Vec<(String, Options)>,
    is_storing: bool,
}

impl VisitorMut for FileFinder {
    type Break = DataFusionError;

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<DataFusionError> {
        let TableFactor::Table { name, args, alias, .. } = factor else { return ControlFlow::Continue(()) };
        let [ast::ObjectNamePart::Identifier(given)] = &name.0[..] else { return ControlFlow::Continue(()) };
        let file = match args {
            Some(arguments) if given.value.eq_ignore_ascii_case(READ_FILE) => file_of(&arguments.args),
            None if self.is_storing && given.quote_style == Some('\'') && is_text_file(&given.value) => {
                Ok((given.value.clone(), Options::default()))
            }
            _ => return ControlFlow::Continue(()),
        };
        alias.get_or_insert_with(|| ast::TableAlias {
            explicit: true,
            name: given.clone(),
            columns: Vec::new(),
            at: None,
        });
        (*name, *args) = (
            ObjectName::from(vec![Ident::new(function_name(self.files.len()))]),
            Some(TableFunctionArgs { args: Vec::new(), settings: None }),
        );
        file.map_or_else(ControlFlow::Break, |file| {
            self.files.push(file);
            ControlFlow::Continue(())
        })
    }
}

fn file_of(arguments: &[FunctionArg]) -> Result<(String, Options)> {
    let text = |value: &ast::Expr| {
        if let ast::Expr::Value(value) = value {
            Some(value.clone().into_string().unwrap_or_else(|| value.to_string()))
        } else {
            None
        }
    };
    let option = |argument: &FunctionArg| match argument {
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. } => Some((name.value.clone(), text(value)?)),
        FunctionArg::ExprNamed { name, arg: FunctionArgExpr::Expr(value), .. } => {
            Some((name.to_string(), text(value)?))
        }
        FunctionArg::Unnamed(FunctionArgExpr::Expr(ast::Expr::BinaryOp {
            left,
            op: ast::BinaryOperator::Eq,
            right,
        })) => Some((left.to_string(), text(right)?)),
        _ => None,
    };
    if let [FunctionArg::Unnamed(FunctionArgExpr::Expr(path)), options @ ..] = arguments
        && let (Some(path), Some(options)) = (text(path), options.iter().map(option).collect::<Option<Vec<_>>>())
    {
        return Ok((path, options_of(&options)?));
    }
    plan_err!("{READ_FILE} takes a path and then options, as in {READ_FILE}('sales.csv', date_order => 'dmy')")
}

#[derive(Debug)]
struct Surveyed(Arc<dyn TableProvider>);

impl TableFunctionImpl for Surveyed {
    fn call(&self, _: &[Expr]) -> Result<Arc<dyn TableProvider>> {
        Ok(self.0.clone())
    }
}

struct FileRows(Arc<Load>);

impl PartitionStream for FileRows {
    fn schema(&self) -> &SchemaRef {
        self.0.schema()
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = self.schema().clone();
        stream(self.0.clone(), move |batch| {
            let columns = schema.fields().iter().map(|field| {
                batch
                    .column_by_name(field.name())
                    .cloned()
                    .unwrap_or_else(|| new_null_array(field.data_type(), batch.num_rows()))
            });
            Ok(RecordBatch::try_new(schema.clone(), columns.collect())?)
        })
    }
}

impl fmt::Debug for FileRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(READ_FILE)
    }
}
