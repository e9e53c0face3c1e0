//! A table's columns and constraints.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::{DataType, FieldRef, SchemaRef};
use merged_index_columns::key::decode_key;
use merged_index_columns::limits::MAX_TYPE_DEPTH;
use merged_index_columns::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Constraint;
use super::constraint::are_same_columns;
use super::ids::{ColumnId, ROW_ID, Slot, TableId};

/// In a field's metadata, the SQL type that says more of its values than their Arrow type does.
pub const DECLARED_TYPE: &str = "merged_index.type";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub name: String,
    #[serde(with = "super::schema_as_ipc")]
    pub schema: SchemaRef,
    pub primary_key: Vec<ColumnId>,
    /// Column defaults, as SQL expressions.
    pub defaults: BTreeMap<ColumnId, String>,
    /// `None` stands for the table's name and `_pkey`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub primary_key_name: Option<String>,
    /// All but the primary key and NOT NULL.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub constraints: Vec<Constraint>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub generated: BTreeMap<ColumnId, Generated>,
    /// For an added column, the encoded value that it has in the rows written before it.
    pub(crate) backfills: BTreeMap<ColumnId, Vec<u8>>,
    /// The slots of the columns that it has had, ascending.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) dropped: Vec<Slot>,
}

/// How a column gets values that no statement gives it. All but the last draw on the sequence of their default.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Generated {
    Always,
    ByDefault,
    /// As in SQLite: NULL asks for a number too, and the sequence stays above every value written.
    AboveAll,
    /// From the rest of its row, by this SQL.
    Stored(String),
}

impl Table {
    /// An empty one, with no rules.
    pub fn new(name: String, schema: SchemaRef) -> Self {
        Self {
            id: 0,
            name,
            schema,
            primary_key: Vec::new(),
            defaults: BTreeMap::new(),
            primary_key_name: None,
            constraints: Vec::new(),
            generated: BTreeMap::new(),
            backfills: BTreeMap::new(),
            dropped: Vec::new(),
        }
    }

    pub fn name_of_primary_key(&self) -> String {
        self.primary_key_name.clone().unwrap_or_else(|| format!("{}_pkey", self.name))
    }

    pub fn constraint(&self, name: &str) -> Option<&Constraint> {
        self.constraints.iter().find(|constraint| constraint.name == name)
    }

    /// The sequence whose next number is the column's default.
    pub fn sequence_of(&self, column: ColumnId) -> Option<String> {
        let name = self.defaults.get(&column)?.strip_prefix("nextval('")?.strip_suffix("')")?;
        (!name.replace("''", "").contains('\'')).then(|| name.replace("''", "'"))
    }

    /// Whether a row can be written with no interpreter, no sequence and no other table at hand.
    pub fn is_plain(&self) -> bool {
        self.constraints.is_empty()
            && self.generated.is_empty()
            && self.defaults.values().all(|default| !default.contains("nextval"))
            && self.schema.fields().iter().all(|field| !field.metadata().contains_key(DECLARED_TYPE))
    }

    pub fn user_columns(&self) -> Vec<ColumnId> {
        (0..self.schema.fields().len()).collect()
    }

    pub(crate) fn slot(&self, column: ColumnId) -> Slot {
        let past = |slot: Slot, &dropped: &Slot| slot + usize::from(dropped <= slot);
        if column == ROW_ID { column } else { self.dropped.iter().fold(column, past) }
    }

    pub(crate) fn column_in(&self, slot: Slot) -> ColumnId {
        if slot == ROW_ID { slot } else { slot - self.dropped.partition_point(|&dropped| dropped < slot) }
    }

    /// The columns that tell rows apart.
    pub fn identity(&self) -> &[ColumnId] {
        if self.primary_key.is_empty() { &[ROW_ID] } else { &self.primary_key }
    }

    /// Every stored column. An added column comes last.
    pub fn all_columns(&self) -> Vec<ColumnId> {
        let row_id = self.primary_key.is_empty().then_some(ROW_ID);
        row_id.into_iter().chain(0..self.schema.fields().len()).collect()
    }

    pub fn data_type(&self, column: ColumnId) -> &DataType {
        if column == ROW_ID { &DataType::UInt64 } else { self.schema.field(column).data_type() }
    }

    pub fn data_types(&self, columns: &[ColumnId]) -> Vec<DataType> {
        columns.iter().map(|&column| self.data_type(column).clone()).collect()
    }

    pub fn column_name(&self, column: ColumnId) -> &str {
        if column == ROW_ID { "row id" } else { self.schema.field(column).name() }
    }

    pub fn names_of(&self, columns: &[ColumnId]) -> Vec<String> {
        columns.iter().map(|&column| self.column_name(column).to_owned()).collect()
    }

    pub fn column_names(&self, columns: &[ColumnId]) -> String {
        self.names_of(columns).join(", ")
    }

    pub fn column(&self, name: &str) -> Result<ColumnId> {
        self.schema.index_of(name).map_err(|_| Error::invalid(format!("table {} has no column {name}", self.name)))
    }

    /// The values of an added column in `rows` rows that were written before it.
    pub(crate) fn backfill(&self, column: ColumnId, rows: usize) -> Result<ArrayRef> {
        let data_type = self.data_type(column);
        let Some(value) = self.backfills.get(&column) else { return Ok(new_null_array(data_type, rows)) };
        let value = decode_key(std::slice::from_ref(data_type), value)?;
        Ok(take(&value[0], &UInt32Array::from(vec![0; rows]), None)?)
    }

    /// Whether `columns`, in any order, are the primary key or a unique one.
    pub fn has_key(&self, columns: &[ColumnId]) -> bool {
        let uniques = self.constraints.iter().filter(|own| own.is_unique_key()).map(|own| &own.columns);
        uniques.chain([&self.primary_key]).any(|key| are_same_columns(key, columns))
    }
}

/// `field` as it is stored. Dictionary and run-end encodings give way to the blocks' own.
pub(super) fn stored_field(field: &FieldRef, depth: usize) -> Result<FieldRef> {
    use DataType::*;
    if depth > MAX_TYPE_DEPTH {
        return Err(Error::invalid(format!("a column type may nest at most {MAX_TYPE_DEPTH} levels")));
    }
    let child = |child| stored_field(child, depth + 1);
    let with_type = |data_type: &DataType| Arc::new(field.as_ref().clone().with_data_type(data_type.clone()));
    Ok(with_type(&match field.data_type() {
        Dictionary(_, values) => return child(&with_type(values)),
        RunEndEncoded(_, values) => return child(&with_type(values.data_type())),
        List(item) | ListView(item) => List(stored_field(item, depth + 1)?),
        LargeList(item) | LargeListView(item) => LargeList(stored_field(item, depth + 1)?),
        FixedSizeList(item, size) => FixedSizeList(stored_field(item, depth + 1)?, *size),
        Map(entries, sorted) => Map(stored_field(entries, depth + 1)?, *sorted),
        Struct(fields) => Struct(fields.iter().map(|field| stored_field(field, depth + 1)).collect::<Result<_>>()?),
        Union(..) => {
            return Err(Error::invalid(format!("column {} has a union type, which cannot be stored", field.name())));
        }
        other => other.clone(),
    }))
}
