//! A schema in a manifest. Arrow IPC is the one form of it that Arrow promises to keep reading.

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
