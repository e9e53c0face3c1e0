//! Rows that come as text, on their way into one table as one change.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayBuilder, ArrayRef, RecordBatch, StringArray, StringBuilder};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use merged_index_dialect::{Declared, Origin, from_text, parse_type};
use merged_index_operators::external;
use merged_index_storage::{Change, ColumnId, Generated, Progress, Table, Writer};

use crate::columns::whole_rows;
use crate::error::{invalid, refuse};
use crate::runner::{Runner, named_columns};
use crate::sql::define::alter_table;
use crate::sql::syntax::alterations::{AlterTable, Alteration, ColumnChange};

const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 64 << 20;

/// How SQLite wrote a value, as a bit. There a column may hold any.
pub(super) const INTEGER: u8 = 1;
pub(super) const REAL: u8 = 2;
pub(super) const TEXT: u8 = 4;
pub(super) const BLOB: u8 = 8;

pub(super) struct TableLoad {
    runner: Runner,
    /// As the statement names them.
    pub target: (ObjectName, Vec<Ident>),
    table: Arc<Table>,
    columns: Vec<ColumnId>,
    /// With the kinds that have been seen.
    cells: Vec<(StringBuilder, u8)>,
    bytes: usize,
    /// Those whose type the first rows choose.
    untyped: Vec<String>,
    open: Option<(Change, Writer)>,
}

