//! DataFusion's writing of CSV and JSON files, with our spelling of the rows.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::parsers::CompressionTypeVariant;
use datafusion::common::runtime::SpawnedTask;
use datafusion::datasource::file_format::csv::CsvSink;
use datafusion::datasource::file_format::json::JsonSink;
use datafusion::datasource::file_format::write::BatchSerializer;
use datafusion::datasource::file_format::write::demux::DemuxedStreamReceiver;
use datafusion::datasource::file_format::write::orchestration::spawn_writer_tasks_and_join;
use datafusion::datasource::physical_plan::{FileSink, FileSinkConfig};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::object_store::ObjectStore;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use merged_index_import::{write_csv, write_json};

pub fn with_exact_text(plan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    let Some(write) = plan.downcast_ref::<DataSinkExec>() else { return plan };
    let sink = if let Some(csv) = write.sink().downcast_ref::<CsvSink>() {
        let options = csv.writer_options();
        let format =
            Format::Csv { delimiter: options.writer_options.delimiter(), has_header: options.writer_options.header() };
        TextSink {
            config: csv.config().clone(),
            format,
            compression: options.compression,
            level: options.compression_level,
        }
    } else if let Some(json) = write.sink().downcast_ref::<JsonSink>() {
        let options = json.writer_options();
        TextSink {
            config: json.config().clone(),
            format: Format::Json,
            compression: options.compression,
            level: options.compression_level,
        }
    } else {
        return plan;
    };
    Arc::new(DataSinkExec::new(write.input().clone(), Arc::new(sink), write.sort_order().clone()))
}

#[derive(Clone, Copy, Debug)]
enum Format {
    Csv { delimiter: u8, has_header: bool },
    Json,
}

impl BatchSerializer for Format {
    fn serialize(&self, rows: RecordBatch, is_first: bool) -> Result<Bytes> {
        Ok(Bytes::from(match *self {
            Self::Csv { delimiter, has_header } => write_csv(&rows, delimiter, has_header && is_first)?,
            Self::Json => write_json(&rows)?,
        }))
    }
}

#[derive(Debug)]
struct TextSink {
    config: FileSinkConfig,
    format: Format,
    compression: CompressionTypeVariant,
    level: Option<u32>,
}

#[async_trait]
impl FileSink for TextSink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        context: &Arc<TaskContext>,
        dealing: SpawnedTask<Result<()>>,
        files: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        spawn_writer_tasks_and_join(
            context,
            Arc::new(self.format),
            self.compression.into(),
            self.level,
            store,
            dealing,
            files,
        )
        .await
    }
}

#[async_trait]
impl DataSink for TextSink {
    fn schema(&self) -> &SchemaRef {
        self.config.output_schema()
    }

    async fn write_all(&self, rows: SendableRecordBatchStream, context: &Arc<TaskContext>) -> Result<u64> {
        FileSink::write_all(self, rows, context).await
    }
}

impl DisplayAs for TextSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}", self.format)
    }
}
