//! Builds the pieces of statements that the mends put in, and plans single queries for their columns.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Query};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

pub(super) type Flow = ControlFlow<DataFusionError>;

pub(super) fn flow(result: Result<()>) -> Flow {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

pub(super) fn result(flow: Flow) -> Result<()> {
    flow.break_value().map_or(Ok(()), Err)
}

/// For fixed text alone. Users' parts are put into the tree.
pub(super) fn template(query: &str) -> Result<Box<Query>> {
    Ok(Parser::new(&GenericDialect).try_with_sql(query)?.parse_query()?)
}

/// `SELECT * FROM item`.
pub(super) fn all_of(item: ast::TableWithJoins) -> Result<Box<Query>> {
    let mut query = template("SELECT * FROM item")?;
    if let ast::SetExpr::Select(select) = &mut *query.body {
        select.from = vec![item];
    }
    Ok(query)
}

pub(super) fn call(name: &str, arguments: Vec<ast::Expr>) -> ast::Expr {
    let args =
        arguments.into_iter().map(|value| ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(value))).collect();
    ast::Expr::Function(ast::Function {
        name: ast::Ident::new(name).into(),
        uses_odbc_syntax: false,
        parameters: ast::FunctionArguments::None,
        args: ast::FunctionArguments::List(ast::FunctionArgumentList {
            duplicate_treatment: None,
            args,
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

pub(super) fn name_of(state: &SessionState, identifier: &ast::Ident) -> String {
    let folds = state.config_options().sql_parser.enable_ident_normalization && identifier.quote_style.is_none();
    if folds { identifier.value.to_ascii_lowercase() } else { identifier.value.clone() }
}

pub(super) async fn plan_query(state: &SessionState, query: Box<Query>) -> Result<LogicalPlan> {
    state.statement_to_plan(Statement::Statement(Box::new(ast::Statement::Query(query)))).await
}
