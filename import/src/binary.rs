//! Parquet and Arrow IPC, which carry their own types.

use std::io::BufReader;

use datafusion::arrow::array::RecordBatchReader;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::reader::{FileReader, StreamReader};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::input::{Format, Input};
use crate::{BATCH_ROWS, Result, RowBatches, Rows};

/// The columns, the number of rows if it is known, and the rows.
pub(crate) fn open(input: &Input, format: Format) -> Result<(SchemaRef, Option<u64>, RowBatches)> {
    let mut count = None;
    let reader: Box<dyn RecordBatchReader> = match format {
        Format::Parquet => {
            let builder = ParquetRecordBatchReaderBuilder::try_new(input.seekable()?)?;
            count = builder.metadata().file_metadata().num_rows().try_into().ok();
            Box::new(builder.with_batch_size(BATCH_ROWS).build()?)
        }
        _ if input.head()?.starts_with(b"ARROW1") => Box::new(FileReader::try_new_buffered(input.seekable()?, None)?),
        _ => Box::new(StreamReader::try_new(BufReader::new(input.bytes()?), None)?),
    };
    let (schema, mut passed) = (reader.schema(), 0);
    let rows = reader.map(move |batch| {
        let batch = batch?;
        let first = passed + 1;
        passed += batch.num_rows() as u64;
        Ok(Rows { places: (first..=passed).collect(), columns: batch.columns().to_vec() })
    });
    Ok((schema, count, Box::new(rows)))
}
