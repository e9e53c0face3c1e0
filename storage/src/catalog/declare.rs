//! Checks a change of the schema, and returns the catalog that follows from it.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};

use super::table::stored_field;
use super::{Catalog, ColumnId, Index, Member, Table};
use crate::error::{Error, Result};
use crate::key::{RowEncoder, common_key_type, is_key_type};
use crate::limits::MAX_COLUMNS;

#[derive(Clone, Debug)]
pub struct TableDefinition {
    pub name: String,
    pub schema: SchemaRef,
    pub primary_key: Vec<ColumnId>,
    pub defaults: BTreeMap<ColumnId, String>,
}

#[derive(Clone, Debug)]
pub struct IndexDefinition {
    pub name: String,
    pub members: Vec<MemberDefinition>,
}

#[derive(Clone, Debug)]
pub struct MemberDefinition {
    pub table: String,
    pub key: Vec<String>,
    /// `None` for all columns.
    pub include: Option<Vec<String>>,
}

impl Catalog {
    pub(crate) fn with_table(&self, definition: TableDefinition) -> Result<Self> {
        self.check_name_is_free(&definition.name)?;
        let fields = definition.schema.fields().iter().enumerate().map(|(column, field)| {
            let nullable = field.is_nullable() && !definition.primary_key.contains(&column);
            stored_field(&Arc::new(field.as_ref().clone().with_nullable(nullable)), 0)
        });
        let mut next = self.clone();
        let table = Table {
            id: next.new_id(),
            schema: checked_schema(&definition.name, fields.collect::<Result<_>>()?)?,
            name: definition.name,
            primary_key: definition.primary_key,
            defaults: definition.defaults,
            backfills: BTreeMap::new(),
        };
        check_key(&table, &table.primary_key)?;
        next.tables.push(Arc::new(table));
        next.lay_out(self);
        Ok(next)
    }

    pub(crate) fn without_table(&self, name: &str) -> Result<Self> {
        let id = self.table(name)?.id;
        let mut next = self.clone();
        next.tables.retain(|table| table.id != id);
        next.indexes.retain(|index| index.members.iter().all(|member| member.table != id));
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
        let backfill = crate::write::cast_or_fail(backfill, field.data_type())?;
        table.schema = checked_schema(&table.name, table.schema.fields().iter().cloned().chain([field]).collect())?;
        table.defaults.extend(default.map(|default| (column, default)));
        table.backfills.insert(column, RowEncoder::exact(&[backfill])?.encode(0));
        let table = Arc::new(table);
        let mut next = self.clone();
        next.tables.iter_mut().filter(|old| old.id == table.id).for_each(|old| *old = table.clone());
        Ok(next)
    }

    pub(crate) fn with_index(&self, definition: &IndexDefinition) -> Result<Self> {
        self.check_name_is_free(&definition.name)?;
        let members: Vec<_> = definition.members.iter().map(|member| self.resolve(member)).collect::<Result<_>>()?;
        let key_types = match &members[..] {
            [only] => self.table_of(only).data_types(&only.key),
            [first, second] => self.common_key_types(first, second)?,
            _ => return Err(Error::invalid("an index has one or two tables")),
        };
        let mut next = self.clone();
        next.indexes.push(Arc::new(Index { id: 0, name: Some(definition.name.clone()), key_types, members }));
        next.lay_out(self);
        Ok(next)
    }

    pub(crate) fn without_index(&self, name: &str) -> Result<Self> {
        let id = self.index(name)?.id;
        let mut next = self.clone();
        next.indexes.retain(|index| index.id != id);
        next.lay_out(self);
        Ok(next)
    }

    fn check_name_is_free(&self, name: &str) -> Result<()> {
        match (self.find_table(name), self.find_index(name)) {
            (Some(_), _) => Err(Error::invalid(format!("the name {name} is in use: table {name} already exists"))),
            (_, Some(_)) => Err(Error::invalid(format!("the name {name} is in use: index {name} already exists"))),
            _ => Ok(()),
        }
    }

    fn resolve(&self, member: &MemberDefinition) -> Result<Member> {
        let table = self.table(&member.table)?;
        let columns = |names: &[String]| names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>();
        let key = columns(&member.key)?;
        if key.is_empty() {
            return Err(Error::invalid(format!("the key of {} needs at least one column", table.name)));
        }
        check_key(table, &key)?;
        Ok(Member {
            table: table.id,
            key,
            include: member.include.as_deref().map(columns).transpose()?,
            home_key: Vec::new(),
        })
    }

    fn common_key_types(&self, first: &Member, second: &Member) -> Result<Vec<DataType>> {
        let (a, b) = (self.table_of(first), self.table_of(second));
        if first.key.len() != second.key.len() {
            return Err(Error::invalid(format!(
                "cannot merge on {} ({}) and {} ({}): the key lists differ in length, and must have the same number of columns",
                a.name,
                a.column_names(&first.key),
                b.name,
                b.column_names(&second.key),
            )));
        }
        let describe = |table: &Table, column| {
            format!("{}.{} ({})", table.name, table.column_name(column), table.data_type(column))
        };
        let common = first.key.iter().zip(&second.key).map(|(&x, &y)| {
            common_key_type(a.data_type(x), b.data_type(y)).ok_or_else(|| {
                Error::invalid(format!(
                    "cannot merge on {} and {}: key types must match",
                    describe(a, x),
                    describe(b, y)
                ))
            })
        });
        common.collect()
    }
}

fn checked_schema(table: &str, fields: Vec<FieldRef>) -> Result<SchemaRef> {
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

fn check_key(table: &Table, key: &[ColumnId]) -> Result<()> {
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
