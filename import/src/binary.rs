//! Parquet and Arrow IPC, which carry their own types.

use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayData, RecordBatch, RecordBatchReader, TimestampMicrosecondArray};
use datafusion::arrow::datatypes::{DataType, SchemaRef, TimeUnit};
use datafusion::arrow::ipc::reader::{FileReader, StreamReader};
use datafusion::datasource::file_format::parquet::{Int96Coercer, transform_schema_to_view};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::basic::Type;
use datafusion::parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};

use crate::input::{Format, Input};
use crate::parallel::{ahead, threads};
use crate::{BATCH_ROWS, Result, Watch};

pub struct Binary {
    pub schema: SchemaRef,
    pub rows: Option<u64>,
    is_parquet: bool,
}

/// With fewer rows, more threads would gain less than they cost.
const PARALLEL_ROWS: i64 = 4 * BATCH_ROWS as i64;

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>>>;

impl Binary {
    /// `as_views` gives Parquet's strings the type that DataFusion's own reader gives them.
    pub fn survey(input: &Input, format: Format, as_views: bool, watch: Watch) -> Result<Self> {
        if format != Format::Parquet {
            return Ok(Self { schema: arrow_reader(input)?.schema(), rows: None, is_parquet: false });
        }
        let file = input.seekable()?;
        let footer = footer_of(&file)?;
        let mut schema = ArrowReaderMetadata::try_new(footer.clone(), ArrowReaderOptions::new())?.schema().clone();
        if let Some(coarser) = schema_for_far_times(&file, &footer, &schema, watch)? {
            schema = coarser;
        }
        if as_views {
            schema = Arc::new(transform_schema_to_view(&schema));
        }
        Ok(Self { schema, rows: footer.file_metadata().num_rows().try_into().ok(), is_parquet: true })
    }

    /// `columns` are ascending.
    pub fn read(&self, input: &Input, columns: Vec<usize>) -> Result<Batches> {
        if !self.is_parquet {
            return Ok(Box::new(arrow_reader(input)?.map(move |batch| Ok(batch?.project(&columns)?))));
        }
        let file = input.seekable()?;
        let footer = footer_of(&file)?;
        let batches_of = |file, columns: &[usize]| {
            let mask = ProjectionMask::roots(footer.file_metadata().schema_descr(), columns.iter().copied());
            parquet_batches(file, footer.clone(), self.schema.clone(), mask)
        };
        if columns.len() < 2 || footer.file_metadata().num_rows() < PARALLEL_ROWS || input.is_packed()? {
            return Ok(Box::new(batches_of(file, &columns)?));
        }
        // Each thread reads some of the columns, which keeps the rows in order and few in memory.
        let shares = shared_out(&columns, &footer);
        let readers = shares.iter().map(|share| Ok(ahead(batches_of(input.seekable()?, share)?)));
        let (mut readers, schema) = (readers.collect::<Result<Vec<_>>>()?, Arc::new(self.schema.project(&columns)?));
        let next = move || {
            let mut arrays = Vec::new();
            for (reader, share) in readers.iter_mut().zip(&shares) {
                let batch = reader.next().transpose()?;
                arrays.extend(share.iter().zip(batch.iter().flat_map(|batch| batch.columns().to_vec())));
            }
            arrays.sort_by_key(|(column, _)| **column);
            let arrays: Vec<_> = arrays.into_iter().map(|(_, array)| array).collect();
            Ok((!arrays.is_empty()).then(|| RecordBatch::try_new(schema.clone(), arrays)).transpose()?)
        };
        Ok(Box::new(std::iter::repeat_with(next).map_while(Result::transpose)))
    }
}

