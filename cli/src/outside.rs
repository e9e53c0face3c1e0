//! `CREATE EXTERNAL TABLE` and `COPY … TO` go through `datafusion-cli`, which alone knows how to
//! turn their options into an object store.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use datafusion::dataframe::DataFrame;
use datafusion::error::Result;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::{CopyToStatement, DFParser, Statement};
use datafusion::sql::sqlparser::ast::Value;
use datafusion_cli::cli_context::CliSessionContext;
use datafusion_cli::exec::exec_from_commands;
use datafusion_cli::print_options::PrintOptions;
use datafusion_merged_index::Session;
use object_store::ObjectStore;

/// `None` if the statement is still to be run.
pub async fn run(session: &Session, sql: &str, printing: &PrintOptions) -> Result<Option<DataFrame>> {
    let mut words = sql.split_whitespace().map(str::to_ascii_uppercase);
    let is_candidate = match words.next().as_deref() {
        Some("CREATE") => words.take(4).any(|word| word == "EXTERNAL"),
        first => first.is_some_and(|word| word == "COPY" || word.starts_with("COPY(")),
    };
    if !is_candidate {
        return Ok(None);
    }
    session.check_limits(sql)?;
    let text = match DFParser::parse_sql(sql).ok().and_then(|mut parsed| parsed.pop_front()) {
        Some(Statement::CreateExternalTable(_)) => sql.to_owned(),
        Some(Statement::CopyTo(copy)) if copy.target.contains("://") && !copy.target.starts_with("file://") => {
            without_rows(&copy)
        }
        _ => return Ok(None),
    };
    let capture = Capture { context: session.context(), result: OnceLock::new() };
    exec_from_commands(&capture, vec![text], &PrintOptions { quiet: true, ..printing.clone() }).await?;
    Ok(capture.result.into_inner())
}

/// The same target and options, which set up the store. The session then runs the real statement.
fn without_rows(copy: &CopyToStatement) -> String {
    let text = |text: &str| format!("'{}'", text.replace('\'', "''"));
    let option = |(name, value): &(String, Value)| {
        format!("{} {}", text(name), text(&value.clone().into_string().unwrap_or_else(|| value.to_string())))
    };
    let options: Vec<_> = copy.options.iter().map(option).collect();
    let options = if options.is_empty() { String::new() } else { format!("OPTIONS ({})", options.join(", ")) };
    // The session knows more extensions than DataFusion does.
    let name = copy.target.to_lowercase();
    let implied = ["parquet", "arrow", "json"]
        .into_iter()
        .find(|format| name.rsplit('/').next().is_some_and(|file| file.contains(format)));
    let format = copy.stored_as.as_deref().or(implied).unwrap_or("csv");
    format!("COPY (SELECT 1) TO {} STORED AS {} {options}", text(&copy.target), text(format))
}

/// Keeps the statement's result, so that we print it as we print any other.
struct Capture<'a> {
    context: &'a SessionContext,
    result: OnceLock<DataFrame>,
}

#[async_trait]
impl CliSessionContext for Capture<'_> {
    fn task_ctx(&self) -> Arc<TaskContext> {
        self.context.task_ctx()
    }

    fn session_state(&self) -> SessionState {
        self.context.state()
    }

    fn register_object_store(&self, url: &url::Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.context.register_object_store(url, store)
    }

    fn register_table_options_extension_from_scheme(&self, scheme: &str) {
        self.context.register_table_options_extension_from_scheme(scheme);
    }

    async fn execute_logical_plan(&self, plan: LogicalPlan) -> Result<DataFrame> {
        if !matches!(plan, LogicalPlan::Copy(_)) {
            let frame = self.context.execute_logical_plan(plan).await?;
            self.result.get_or_init(|| frame);
        }
        Ok(DataFrame::new(self.context.state(), LogicalPlanBuilder::empty(false).build()?))
    }
}
