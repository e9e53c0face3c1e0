//! Checks a change of the schema, and returns the catalog that follows from it.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use merged_index_columns::key::{RowEncoder, is_key_type};
use merged_index_columns::limits::MAX_COLUMNS;
use merged_index_columns::{Error, Result};

use super::ids::{ColumnId, TableId};
use super::table::stored_field;
use super::{Catalog, Table};

impl Catalog {
    /// Its constraints are added afterwards.
    pub(crate) fn with_table(&self, mut table: Table) -> Result<Self> {
        self.check_name_is_free(&table.name)?;
        self.objects.check_name_is_free(&table.name)?;
        let mut next = self.clone();
        table.id = next.new_id();
        next.tables.push(Arc::new(as_stored(table)?));
        next.lay_out(self);
        Ok(next)
    }

    /// Its sequences go with it.
    pub(crate) fn without_table(&self, name: &str) -> Result<Self> {
        let table = self.table(name)?;
        self.check_unreferenced(table, "drop")?;
        let (id, mut next) = (table.id, self.clone());
        next.tables.retain(|table| table.id != id);
        next.indexes.retain(|index| index.members.iter().all(|member| member.table != id));
        let sequences = &mut Arc::make_mut(&mut next.objects).sequences;
        sequences.retain(|_, sequence| sequence.owner.is_none_or(|(owner, _)| owner != id));
        next.lay_out(self);
        Ok(next)
    }

    /// `backfill` is one row: the column's value in the rows that exist.
    pub(crate) fn with_column(
        &self,
        table: &str,
        field: &FieldRef,
        default: Option<String>,
        backfill: &ArrayRef,
    ) -> Result<Self> {
        let mut table = Table::clone(self.table(table)?);
        let column = table.schema.fields().len();
        let field = stored_field(field, 0)?;
        let backfill = merged_index_columns::arrays::cast_or_fail(backfill, field.data_type())?;
        table.schema = checked_schema(&table.name, table.schema.fields().iter().cloned().chain([field]).collect())?;
        table.defaults.extend(default.map(|default| (column, default)));
        table.backfills.insert(column, RowEncoder::exact(&[backfill])?.encode(0));
        Ok(self.replacing(table))
    }

    pub(crate) fn replacing(&self, table: Table) -> Self {
        let (mut next, table) = (self.clone(), Arc::new(table));
        next.tables.iter_mut().filter(|old| old.id == table.id).for_each(|old| *old = table.clone());
        next
    }

    pub(crate) fn without_index(&self, name: &str) -> Result<Self> {
        let index = self.index(name)?;
        let (id, table) = (index.id, self.table_of(&index.members[0]));
        if table.constraint(name).is_some_and(|constraint| constraint.unique().is_some()) {
            return Err(Error::invalid(format!(
                "index {name} serves a UNIQUE constraint: run ALTER TABLE {} DROP CONSTRAINT {name}",
                table.name
            )));
        }
        let mut next = self.clone();
        next.indexes.retain(|index| index.id != id);
        next.lay_out(self);
        Ok(next)
    }

    pub(super) fn check_name_is_free(&self, name: &str) -> Result<()> {
        match (self.find_table(name), self.find_index(name)) {
            (Some(_), _) => Err(Error::invalid(format!("the name {name} is in use: table {name} already exists"))),
            (_, Some(_)) => Err(Error::invalid(format!("the name {name} is in use: index {name} already exists"))),
            _ => Ok(()),
        }
    }
}

pub(super) fn as_stored(mut table: Table) -> Result<Table> {
    let fields = table.schema.fields().iter().enumerate().map(|(column, field)| {
        let nullable = field.is_nullable() && !table.primary_key.contains(&column);
        stored_field(&Arc::new(field.as_ref().clone().with_nullable(nullable)), 0)
    });
    table.schema = checked_schema(&table.name, fields.collect::<Result<_>>()?)?;
    check_key(&table, &table.primary_key).map(|()| table)
}

pub(super) fn checked_schema(table: &str, fields: Vec<FieldRef>) -> Result<SchemaRef> {
    if fields.is_empty() || fields.len() > MAX_COLUMNS {
        return Err(Error::invalid(format!(
            "table {table} has {} columns: it must have from 1 to {MAX_COLUMNS}",
            fields.len()
        )));
    }
    let mut names = HashSet::new();
    if let Some(twice) = fields.iter().find(|field| !names.insert(field.name())) {
        return Err(Error::invalid(format!("column {} of table {table} already exists", twice.name())));
    }
    Ok(Arc::new(Schema::new(fields)))
}

pub(super) fn check_key(table: &Table, key: &[ColumnId]) -> Result<()> {
    for (place, &column) in key.iter().enumerate() {
        let name = format!("{}.{}", table.name, table.column_name(column));
        if key[..place].contains(&column) {
            return Err(Error::invalid(format!("column {name} is in the key twice")));
        }
        if !is_key_type(table.data_type(column)) {
            return Err(Error::invalid(format!(
                "column {name} cannot be in a key: its type is {}",
                table.data_type(column)
            )));
        }
    }
    Ok(())
}

impl Catalog {
    /// The name of the subscription that follows it.
    pub fn follower_of(&self, table: TableId) -> Option<&str> {
        let mut all = self.objects.subscriptions.iter();
        all.find(|(_, own)| own.tables.iter().any(|own| own.table == table)).map(|(name, _)| name.as_str())
    }

    pub(crate) fn check_is_local(&self, table: &Table) -> Result<()> {
        self.follower_of(table.id).map_or(Ok(()), |name| {
            Err(Error::invalid(format!(
                "table {} is read-only while it follows subscription {name}: change it at the source, or DROP SUBSCRIPTION {name}",
                table.name
            )))
        })
    }

    /// Of followed tables, `next` may change only the indexes.
    pub(crate) fn check_keeps_followed(&self, next: &Self, emptied: Option<TableId>) -> Result<()> {
        for table in self.tables.iter().filter(|table| self.follower_of(table.id).is_some()) {
            let is_same = |new: &Table| {
                (&new.name, &new.schema, &new.primary_key) == (&table.name, &table.schema, &table.primary_key)
                    && (&new.constraints, &new.generated) == (&table.constraints, &table.generated)
            };
            if emptied == Some(table.id) || !next.table_by_id(table.id).is_some_and(|new| is_same(new)) {
                return self.check_is_local(table);
            }
            if next.references_to(table.id).next().is_some() {
                let message = format!("no FOREIGN KEY can refer to table {}, which follows a subscription", table.name);
                return Err(Error::invalid(message));
            }
        }
        Ok(())
    }
}
