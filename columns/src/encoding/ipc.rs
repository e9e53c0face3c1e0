//! One array as an Arrow IPC stream, for the types that have no encoding of their own.

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::DataType;
use arrow::ipc::MetadataVersion;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::{IpcWriteOptions, StreamWriter};

use crate::arrays::compact;
use crate::error::{Error, Result};

pub fn write(array: &ArrayRef) -> Result<Vec<u8>> {
    let batch = RecordBatch::try_from_iter_with_nullable([("", compact(array)?, true)])?;
    let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?;
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options)?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

pub fn read(bytes: &[u8], data_type: &DataType) -> Result<ArrayRef> {
    let batch = StreamReader::try_new(bytes, None)?.next().transpose()?;
    match batch.as_ref().map(RecordBatch::columns) {
        Some([array]) if array.data_type() == data_type => Ok(array.clone()),
        _ => Err(Error::malformed("Arrow IPC column")),
    }
}
