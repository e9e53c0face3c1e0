//! Statements that an application runs many times, with values for their parameters.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Result, ScalarValue};

use crate::sql::{Effort, Template};
use crate::{Output, Session};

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
    session: Session,
    sql: Arc<str>,
    template: Arc<Template>,
    parameter_types: Vec<Option<DataType>>,
    schema: Option<SchemaRef>,
}

impl Session {
    /// Runs one statement with values for its parameters, which are written `?`, or `$1`, `$2` and so on.
    ///
    /// This is the quick way to run a statement that touches few rows. The session compiles it
    /// once, for these values and any others, and for other literals in its text.
    pub async fn execute(&self, statement: &str, values: &[ScalarValue]) -> Result<Output> {
        self.execute_template(statement, &Template::of(statement, values.len()), values).await
    }

    /// Runs one statement for each row of values, and returns how many rows they changed.
    /// If one fails, none has any effect.
    pub async fn execute_many(&self, statement: &str, rows: &[Vec<ScalarValue>]) -> Result<u64> {
        self.execute_for_each(statement, rows).await
    }

    /// Checks a statement without running it.
    pub async fn prepare(&self, statement: &str) -> Result<Prepared> {
        let (parameter_types, schema) = self.signature_of(statement).await?;
        let template = Arc::new(Template::of(statement, parameter_types.len()));
        Ok(Prepared { session: self.clone(), sql: statement.into(), template, parameter_types, schema })
    }

    pub(crate) async fn execute_template(
        &self,
        sql: &str,
        template: &Template,
        values: &[ScalarValue],
    ) -> Result<Output> {
        self.start_statement().await?;
        match self.run_directly(template, values, Effort::Compile).await? {
            Some(output) => Ok(output),
            None => self.execute_by_plan(sql, template, values).await,
        }
    }
}

impl Prepared {
    /// One for each parameter. It is `None` where the statement does not settle the type.
    pub fn parameter_types(&self) -> &[Option<DataType>] {
        &self.parameter_types
    }

    /// The columns of its rows, for values of those types. `None` if it gives no rows.
    pub fn schema(&self) -> Option<&SchemaRef> {
        self.schema.as_ref()
    }

    /// As [`Session::execute`]. A value of another type is converted as a literal would be.
    pub async fn execute(&self, values: &[ScalarValue]) -> Result<Output> {
        crate::sql::check_count(self.parameter_types.len(), values.len())?;
        self.session.execute_template(&self.sql, &self.template, values).await
    }

    /// As [`Session::execute_many`].
    pub async fn execute_many(&self, rows: &[Vec<ScalarValue>]) -> Result<u64> {
        self.session.execute_many(&self.sql, rows).await
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Prepared").field(&self.sql).finish()
    }
}
