//! `PREPARE` and `EXECUTE` for the writes that are run in parts. They are planned each time.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::dataframe::DataFrame;
use datafusion::sql::sqlparser::ast::{DataType, Expr, Ident, ObjectName, Statement};
use merged_index_dialect::parse_query;

use crate::Session;
use crate::error::refuse;
use crate::session::PreparedWrite;
use crate::sql::standard;

impl Session {
    pub(in crate::sql) fn prepare_write(&self, name: &Ident, types: &[DataType], statement: &Statement) -> Result<()> {
        let (name, mut prepared) = (self.name_of(name), self.prepared_writes.lock());
        if prepared.contains_key(&name) {
            return refuse!("prepared statement {name} already exists");
        }
        prepared.insert(name, Arc::new((types.to_vec(), statement.clone())));
        Ok(())
    }

    pub(in crate::sql) fn prepared_write(&self, name: &ObjectName) -> Option<PreparedWrite> {
        self.prepared_writes.lock().get(&self.name_of(name.0.last()?.as_ident()?)).cloned()
    }

    pub(in crate::sql) async fn execute_write(&self, write: PreparedWrite, arguments: &[Expr]) -> Result<DataFrame> {
        let ((types, statement), mut values) = (&*write, Vec::new());
        if arguments.len() < types.len() {
            return refuse!(
                "the prepared statement takes {} parameters, and {} are given",
                types.len(),
                arguments.len()
            );
        }
        if !arguments.is_empty() {
            let item = |(place, value)| match types.get(place) {
                Some(to) => format!("CAST({value} AS {to}) AS p{place}"),
                None => format!("{value} AS p{place}"),
            };
            let query = parse_query(&format!(
                "SELECT {}",
                arguments.iter().enumerate().map(item).collect::<Vec<_>>().join(", ")
            ))?;
            for row in self.run_in_host(standard(Statement::Query(query))).await?.collect().await? {
                values = row.columns().iter().map(|own| ScalarValue::try_from_array(own, 0)).collect::<Result<_>>()?;
            }
        }
        Self { parameters: Some(Arc::new(values.into())), ..self.clone() }.write_in_parts(statement.clone()).await
    }
}
