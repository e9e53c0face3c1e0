//! `PREPARE` and `EXECUTE` for the writes that are run in parts. They are planned each time.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::sql::sqlparser::ast::{DataType, Expr, Ident, ObjectName, Statement};
use merged_index_dialect::parse_query;

use super::write_in_parts;
use crate::error::refuse;
use crate::runner::{PreparedWrite, Runner};
use crate::sql::plan::run_in_host;
use crate::sql::syntax::standard;

pub(crate) fn prepare_write(runner: &Runner, name: &Ident, types: &[DataType], statement: &Statement) -> Result<()> {
    let (name, mut prepared) = (runner.name_of(name), runner.prepared_writes.lock());
    if prepared.contains_key(&name) {
        return refuse!("prepared statement {name} already exists");
    }
    prepared.insert(name, Arc::new((types.to_vec(), statement.clone())));
    Ok(())
}

pub(crate) fn prepared_write(runner: &Runner, name: &ObjectName) -> Option<PreparedWrite> {
    runner.prepared_writes.lock().get(&runner.name_of(name.0.last()?.as_ident()?)).cloned()
}

pub(crate) async fn execute_write(runner: &Runner, write: PreparedWrite, arguments: &[Expr]) -> Result<DataFrame> {
    let ((types, statement), mut values) = (&*write, Vec::new());
    if arguments.len() < types.len() {
        return refuse!("the prepared statement takes {} parameters, and {} are given", types.len(), arguments.len());
    }
    if !arguments.is_empty() {
        let item = |(place, value)| match types.get(place) {
            Some(to) => format!("CAST({value} AS {to}) AS p{place}"),
            None => format!("{value} AS p{place}"),
        };
        let query =
            parse_query(&format!("SELECT {}", arguments.iter().enumerate().map(item).collect::<Vec<_>>().join(", ")))?;
        for row in run_in_host(runner, standard(Statement::Query(query))).await?.collect().await? {
            values = row.columns().iter().map(|own| ScalarValue::try_from_array(own, 0)).collect::<Result<_>>()?;
        }
    }
    write_in_parts(&Runner { parameters: Some(Arc::new(values.into())), ..runner.clone() }, statement.clone()).await
}
