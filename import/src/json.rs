//! JSON lines: one object on each line.

use std::io::{BufRead, Read};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::reader::{ReaderBuilder, infer_json_schema_from_iterator};
use serde_json::Value;

use crate::{BATCH_BYTES, BATCH_ROWS, MAX_RECORD_BYTES, Result, RowBatches, Rows, Watch};

/// Those that are not blank, with their numbers.
fn lines(mut text: impl BufRead) -> impl Iterator<Item = Result<(u64, Vec<u8>)>> {
    let read = (1..).map_while(move |number: u64| {
        let mut line = Vec::new();
        match text.by_ref().take(MAX_RECORD_BYTES as u64).read_until(b'\n', &mut line) {
            Ok(0) => None,
            Ok(MAX_RECORD_BYTES) => {
                Some(Err(format!("line {number} is longer than the limit of {} MiB", MAX_RECORD_BYTES >> 20).into()))
            }
            Ok(_) => Some(Ok((number, line))),
            Err(cause) => Some(Err(format!("line {number}: {cause}").into())),
        }
    });
    read.filter(|line| !line.as_ref().is_ok_and(|(_, line)| line.trim_ascii().is_empty()))
}

/// The keys of all the objects, in order of first appearance, with their types.
pub(crate) fn fields(text: impl BufRead, watch: Watch) -> Result<Vec<Field>> {
    let (mut names, mut last_line) = (Vec::<String>::new(), 0);
    let mut parse = |line: Result<(u64, Vec<u8>)>| -> Result<Value> {
        let (number, line) = line?;
        watch(0)?;
        last_line = number;
        let value = serde_json::from_slice(&line).map_err(|cause| {
            format!("line {number} is not one whole JSON object: {}", cause.to_string().replace("line 1 ", ""))
        })?;
        let Value::Object(object) = &value else {
            return Err(format!("line {number} is not a JSON object: each line must be one").into());
        };
        let mut new: Vec<_> = object.keys().filter(|key| !names.contains(key)).cloned().collect();
        new.sort_by_cached_key(|key| String::from_utf8_lossy(&line).find(&format!("\"{key}\"")));
        names.extend(new);
        Ok(value)
    };
    let schema =
        infer_json_schema_from_iterator(lines(text).map(|line| parse(line).map_err(ArrowError::ExternalError)));
    let schema = schema.map_err(|cause| {
        if let ArrowError::ExternalError(cause) = cause { cause } else { format!("line {last_line}: {cause}").into() }
    })?;
    names.iter().map(|name| Ok(schema.field_with_name(name)?.clone())).collect()
}

/// A number in a field of type `Utf8` comes as its text, with every digit.
pub(crate) fn rows(text: impl BufRead + 'static, schema: SchemaRef) -> RowBatches {
    let mut lines = lines(text);
    let mut next_batch = move || -> Result<Option<Rows>> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some(line) = lines.next().transpose()?
        {
            bytes += line.1.len();
            batch.push(line);
        }
        let rows = decode(&batch, &schema).map_err(|cause| {
            let mut cells = batch.chunks(1).flat_map(|line| schema.fields().iter().map(move |field| (line, field)));
            let fault = cells.find_map(|(line, field)| {
                decode(line, &Arc::new(Schema::new(vec![field.clone()])))
                    .err()
                    .map(|cause| format!("line {}, column {}: {cause}", line[0].0, field.name()))
            });
            fault.unwrap_or_else(|| cause.to_string())
        })?;
        Ok(rows.map(|rows| Rows {
            places: batch.iter().map(|(number, _)| *number).collect(),
            columns: rows.columns().to_vec(),
        }))
    };
    Box::new(std::iter::from_fn(move || next_batch().transpose()))
}

pub(crate) fn decode(lines: &[(u64, Vec<u8>)], schema: &SchemaRef) -> Result<Option<RecordBatch>, ArrowError> {
    let mut decoder = ReaderBuilder::new(schema.clone())
        .with_batch_size(lines.len() + 1)
        .with_coerce_primitive(true)
        .build_decoder()?;
    lines.iter().try_for_each(|(_, line)| decoder.decode(line).map(drop))?;
    decoder.flush()
}
