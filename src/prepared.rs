//! Statements that an application runs many times, with values for their parameters.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Result, ScalarValue};

use crate::Output;
use crate::runner::Runner;
use crate::sql::{Cache, Template, execute_for_each, execute_template, signature_of};

/// A statement that has been checked, with the types of its parameters and its result.
///
/// It belongs to its session, and runs in that session's transaction. After a change of the schema
/// or of a setting, it means what its text then means.
///
/// ```
/// # use datafusion_merged_index::{Database, Options};
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// let session = Database::open(":memory:", Options::default()).await?.session()?;
/// session.sql("CREATE TABLE stock (item INT PRIMARY KEY, name TEXT)").await?;
/// let add = session.prepare("INSERT INTO stock VALUES ($1, $2)").await?;
/// assert_eq!(add.execute(&[7.into(), "tea".into()]).await?.rows_changed(), Some(1));
/// let find = session.prepare("SELECT name FROM stock WHERE item = $1").await?;
/// assert_eq!(find.execute(&[7.into()]).await?.collect().await?[0].num_rows(), 1);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Prepared {
    runner: Runner,
    cache: Arc<Cache>,
    sql: Arc<str>,
    template: Arc<Template>,
    parameter_types: Vec<Option<DataType>>,
    schema: Option<SchemaRef>,
}

impl Prepared {
    pub(crate) async fn new(runner: &Runner, cache: &Arc<Cache>, statement: &str) -> Result<Self> {
        let (parameter_types, schema) = signature_of(runner, statement).await?;
        let template = Arc::new(Template::of(statement, parameter_types.len()));
        Ok(Self {
            runner: runner.clone(),
            cache: cache.clone(),
            sql: statement.into(),
            template,
            parameter_types,
            schema,
        })
    }

    /// One for each parameter. It is `None` where the statement does not settle the type.
    pub fn parameter_types(&self) -> &[Option<DataType>] {
        &self.parameter_types
    }

    /// The columns of its rows, for values of those types. `None` if it gives no rows.
    pub fn schema(&self) -> Option<&SchemaRef> {
        self.schema.as_ref()
    }

    /// As [`Session::execute`](crate::Session::execute). A value of another type is converted as a literal would be.
    pub async fn execute(&self, values: &[ScalarValue]) -> Result<Output> {
        crate::sql::check_count(self.parameter_types.len(), values.len())?;
        execute_template(&self.runner, &self.cache, &self.sql, &self.template, values).await
    }

    /// As [`Session::execute_many`](crate::Session::execute_many).
    pub async fn execute_many(&self, rows: &[Vec<ScalarValue>]) -> Result<u64> {
        execute_for_each(&self.runner, &self.cache, &self.sql, rows).await
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Prepared").field(&self.sql).finish()
    }
}
