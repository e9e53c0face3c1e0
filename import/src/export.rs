//! Writes rows as CSV and JSON that load back equal. Arrow's own writers give NULL and empty text one
//! spelling in CSV, and in JSON leave NULLs out and turn NaN into NULL.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray, StringBuilder};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, LineDelimited, NullableEncoder, WriterBuilder, make_encoder,
};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::csv::needs_quotes;

type Result<T> = std::result::Result<T, ArrowError>;

/// NULL is an empty field, and empty text is `""`. A nested value is JSON.
pub fn write_csv(rows: &RecordBatch, delimiter: u8, has_header: bool) -> Result<Vec<u8>> {
    let (mut out, mut text) = (Vec::new(), String::new());
    let end_field =
        |out: &mut Vec<u8>, place: usize| out.push(if place + 1 == rows.num_columns() { b'\n' } else { delimiter });
    for (place, field) in rows.schema_ref().fields().iter().enumerate().filter(|_| has_header) {
        write_field(&mut out, field.name(), delimiter);
        end_field(&mut out, place);
    }
    let flat = |column: &ArrayRef| {
        Ok(if column.data_type().is_nested() { Arc::new(json_texts(column)?) } else { column.clone() })
    };
    let columns = rows.columns().iter().map(flat).collect::<Result<Vec<ArrayRef>>>()?;
    let texts =
        columns.iter().map(|column| Ok((Texts::of(column)?, column.logical_nulls()))).collect::<Result<Vec<_>>>()?;
    for row in 0..rows.num_rows() {
        for (place, (values, nulls)) in texts.iter().enumerate() {
            let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
            if !is_null {
                values.write(row, &mut text)?;
                write_field(&mut out, &text, delimiter);
            }
            // Most readers pass over a blank line, so a lone NULL is `""` too, and empty text needs a mark.
            if texts.len() == 1 && (is_null || text.is_empty()) {
                out.extend(if is_null { &b"\"\""[..] } else { b"\r" });
            }
            end_field(&mut out, place);
        }
    }
    Ok(out)
}

fn write_field(out: &mut Vec<u8>, text: &str, delimiter: u8) {
    match needs_quotes(text.as_bytes(), delimiter) {
        true => out.extend(format!("\"{}\"", text.replace('"', "\"\"")).into_bytes()),
        false => out.extend(text.as_bytes()),
    }
}

/// One object on each line.
pub fn write_json(rows: &RecordBatch) -> Result<Vec<u8>> {
    let builder = WriterBuilder::new().with_explicit_nulls(true).with_encoder_factory(Arc::new(ExactEncoders));
    let mut writer = builder.build::<_, LineDelimited>(Vec::new());
    writer.write(rows)?;
    writer.finish()?;
    Ok(writer.into_inner())
}

pub(crate) fn json_texts(values: &ArrayRef) -> Result<StringArray> {
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default().with_explicit_nulls(true).with_encoder_factory(Arc::new(ExactEncoders));
    let (mut encoder, mut texts, mut json) =
        (make_encoder(&field, values, &options)?, StringBuilder::new(), Vec::new());
    for row in 0..values.len() {
        json.clear();
        let text = (!encoder.is_null(row)).then(|| {
            encoder.encode(row, &mut json);
            String::from_utf8_lossy(&json)
        });
        texts.append_option(text);
    }
    Ok(texts.finish())
}

struct Texts<'a> {
    formatter: ArrayFormatter<'a>,
    is_interval: bool,
}

impl<'a> Texts<'a> {
    fn of(values: &'a dyn Array) -> Result<Self> {
        const OPTIONS: FormatOptions = FormatOptions::new();
        let is_interval = matches!(values.data_type(), DataType::Interval(_));
        Ok(Self { formatter: ArrayFormatter::try_new(values, &OPTIONS)?, is_interval })
    }

    fn write(&self, row: usize, text: &mut String) -> Result<()> {
        text.clear();
        self.formatter.value(row).write(text)?;
        if self.is_interval && text.is_empty() {
            text.push_str("0 secs");
        }
        Ok(())
    }
}

#[derive(Debug)]
struct ExactEncoders;

impl EncoderFactory for ExactEncoders {
    fn make_default_encoder<'a>(
        &self,
        _: &'a FieldRef,
        values: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>> {
        let kind = values.data_type();
        let is_lossy = kind.is_floating() && {
            let doubles = cast(values, &DataType::Float64)?;
            doubles
                .as_primitive::<datafusion::arrow::datatypes::Float64Type>()
                .iter()
                .flatten()
                .any(|number| !number.is_finite())
        };
        if !is_lossy && !matches!(kind, DataType::Interval(_)) {
            return Ok(None);
        }
        Ok(Some(NullableEncoder::new(Box::new(Texts::of(values)?), values.logical_nulls())))
    }
}

/// For floats and intervals, whose text needs no escapes.
impl Encoder for Texts<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let mut text = String::new();
        let is_number = self.write(row, &mut text).is_ok() && text.parse().is_ok_and(f64::is_finite);
        out.extend(if is_number { text } else { format!("\"{text}\"") }.into_bytes());
    }
}
