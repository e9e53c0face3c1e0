//! `nextval` and its kin. They belong to one database, so a statement gets them when it names one.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::{ScalarUDF, Volatility};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use merged_index_operators::external;
use merged_index_storage::{Connection, Objects, Snapshot, cast_or_fail};

use super::function::{Arguments, Returns, function};
use crate::object_name;

/// Whose sequences and types a statement means.
#[derive(Clone)]
pub enum SequenceHolder {
    Connection(Arc<Connection>),
    Snapshot(Snapshot),
}

type Step = fn(&SequenceHolder, &Snapshot, &str, &Arguments, usize) -> Result<Option<i64>>;

impl SequenceHolder {
    pub(crate) fn snapshot(&self) -> Snapshot {
        match self {
            Self::Connection(connection) => connection.snapshot(),
            Self::Snapshot(snapshot) => snapshot.clone(),
        }
    }

    /// The name in the database for the text that a function is given: that name itself, or SQL for it.
    pub fn name_in(text: &str, objects: &Objects) -> String {
        let parsed = || Parser::new(&GenericDialect).try_with_sql(text)?.parse_object_name(false);
        match objects.sequences.contains_key(text) {
            true => text.into(),
            false => parsed().map_or_else(|_| text.into(), |name| object_name(&name, objects)),
        }
    }

    fn noted(&self, name: &str, value: i64) -> Option<i64> {
        if let Self::Connection(connection) = self {
            connection.note_last_value(name, value);
        }
        Some(value)
    }

    fn last_value(&self, name: Option<&str>) -> Result<i64> {
        let value = if let Self::Connection(connection) = self { connection.last_value(name) } else { None };
        value.ok_or_else(|| {
            exec_datafusion_err!("this session has taken no value from {}", name.unwrap_or("a sequence"))
        })
    }

    pub(crate) fn functions(&self) -> impl Iterator<Item = Arc<ScalarUDF>> {
        const NUMBER: Returns = Returns::Plain(DataType::Int64);
        let by_row = |name, counts, step: Step| {
            let holder = self.clone();
            function(name, counts, NUMBER, move |call| {
                let (snapshot, names) = (holder.snapshot(), call.texts(0)?);
                let row = |row| match call.values.iter().any(|own| own.data_type().is_null() || own.is_null(row)) {
                    true => Ok(None),
                    false => step(
                        &holder,
                        &snapshot,
                        &Self::name_in(names.value(row), snapshot.catalog().objects()),
                        &call,
                        row,
                    ),
                };
                Ok(Arc::new((0..call.rows).map(row).collect::<Result<Int64Array>>()?))
            })
        };
        let (for_last, for_owner) = (self.clone(), self.clone());
        let all = [
            by_row("nextval", 1..=1, |holder, snapshot, name, _, _| {
                Ok(holder.noted(name, snapshot.next_values(name, 1).map_err(external)?[0]))
            }),
            by_row("currval", 1..=1, |holder, _, name, _, _| holder.last_value(Some(name)).map(Some)),
            by_row("setval", 2..=3, |holder, snapshot, name, call, row| {
                let value = call.numbers::<Int64Type>(1)?.value(row);
                let flags = call
                    .values
                    .get(2)
                    .map(|own| cast_or_fail(own, &DataType::Boolean))
                    .transpose()
                    .map_err(external)?;
                let is_used = flags.is_none_or(|flags| flags.as_boolean().value(row));
                snapshot.set_sequence(name, value, is_used).map_err(external)?;
                Ok(if is_used { holder.noted(name, value) } else { Some(value) })
            }),
            function("lastval", 0..=0, NUMBER, move |call| {
                Ok(Arc::new(Int64Array::from_value(for_last.last_value(None)?, call.rows)))
            }),
            function("pg_get_serial_sequence", 2..=2, Returns::Plain(DataType::Utf8), move |call| {
                sequences_of(&for_owner.snapshot(), &call)
            }),
        ];
        all.into_iter().map(|mut own| {
            own.signature.volatility = Volatility::Volatile;
            Arc::new(own.into())
        })
    }
}

fn sequences_of(snapshot: &Snapshot, call: &Arguments) -> Result<ArrayRef> {
    let (catalog, tables, columns) = (snapshot.catalog(), call.texts(0)?, call.texts(1)?);
    let row = |(table, column): (Option<&str>, Option<&str>)| {
        let Some((table, column)) = table.zip(column) else { return Ok(None) };
        let table = catalog.table(&SequenceHolder::name_in(table, catalog.objects()))?;
        Ok(table.sequence_of(table.column(column)?))
    };
    let names = tables.iter().zip(&columns).map(row).collect::<merged_index_storage::Result<StringArray>>();
    Ok(Arc::new(names.map_err(external)?))
}
