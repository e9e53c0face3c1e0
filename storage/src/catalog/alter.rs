//! The catalogs that follow from changes to a table that exists.

use std::collections::BTreeMap;
use std::sync::Arc;

use merged_index_columns::{Error, ErrorKind, Result};

use super::declare::{as_stored, checked_schema};
use super::ids::{ColumnId, ROW_ID};
use super::{Catalog, Objects, Rule, Table};

impl Catalog {
    pub(crate) fn with_objects(&self, objects: Objects) -> Result<Self> {
        self.tables.iter().try_for_each(|table| objects.check_name_is_free(&table.name))?;
        Ok(Self { objects: Arc::new(objects), ..self.clone() })
    }

    /// `table` has other names, defaults or SQL, and the same stored rows and keys.
    pub(crate) fn amended(&self, table: Table) -> Result<Self> {
        let table = as_stored(table)?;
        let types = |table: &Table| table.data_types(&table.user_columns());
        let is_alike = |old: &&Arc<Table>| {
            (types(old), &old.primary_key, old.constraints.len())
                == (types(&table), &table.primary_key, table.constraints.len())
        };
        let old = self.table_by_id(table.id).filter(is_alike);
        let old = old.ok_or_else(|| Error::new(ErrorKind::Internal, "an amended table has another shape"))?;
        if old.name != table.name {
            self.check_name_is_free(&table.name)?;
            self.objects.check_name_is_free(&table.name)?;
        }
        let mut next = self.clone();
        for (was, is) in old.constraints.iter().zip(&table.constraints).filter(|(was, is)| was.name != is.name) {
            if old.constraint(&is.name).is_some() {
                return Err(Error::invalid(format!("constraint {} of table {} already exists", is.name, old.name)));
            }
            if was.unique().is_some_and(|unique| unique.expressions.is_empty()) {
                next = next.with_index_renamed(&was.name, &is.name)?;
            }
        }
        Ok(next.replacing(table))
    }

    pub(crate) fn with_index_renamed(&self, from: &str, to: &str) -> Result<Self> {
        self.check_name_is_free(to)?;
        let (id, mut next) = (self.index(from)?.id, self.clone());
        next.indexes
            .iter_mut()
            .filter(|index| index.id == id)
            .for_each(|index| Arc::make_mut(index).name = Some(to.into()));
        Ok(next)
    }

    /// `table` has other types or another primary key, so each index that it is in is declared anew.
    pub(crate) fn reshaped(&self, table: Table) -> Result<Self> {
        let table = as_stored(Table { backfills: BTreeMap::new(), dropped: Vec::new(), ..table })?;
        let (id, mut next) = (table.id, self.replacing(table));
        next.check_foreign_keys()?;
        next.indexes.clear();
        for definition in self.indexes.iter().filter_map(|index| self.definition_of(index)) {
            next = next.with_index(&definition).map_err(|cause| {
                Error::invalid(format!(
                    "index {} stands in the way, and must be dropped first: {cause}",
                    definition.name
                ))
            })?;
        }
        next.lay_out(self);
        next.renew_indexes_of(id);
        Ok(next)
    }

    /// No key or constraint may have the column. The indexes keep their ids, and so their files.
    pub(crate) fn without_column(&self, table: &Table, column: ColumnId) -> Result<Self> {
        let is_in_use = self.entry_columns(table).contains(&column)
            || table.constraints.iter().any(|constraint| constraint.columns.contains(&column));
        if is_in_use {
            let name = table.column_name(column);
            return Err(Error::invalid(format!("column {name} of table {} is in a key or a constraint", table.name)));
        }
        let moved = |own: ColumnId| (own != column).then(|| own - usize::from(own > column && own != ROW_ID));
        let shift = |columns: &mut Vec<ColumnId>| *columns = columns.iter().filter_map(|&own| moved(own)).collect();

        let (id, mut fields, mut narrower) = (table.id, table.schema.fields().to_vec(), table.clone());
        fields.remove(column);
        narrower.schema = checked_schema(&table.name, fields)?;
        narrower.dropped.push(table.slot(column));
        narrower.dropped.sort_unstable();
        shift(&mut narrower.primary_key);
        narrower.constraints.iter_mut().for_each(|constraint| shift(&mut constraint.columns));
        shift_keys(&mut narrower.defaults, moved);
        shift_keys(&mut narrower.generated, moved);
        shift_keys(&mut narrower.backfills, moved);

        let mut next = self.replacing(narrower);
        for constraint in next.tables.iter_mut().flat_map(|table| &mut Arc::make_mut(table).constraints) {
            match &mut constraint.rule {
                Rule::Foreign(key) if key.parent == id => shift(&mut key.parent_columns),
                _ => {}
            }
        }
        let members = next.indexes.iter_mut().flat_map(|index| &mut Arc::make_mut(index).members);
        for member in members.filter(|member| member.table == id) {
            [&mut member.key, &mut member.home_key].into_iter().chain(&mut member.include).for_each(shift);
        }
        Arc::make_mut(&mut next.objects).sequences.retain(|_, sequence| match &mut sequence.owner {
            Some((owner, own)) if *owner == id => moved(*own).map(|to| *own = to).is_some(),
            _ => true,
        });
        Ok(next)
    }
}

fn shift_keys<T>(map: &mut BTreeMap<ColumnId, T>, moved: impl Fn(ColumnId) -> Option<ColumnId>) {
    *map = std::mem::take(map).into_iter().filter_map(|(column, value)| Some((moved(column)?, value))).collect();
}
