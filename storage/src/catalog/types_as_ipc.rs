//! A list of types in a manifest, as a schema of nameless fields.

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
