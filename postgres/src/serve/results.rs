//! The rows of a statement that has begun, on their way to the client.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::Schema;
use datafusion::execution::SendableRecordBatchStream;
use datafusion_merged_index::bindings::{Stop, StopOnDrop};
use merged_index_pg_catalog::oids;

use super::encode::{put_binary_value, put_field, put_text_value};
use super::failure::{Failure, Result};
use super::types::{as_sent, type_of};
use crate::wire::{put_message, put_text};

pub struct Column {
    pub name: String,
    pub oid: u32,
    pub modifier: i32,
}

pub type Columns = Arc<[Column]>;

/// Of the result of `sql`. One that DataFusion has named after a call gets the function's name, as in PostgreSQL.
pub fn columns_of(schema: &Schema, sql: &str) -> Columns {
    let column = |field: &Arc<datafusion::arrow::datatypes::Field>| {
        let ((oid, modifier), name) = (type_of(field), field.name());
        let is_called = |own: &str| !own.is_empty() && sql.to_lowercase().contains(&format!("{own}("));
        let name = match name.split_once('(') {
            Some(_) if sql.contains(&format!("\"{name}\"")) => name,
            Some((function, _))
                if is_called(function) && function.bytes().all(|own| own.is_ascii_alphanumeric() || own == b'_') =>
            {
                function
            }
            Some(_) if !sql.replace("(*)", "").contains('*') => "?column?",
            _ => name.as_str(),
        };
        Column { name: name.into(), oid, modifier }
    };
    schema.fields().iter().map(column).collect()
}

/// For each value, whether it is in binary. One stands for all, and none for text.
#[derive(Clone, Default)]
pub struct Formats(pub Vec<bool>);

impl Formats {
    pub fn is_binary(&self, place: usize) -> bool {
        self.0.get(if self.0.len() == 1 { 0 } else { place }) == Some(&true)
    }
}

pub fn put_description(output: &mut Vec<u8>, columns: &[Column], formats: &Formats) {
    put_message(output, b'T', |body| {
        body.extend((columns.len() as u16).to_be_bytes());
        for (place, Column { name, oid, modifier }) in columns.iter().enumerate() {
            put_text(body, name);
            body.extend([0; 6].into_iter().chain(oid.to_be_bytes()));
            body.extend(oids::built_in(*oid).map_or(-1, |own| own.length).to_be_bytes());
            body.extend(modifier.to_be_bytes().into_iter().chain([0, formats.is_binary(place).into()]));
        }
    });
}

pub struct Rows {
    pub columns: Columns,
    pub first: Option<RecordBatch>,
    pub rest: Option<SendableRecordBatchStream>,
    /// The batch that is being sent, and its rows that have not been.
    pub arrays: Vec<ArrayRef>,
    pub unsent: std::ops::Range<usize>,
    /// `None` counts the rows that are sent.
    pub tag: Option<String>,
    pub stop: StopOnDrop,
}

impl Rows {
    pub fn new(
        columns: Columns,
        (first, rest): (Option<RecordBatch>, Option<SendableRecordBatchStream>),
        stop: Stop,
    ) -> Self {
        Self { columns, first, rest, arrays: Vec::new(), unsent: 0..0, tag: None, stop: StopOnDrop(stop) }
    }

    pub fn load(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_columns() != self.columns.len() {
            return Err(Failure::new("0A000", "cached plan must not change result type"));
        }
        self.arrays = batch
            .columns()
            .iter()
            .zip(self.columns.iter())
            .map(|(own, column)| as_sent(own, column.oid))
            .collect::<Result<_>>()?;
        self.unsent = 0..batch.num_rows();
        Ok(())
    }

    /// Its width, and each value after its length.
    pub fn put_row(&self, output: &mut Vec<u8>, row: usize, formats: &Formats, zone: Option<Tz>) -> Result<()> {
        output.extend((self.arrays.len() as u16).to_be_bytes());
        self.arrays.iter().enumerate().try_for_each(|(place, values)| {
            put_field(output, &**values, row, |output| match formats.is_binary(place) {
                true => put_binary_value(output, &**values, row, self.columns[place].oid, zone),
                false => put_text_value(output, &**values, row, zone),
            })
        })
    }
}
