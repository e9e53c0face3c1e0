//! SQLite as a peer: clustered tables, a log that is synced at each commit, and our cache's size.

use std::fs::File;
use std::path::Path;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, FieldRef, Int32Type, Int64Type, TimestampMicrosecondType,
};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rusqlite::config::DbConfig;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, Params, params_from_iter};

use crate::data::Table;
use crate::digest::Digest;
use crate::settings::Result;

/// Each table is stored in the order of the columns that `order_of` gives.
pub fn load(
    file: &Path,
    tables: &[Table],
    order_of: impl Fn(&Table) -> &'static str,
    indexes: &str,
) -> Result<Connection> {
    let connection = Connection::open(file)?;
    // Otherwise, after ANALYZE, a prepared statement is compiled again for each new key.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection.execute_batch("PRAGMA cache_size = -1048576; BEGIN")?;
    for table @ Table { name, file, .. } in tables {
        let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(file)?)?;
        let column = |field: &FieldRef| {
            format!("{} {}", field.name(), if field.data_type().is_string() { "TEXT" } else { "INTEGER" })
        };
        let columns: Vec<_> = reader.schema().fields().iter().map(column).collect();
        let (definitions, places) = (columns.join(", "), vec!["?"; columns.len()].join(", "));
        let order = order_of(table);
        connection
            .execute_batch(&format!("CREATE TABLE {name} ({definitions}, PRIMARY KEY ({order})) WITHOUT ROWID"))?;
        let mut insert = connection.prepare(&format!("INSERT INTO {name} VALUES ({places})"))?;
        for batch in reader.build()? {
            let batch = batch?;
            for row in 0..batch.num_rows() {
                insert.execute(params_from_iter(batch.columns().iter().map(|column| value(column, row))))?;
            }
        }
    }
    connection.execute_batch(indexes)?;
    connection.execute_batch(
        "ANALYZE; COMMIT;
             PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL",
    )?;
    connection.set_prepared_statement_cache_capacity(32);
    Ok(connection)
}

/// Each table must be read from one tree that has all of its columns.
pub fn check_covered(connection: &Connection, join: &str) -> Result<()> {
    let mut statement = connection.prepare(&format!("EXPLAIN QUERY PLAN {join}"))?;
    let mut steps = statement.query(params_from_iter(vec![1_i32; statement.parameter_count()]))?;
    while let Some(step) = steps.next()? {
        let step: String = step.get("detail")?;
        if step.contains("USING INDEX") || step.contains("AUTOMATIC") {
            return Err(format!("SQLite's join is not covered: {step}").into());
        }
    }
    Ok(())
}

pub fn digest(connection: &Connection, sql: &str, parameters: impl Params) -> Result<Digest> {
    let mut statement = connection.prepare_cached(sql)?;
    let (columns, mut digest) = (statement.column_count(), Digest::default());
    let mut rows = statement.query(parameters)?;
    while let Some(row) = rows.next()? {
        digest.rows += 1;
        for column in 0..columns {
            digest.sum = digest.sum.wrapping_add(match row.get_ref(column)? {
                ValueRef::Integer(number) => number,
                ValueRef::Null => 0,
                text => text.as_bytes()?.len() as i64,
            });
        }
    }
    Ok(digest)
}

fn value(column: &ArrayRef, row: usize) -> ToSqlOutput<'_> {
    ToSqlOutput::Borrowed(match column.data_type() {
        DataType::Int32 => ValueRef::Integer(column.as_primitive::<Int32Type>().value(row).into()),
        DataType::Int64 => ValueRef::Integer(column.as_primitive::<Int64Type>().value(row)),
        DataType::Date32 => ValueRef::Integer(column.as_primitive::<Date32Type>().value(row).into()),
        DataType::Decimal128(..) => ValueRef::Integer(column.as_primitive::<Decimal128Type>().value(row) as i64),
        DataType::Timestamp(..) => ValueRef::Integer(column.as_primitive::<TimestampMicrosecondType>().value(row)),
        _ => column.as_string_view().value(row).into(),
    })
}