impl TableLoad {
    /// `target` has the rows of `table`. With no columns named, they have all that are not computed.
    pub fn new(runner: &Runner, target: (ObjectName, Vec<Ident>), table: &str, untyped: Vec<String>) -> Result<Self> {
        let table = runner.connection.snapshot().catalog().table(table).map_err(external)?.clone();
        let mut columns = named_columns(runner, &table, &target.1)?;
        if columns.is_empty() {
            columns = table.user_columns();
            columns.retain(|column| !matches!(table.generated.get(column), Some(Generated::Stored(_))));
        }
        Progress::start(|| format!("Loading {}", table.name), None);
        let cells = columns.iter().map(|_| (StringBuilder::new(), 0)).collect();
        Ok(Self { runner: runner.clone(), target, table, columns, cells, bytes: 0, untyped, open: None })
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Each value with its kind.
    pub fn push<T: AsRef<str>>(&mut self, row: impl Iterator<Item = Result<Option<(T, u8)>>>) -> Result<()> {
        let mut count = 0;
        for value in row {
            if let (Some((texts, kinds)), value) = (self.cells.get_mut(count), value?) {
                *kinds |= value.as_ref().map_or(0, |own| own.1);
                self.bytes += value.as_ref().map_or(0, |own| own.0.as_ref().len());
                texts.append_option(value.map(|own| own.0));
            }
            count += 1;
        }
        if count == self.width() {
            Ok(())
        } else {
            refuse!("a row has {count} values, and table {} expects {}", self.table.name, self.width())
        }
    }

    pub async fn write_if_full(&mut self) -> Result<()> {
        if self.cells[0].0.len() >= BATCH_ROWS || self.bytes > BATCH_BYTES {
            Box::pin(self.write()).await
        } else {
            Ok(())
        }
    }

    pub async fn finish(mut self) -> Result<()> {
        self.write().await?;
        self.close().await
    }

    async fn close(&mut self) -> Result<()> {
        let Some((change, mut writer)) = self.open.take() else { return Ok(()) };
        writer.transaction().apply(change).await.map_err(external)?;
        writer.finish().await.map_err(external)
    }

    async fn write(&mut self) -> Result<()> {
        if self.cells[0].0.is_empty() {
            return Ok(());
        }
        let mut arrays = Vec::new();
        for place in 0..self.width() {
            let (texts, kinds) = (self.cells[place].0.finish(), std::mem::take(&mut self.cells[place].1));
            let values = self.values_of(self.columns[place], texts, kinds).await?;
            arrays.push((self.table.column_name(self.columns[place]).to_owned(), values));
        }
        let (change, _) = match &mut self.open {
            Some(open) => open,
            none => {
                let mut writer = self.runner.connection.writer().await.map_err(external)?;
                none.insert((
                    writer.transaction().change(&self.table.name, self.runner.sort_memory()).map_err(external)?,
                    writer,
                ))
            }
        };
        let rows = RecordBatch::try_from_iter(arrays)?;
        Progress::advance(rows.num_rows());
        self.bytes = 0;
        change.insert(&whole_rows(change, &rows)?).await.map_err(external)
    }

    /// In a dump, a column whose type cannot hold its values gets one that can.
    async fn values_of(&mut self, column: ColumnId, texts: StringArray, kinds: u8) -> Result<ArrayRef> {
        let (field, origin) = (self.table.schema.field(column).clone(), self.runner.local.origin);
        let name = format!("column {} of table {}", field.name(), self.table.name);
        let is_empty = self.open.is_none() && self.runner.connection.snapshot().row_count(&self.table) == 0;
        let is_untyped = is_empty && self.untyped.contains(field.name()) && kinds & (TEXT | BLOB) == 0 && kinds != 0;
        let texts = self.with_finite_times(texts, field.data_type(), &name);
        let cause = match read(&texts, kinds, field.data_type(), origin) {
            Ok(values) if !is_untyped => return Ok(values),
            Err(cause) if origin.is_none() || Declared::of(&field).is_some_and(|own| own != Declared::Zoned) => {
                return refuse!("{name}: {cause}");
            }
            other => other.err(),
        };
        let (own, is_sqlite) = (field.data_type(), origin == Some(Origin::Sqlite));
        let wider = [
            ("TIMESTAMP(6)", DataType::Timestamp(TimeUnit::Microsecond, None), is_sqlite && *own == DataType::Date32),
            ("BIGINT", DataType::Int64, is_sqlite && (is_empty || *own == DataType::Boolean)),
            ("DECIMAL(76, 38)", DataType::Decimal256(76, 38), !is_sqlite && own.is_decimal()),
            ("DOUBLE", DataType::Float64, is_sqlite && is_empty || own.is_numeric()),
            ("TEXT", DataType::Utf8View, true),
            ("BYTEA", DataType::Binary, is_empty || own.is_string()),
        ];
        let fitting = wider
            .into_iter()
            .filter(|own| own.2)
            .find_map(|(sql, to, _)| Some((sql, read(&texts, kinds, &to, origin).ok()?)));
        let (to, values) = fitting.ok_or_else(|| invalid(format!("{name} holds values that no one type has")))?;
        self.close().await?;
        let change = Box::new(ColumnChange::Type { to: parse_type(to)?, using: None });
        let table = ObjectName::from(
            self.runner
                .reference_in_session(&self.table.name)
                .to_vec()
                .into_iter()
                .map(|own| Ident::with_quote('"', own))
                .collect::<Vec<_>>(),
        );
        alter_table(
            &self.runner,
            AlterTable::of(table, Alteration::Column(Ident::with_quote('"', field.name()), change)),
        )
        .await?;
        self.table = self.runner.connection.snapshot().catalog().table(&self.table.name).map_err(external)?.clone();
        self.runner
            .add_notes(&Vec::from_iter(cause.map(|cause| format!("The type of {name} is {to}, since {cause}."))));
        Ok(values)
    }

    /// There is no infinity here, and no year before the first.
    fn with_finite_times(&self, texts: StringArray, to: &DataType, name: &str) -> StringArray {
        let ends = match to {
            DataType::Date32 => ["0001-01-01", "9999-12-31"],
            DataType::Timestamp(..) => ["0001-01-01 00:00:00", "9999-12-31 23:59:59.999999"],
            _ => return texts,
        };
        if texts.null_count() == texts.len() || !texts.iter().flatten().any(|text| text.ends_with("infinity")) {
            return texts;
        }
        let note = format!("In {name}, infinity is {}, and -infinity {}.", ends[1], ends[0]);
        if !self.runner.notes.lock().contains(&note) {
            self.runner.add_notes(&[note]);
        }
        let finite = |text| {
            if text == "infinity" {
                ends[1]
            } else if text == "-infinity" {
                ends[0]
            } else {
                text
            }
        };
        texts.iter().map(|text| text.map(finite)).collect()
    }
}

fn read(
    texts: &StringArray,
    kinds: u8,
    to: &DataType,
    origin: Option<Origin>,
) -> merged_index_storage::Result<ArrayRef> {
    let refused = match to {
        _ if origin != Some(Origin::Sqlite) => 0,
        DataType::Binary => 0,
        DataType::Boolean => REAL | BLOB,
        own if own.is_integer() => REAL | TEXT | BLOB,
        own if own.is_numeric() => TEXT | BLOB,
        own if own.is_string() => BLOB,
        _ => INTEGER | REAL | BLOB,
    };
    if kinds & refused != 0 {
        return Err(merged_index_storage::Error::invalid("its values are not all of the type declared"));
    }
    // That of money.
    if to.is_decimal() && texts.iter().flatten().next().is_some_and(|text| text.contains('$')) {
        return from_text(&texts.iter().map(|text| text.map(|text| text.replace(['$', ','], ""))).collect(), to);
    }
    from_text(texts, to)
}
