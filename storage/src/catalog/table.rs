//! A table's columns and constraints.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::{DataType, FieldRef, SchemaRef};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::key::decode_key;
use crate::limits::MAX_TYPE_DEPTH;

pub type TableId = u32;
/// A column's place in its table's schema, or [`ROW_ID`].
pub type ColumnId = usize;
/// The hidden column that tells rows apart in a table with no primary key.
pub const ROW_ID: ColumnId = u32::MAX as usize;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub name: String,
    #[serde(with = "schema_as_ipc")]
    pub schema: SchemaRef,
    pub primary_key: Vec<ColumnId>,
    /// Column defaults, as SQL expressions. Storage keeps them and does not read them.
    pub defaults: BTreeMap<ColumnId, String>,
    /// For an added column, the encoded value that it has in the rows written before it.
    pub(crate) backfills: BTreeMap<ColumnId, Vec<u8>>,
}

impl Table {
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

    pub fn column_names(&self, columns: &[ColumnId]) -> String {
        columns.iter().map(|&column| self.column_name(column)).collect::<Vec<_>>().join(", ")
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

/// Arrow IPC is the one form of a schema that Arrow promises to keep reading.
mod schema_as_ipc {
    use arrow::datatypes::SchemaRef;
    use arrow::ipc::reader::StreamReader;
    use arrow::ipc::writer::StreamWriter;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub fn serialize<S: Serializer>(schema: &SchemaRef, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = StreamWriter::try_new(Vec::new(), schema).and_then(StreamWriter::into_inner);
        serializer.serialize_str(&hex::encode(bytes.map_err(ser::Error::custom)?))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SchemaRef, D::Error> {
        let bytes = hex::decode(String::deserialize(deserializer)?).map_err(de::Error::custom)?;
        Ok(StreamReader::try_new(&bytes[..], None).map_err(de::Error::custom)?.schema())
    }
}

pub(super) mod types_as_ipc {
    use arrow::datatypes::{DataType, Field, Schema};
    use serde::{Deserializer, Serializer};

    pub fn serialize<S: Serializer>(types: &[DataType], serializer: S) -> Result<S::Ok, S::Error> {
        let fields: Vec<_> = types.iter().map(|data_type| Field::new("", data_type.clone(), true)).collect();
        super::schema_as_ipc::serialize(&Schema::new(fields).into(), serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<DataType>, D::Error> {
        let schema = super::schema_as_ipc::deserialize(deserializer)?;
        Ok(schema.fields().iter().map(|field| field.data_type().clone()).collect())
    }
}