/// Ascending lists of `columns`, one for each thread, that take about equally long to read.
fn shared_out(columns: &[usize], footer: &ParquetMetaData) -> Vec<Vec<usize>> {
    let stored = footer.file_metadata().schema_descr();
    let mut costs = vec![0i64; stored.root_schema().get_fields().len()];
    for (leaf, chunk) in footer.row_groups().iter().flat_map(|group| group.columns().iter().enumerate()) {
        let cost = &mut costs[stored.get_column_root_idx(leaf)];
        *cost = cost.saturating_add(chunk.uncompressed_size()).saturating_add(chunk.num_values().saturating_mul(4));
    }
    let (mut columns, mut shares) = (columns.to_vec(), vec![(0i64, Vec::new()); threads().min(columns.len())]);
    columns.sort_by_key(|&column| std::cmp::Reverse(costs[column]));
    for column in columns {
        if let Some((cost, share)) = shares.iter_mut().min_by_key(|(cost, share)| (!share.is_empty(), *cost)) {
            *cost = cost.saturating_add(costs[column]);
            share.insert(share.partition_point(|&other| other < column), column);
        }
    }
    shares.into_iter().map(|(_, share)| share).collect()
}

fn arrow_reader(input: &Input) -> Result<Box<dyn RecordBatchReader>> {
    Ok(match input.head()?.starts_with(b"ARROW1") {
        true => Box::new(FileReader::try_new_buffered(input.seekable()?, None)?),
        false => Box::new(StreamReader::try_new(BufReader::new(input.bytes()?), None)?),
    })
}

/// Some writers leave the file's count of rows at zero, and the reader then reads none.
fn footer_of(file: &File) -> Result<Arc<ParquetMetaData>> {
    let footer = ParquetMetaDataReader::new().parse_and_finish(file)?;
    let (own, groups) = (footer.file_metadata(), footer.row_groups());
    let rows = groups.iter().try_fold(0i64, |rows, group| rows.checked_add(group.num_rows())).ok_or("it is damaged")?;
    if rows == own.num_rows() {
        return Ok(Arc::new(footer));
    }
    let (writer, notes) = (own.created_by().map(String::from), own.key_value_metadata().cloned());
    let counted =
        FileMetaData::new(own.version(), rows, writer, notes, own.schema_descr_ptr(), own.column_orders().cloned());
    Ok(Arc::new(ParquetMetaData::new(counted, groups.to_vec())))
}

fn parquet_batches(
    file: File,
    footer: Arc<ParquetMetaData>,
    schema: SchemaRef,
    mask: ProjectionMask,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + 'static> {
    let own = ArrowReaderMetadata::try_new(footer.clone(), ArrowReaderOptions::new())?;
    let metadata = match *own.schema() == schema {
        true => own,
        false => ArrowReaderMetadata::try_new(footer, ArrowReaderOptions::new().with_schema(schema))?,
    };
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata).with_projection(mask);
    Ok(reader.with_batch_size(BATCH_ROWS).build()?.map(|batch| Ok(batch?)))
}

/// An INT96 is read as nanoseconds, which wrap around outside 1677 to 2262. If any would, all are
/// read as microseconds.
fn schema_for_far_times(
    file: &File,
    footer: &Arc<ParquetMetaData>,
    schema: &SchemaRef,
    watch: Watch,
) -> Result<Option<SchemaRef>> {
    let stored = footer.file_metadata().schema_descr();
    let Some(coarser) = Int96Coercer::new(stored, schema, &TimeUnit::Microsecond).coerce().map(Arc::new) else {
        return Ok(None);
    };
    let has_int96 = (0..stored.num_columns()).filter(|&leaf| stored.column(leaf).physical_type() == Type::INT96);
    let mask = ProjectionMask::roots(stored, has_int96.map(|leaf| stored.get_column_root_idx(leaf)));
    for batch in parquet_batches(file.try_clone()?, footer.clone(), coarser.clone(), mask)? {
        watch(0)?;
        if batch?.columns().iter().any(|column| has_far_time(&column.to_data())) {
            return Ok(Some(coarser));
        }
    }
    Ok(None)
}

fn has_far_time(values: &ArrayData) -> bool {
    if let DataType::Timestamp(TimeUnit::Microsecond, _) = values.data_type() {
        let times = TimestampMicrosecondArray::from(values.clone());
        return times.iter().flatten().any(|time| time.unsigned_abs() >= i64::MAX.unsigned_abs() / 1000);
    }
    values.child_data().iter().any(has_far_time)
}
