//! SQLite, as the independent judge of queries and writes.

use rusqlite::types::ValueRef;

pub struct Oracle(rusqlite::Connection);

impl Oracle {
    pub fn new(script: &str) -> Self {
        let oracle = Self(rusqlite::Connection::open_in_memory().unwrap());
        oracle.run(script);
        oracle
    }

    pub fn run(&self, script: &str) {
        self.0.execute_batch(script).unwrap_or_else(|error| panic!("{script}: {error}"));
    }

    /// The number of rows changed, or `None` if a constraint refuses.
    pub fn write(&self, sql: &str) -> Option<usize> {
        match self.0.execute(sql, []) {
            Err(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::ConstraintViolation) => None,
            count => Some(count.unwrap_or_else(|error| panic!("{sql}: {error}"))),
        }
    }

    /// Whether a constraint refuses a write, which may return rows.
    pub fn refuses(&self, sql: &str) -> bool {
        let outcome = self.0.prepare(sql).unwrap().query([]).and_then(|mut rows| rows.next().map(drop));
        outcome.is_err_and(|error| error.sqlite_error_code() == Some(rusqlite::ErrorCode::ConstraintViolation))
    }

    /// SQLite fails to plan some joins that mix brackets with `RIGHT JOIN`.
    pub fn can_plan(&self, sql: &str) -> bool {
        !self.0.prepare(sql).is_err_and(|error| error.to_string().contains("references tables to its right"))
    }

    pub fn rows(&self, sql: &str) -> Vec<String> {
        let mut statement = self.0.prepare(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
        let columns = statement.column_count();
        let cell = |value: ValueRef| match value {
            ValueRef::Null => "NULL".to_owned(),
            ValueRef::Integer(number) => number.to_string(),
            other => other.as_str().unwrap().to_owned(),
        };
        let rows = statement.query_map([], |row| {
            Ok((0..columns).map(|column| cell(row.get_ref_unwrap(column))).collect::<Vec<_>>().join(" "))
        });
        rows.unwrap().map(Result::unwrap).collect()
    }
}
