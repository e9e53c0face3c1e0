//! Writes results to standard output. Formats made of lines stream, so their size is no limit.

use std::error::Error;
use std::io::Write;
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::csv::WriterBuilder;
use datafusion::arrow::json::{ArrayWriter, LineDelimitedWriter};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::dataframe::DataFrame;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion_cli::object_storage::instrumented::RequestSummaries;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::MaxRows;
use futures::TryStreamExt;

use crate::shell::Shell;

impl Shell {
    /// A listing is never cut short.
    pub async fn print(&self, frame: DataFrame, is_listing: bool, start: Instant) -> Result<()> {
        let is_listing = is_listing
            || matches!(
                frame.logical_plan(),
                LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) | LogicalPlan::DescribeTable(_)
            );
        let format =
            if self.printing.format == PrintFormat::Automatic { PrintFormat::Table } else { self.printing.format };
        let most = if is_listing || format != PrintFormat::Table { MaxRows::Unlimited } else { self.printing.maxrows };
        let limit = if let MaxRows::Limited(rows) = most { rows } else { usize::MAX };

        let mut batches = frame.execute_stream().await?;
        let schema = batches.schema();
        let (mut rows, mut held) = (0, Vec::new());
        while let Some(batch) = batches.try_next().await? {
            if format == PrintFormat::Table && rows <= limit {
                held.push(batch.clone());
            } else if format != PrintFormat::Table && batch.num_rows() > 0 {
                emit(&encode(format, &batch, rows == 0)?)?;
            }
            rows += batch.num_rows();
        }

        let mut text = Vec::new();
        match format {
            _ if schema.fields().is_empty() => {}
            PrintFormat::Table => format.print_batches(
                &mut text,
                schema.clone(),
                &held,
                most,
                true,
                &self.session.context().copied_config().options().format,
            )?,
            PrintFormat::Json => text.extend(if rows == 0 { &b"[]\n"[..] } else { b"]\n" }),
            _ if rows == 0 => text = encode(format, &RecordBatch::new_empty(schema.clone()), true)?,
            _ => {}
        }
        if !self.printing.quiet {
            if format == PrintFormat::Table && !schema.fields().is_empty() {
                let cut = if rows > limit {
                    format!(" The first {limit} are shown: --maxrows changes that.")
                } else {
                    String::new()
                };
                writeln!(text, "{rows} row(s) fetched.{cut}")?;
            }
            writeln!(text, "Elapsed {:.3} seconds.", start.elapsed().as_secs_f64())?;
            self.describe_requests(&mut text)?;
            text.extend((format == PrintFormat::Table).then_some(b'\n'));
        }
        emit(&text)
    }

    fn describe_requests(&self, text: &mut Vec<u8>) -> Result<()> {
        use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreMode::Trace;
        let registry = &self.printing.instrumented_registry;
        for store in registry.stores() {
            let requests = store.take_requests();
            if !requests.is_empty() {
                writeln!(text, "{store}")?;
                requests
                    .iter()
                    .filter(|_| registry.instrument_mode() == Trace)
                    .try_for_each(|request| writeln!(text, "{request}"))?;
                writeln!(text, "{}", RequestSummaries::new(&requests))?;
            }
        }
        Ok(())
    }
}

pub fn emit(text: &[u8]) -> Result<()> {
    let mut output = std::io::stdout().lock();
    Ok(output.write_all(text).and_then(|()| output.flush())?)
}

pub fn is_closed_pipe(error: &DataFusionError) -> bool {
    let mut causes = std::iter::successors(Some(error as &(dyn Error + 'static)), |&error| error.source());
    causes.any(|cause| {
        cause.downcast_ref::<std::io::Error>().is_some_and(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe)
    })
}

/// A JSON array is left open, for the next batch.
fn encode(format: PrintFormat, batch: &RecordBatch, is_first: bool) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    match format {
        _ if batch.num_columns() == 0 => {}
        PrintFormat::NdJson => LineDelimitedWriter::new(&mut text).write(batch)?,
        PrintFormat::Json => {
            ArrayWriter::new(&mut text).write(batch)?;
            text.splice(..1, if is_first { *b"[" } else { *b"," });
        }
        _ => {
            let delimiter = if format == PrintFormat::Tsv { b'\t' } else { b',' };
            WriterBuilder::new()
                .with_header(is_first)
                .with_delimiter(delimiter)
                .build(&mut text)
                .write(&with_nested_as_text(batch)?)?;
        }
    }
    Ok(text)
}

/// Arrow's CSV writer refuses lists, structs and maps.
fn with_nested_as_text(batch: &RecordBatch) -> Result<RecordBatch> {
    let flat = |column: &ArrayRef| -> Result<ArrayRef> {
        if !column.data_type().is_nested() {
            return Ok(column.clone());
        }
        let formatter = ArrayFormatter::try_new(column, &FormatOptions::new().with_null("NULL"))?;
        Ok(Arc::new(
            (0..column.len())
                .map(|row| column.is_valid(row).then(|| formatter.value(row).to_string()))
                .collect::<StringArray>(),
        ))
    };
    let columns = batch.columns().iter().map(flat).collect::<Result<Vec<_>>>()?;
    Ok(RecordBatch::try_from_iter(batch.schema_ref().fields().iter().map(|field| field.name()).zip(columns))?)
}

pub(crate) fn report(error: &DataFusionError) {
    eprintln!("Error: {}", error.to_string().replace("External error: ", ""));
}
