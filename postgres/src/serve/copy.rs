//! `COPY … FROM STDIN` and `COPY … TO STDOUT`, in text, CSV and binary.

use bytes::{Buf, Bytes, BytesMut};
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use datafusion_merged_index::bindings::{self, Stop};
use merged_index_storage::Generated;

use super::channel::MAX_MESSAGE_BYTES;
use super::command::Copy;
use super::connection::Connection;
use super::decode::{read_as, text_of_binary};
use super::encode::put_text_value;
use super::failure::{Failure, Result};
use super::results::{Formats, Rows};
use super::types::type_of;
use crate::cells::{Cells, Notation, utf8};
use crate::wire::{Fields, put_message};

const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";
/// Of the input that is gathered before it is read.
const CHUNK_BYTES: usize = 1 << 20;

fn quoted(name: &String) -> Ident {
    Ident::with_quote('"', name)
}

fn bad_format(message: &str) -> Failure {
    Failure::new("22P04", message)
}

impl Connection<'_> {
    /// Returns the number of rows.
    pub fn copy(&mut self, copy: &Copy, values: &[ScalarValue], stop: Stop) -> Result<u64> {
        let table = ObjectName::from(copy.table.iter().map(quoted).collect::<Vec<_>>());
        if copy.is_inward {
            return self.copy_in(copy, &table, &stop);
        }
        let columns: Vec<_> = copy.columns.iter().map(|own| quoted(own).to_string()).collect();
        let whole =
            || format!("SELECT {} FROM {table}", if columns.is_empty() { "*".into() } else { columns.join(", ") });
        let mut rows = self.rows_of(&copy.query.clone().unwrap_or_else(whole), values)?;
        self.copy_out(copy, &mut rows).map(|count| count as u64)
    }

    fn put_start(&mut self, tag: u8, copy: &Copy, width: usize) {
        put_message(&mut self.channel.output, tag, |body| {
            body.extend([copy.is_binary.into()].into_iter().chain((width as u16).to_be_bytes()));
            body.extend([0, copy.is_binary.into()].repeat(width));
        });
    }

    fn copy_out(&mut self, copy: &Copy, rows: &mut Rows) -> Result<usize> {
        let (zone, notation, binary) = (self.settings.zone, &copy.notation, Formats(vec![true]));
        self.put_start(b'H', copy, rows.columns.len());
        if copy.has_header {
            let names = rows.columns.iter().map(|own| Ok(Some(own.name.clone().into())));
            put_message(&mut self.channel.output, b'd', |body| put_record(body, names, notation))?;
        }
        // Clients expect the header in the first row's message.
        let header = std::cell::Cell::new([SIGNATURE, &[0; 8]].concat());
        let put = |rows: &Rows, row: usize, body: &mut Vec<u8>| {
            if copy.is_binary {
                body.extend(header.take());
                return rows.put_row(body, row, &binary, zone);
            }
            let text = |values: &dyn Array| {
                let mut text = Vec::new();
                put_text_value(&mut text, values, row, zone).map(|()| text)
            };
            put_record(body, rows.arrays.iter().map(|own| own.is_valid(row).then(|| text(own)).transpose()), notation)
        };
        let count = self.send_each(rows, b'd', usize::MAX, put)?;
        if copy.is_binary {
            put_message(&mut self.channel.output, b'd', |body| body.extend(header.take().into_iter().chain([0xff; 2])));
        }
        self.channel.put_tag(b'c');
        Ok(count)
    }

    fn copy_in(&mut self, copy: &Copy, table: &ObjectName, stop: &Stop) -> Result<u64> {
        let (name, connection) =
            (bindings::stored_name(&self.session, table)?, bindings::connection(&self.session).clone());
        let mut writer = self.wait(stop, connection.writer())?;
        let mut change = writer.transaction().change(&name, bindings::sort_memory(&self.session))?;
        let table = change.table().clone();
        let mut columns = copy.columns.iter().map(|own| table.column(own)).collect::<Result<Vec<_>, _>>()?;
        if columns.is_empty() {
            columns.extend(
                table
                    .user_columns()
                    .into_iter()
                    .filter(|own| !matches!(table.generated.get(own), Some(Generated::Stored(_)))),
            );
        }
        let fields = table.schema.project(&columns)?.fields().to_vec();
        self.put_start(b'G', copy, fields.len());
        let mut reader = Reader {
            copy,
            cells: Cells::new(fields.len()),
            fields: &fields,
            input: BytesMut::new(),
            has_begun: false,
            has_ended: false,
            line_end: None,
        };
        let (mut is_last, mut unread) = (false, 0);
        while !is_last {
            match self.receive()? {
                (b'd', data) => reader.input.extend_from_slice(&data.0),
                (b'c', _) => is_last = true,
                (b'f', mut cause) => {
                    return Err(Failure::new("57014", format!("COPY from stdin failed: {}", cause.text()?)));
                }
                (b'H' | b'S', _) => {}
                _ => return Err(Failure::fatal("08P01", "a message that is not of COPY has come during one")),
            }
            if !is_last && reader.input.len() < CHUNK_BYTES.max(2 * unread) {
                continue;
            }
            unread = reader.read(is_last)?;
            let values = |(texts, field): (_, &FieldRef)| {
                Ok((field.name().clone(), read_as(&texts, field.data_type(), self.settings.zone)?))
            };
            let batch = RecordBatch::try_from_iter(
                reader.cells.take().into_iter().zip(&fields).map(values).collect::<Result<Vec<_>>>()?,
            )?;
            if batch.num_rows() > 0 {
                let rows = bindings::whole_rows(&change, &batch)?;
                self.wait(stop, change.insert(&rows))?;
            }
        }
        let changed = self.wait(stop, writer.transaction().apply(change))?;
        self.wait(stop, writer.finish()).map(|()| changed.inserted)
    }
}

fn put_record(
    output: &mut Vec<u8>,
    values: impl Iterator<Item = Result<Option<Vec<u8>>>>,
    notation: &Notation,
) -> Result<()> {
    let Notation { delimiter, null, quotes } = notation;
    for (place, value) in values.enumerate() {
        output.extend((place > 0).then_some(delimiter));
        match (value?, *quotes) {
            (None, _) => output.extend(null.bytes()),
            (Some(text), Some((quote, escape))) => {
                let is_special = |own: &u8| [*delimiter, quote, b'\n', b'\r'].contains(own);
                let quote = (text == null.as_bytes() || text == b"\\." || text.iter().any(is_special)).then_some(quote);
                let escaped = |own: u8| {
                    quote.filter(|quote| [*quote, escape].contains(&own)).map(|_| escape).into_iter().chain([own])
                };
                output.extend(quote.into_iter().chain(text.into_iter().flat_map(escaped)).chain(quote));
            }
            (Some(text), None) => text.into_iter().for_each(|own| match own {
                8..=13 => output.extend([b'\\', b"btnvfr"[usize::from(own) - 8]]),
                _ if own == b'\\' || own == *delimiter => output.extend([b'\\', own]),
                _ => output.push(own),
            }),
        }
    }
    output.push(b'\n');
    Ok(())
}

/// Cuts what the client sends into rows, wherever its messages end.
struct Reader<'a> {
    copy: &'a Copy,
    fields: &'a [FieldRef],
    input: BytesMut,
    cells: Cells,
    /// Whether any header has been read.
    has_begun: bool,
    has_ended: bool,
    /// That of the first line.
    line_end: Option<&'static str>,
}

impl Reader<'_> {
    /// Returns how many bytes are left of a row that is not whole.
    fn read(&mut self, is_last: bool) -> Result<usize> {
        let mut rest = self.input.split().freeze();
        while !self.has_ended && !rest.is_empty() {
            let length = if self.copy.is_binary { self.read_binary(&rest)? } else { self.read_line(&rest, is_last)? };
            let Some(length) = length else { break };
            rest.advance(length);
            self.has_begun = true;
        }
        self.input.extend_from_slice(if self.has_ended { &[] } else { &rest });
        match self.input.len() {
            1.. if is_last => Err(bad_format("the data of COPY ends inside a row")),
            length if length > MAX_MESSAGE_BYTES => Err(bad_format("a row of COPY is over the limit of 64 MB")),
            length => Ok(length),
        }
    }

    fn read_line(&mut self, input: &[u8], is_last: bool) -> Result<Option<usize>> {
        let Some((length, end)) = self.copy.notation.record_end(input, is_last) else { return Ok(None) };
        let line = utf8(&input[..length])?;
        if !end.is_empty() && *self.line_end.get_or_insert(end) != end && line != "\\." {
            return Err(bad_format("the lines of COPY do not all end alike: quote or escape a CR or LF in a value"));
        }
        self.has_ended = line == "\\.";
        if !self.has_ended && (self.has_begun || !self.copy.has_header) {
            self.cells.push_record(line, &self.copy.notation)?;
        }
        Ok(Some(length + end.len()))
    }

    fn read_binary(&mut self, input: &Bytes) -> Result<Option<usize>> {
        let mut rest = Fields(input.clone());
        if !self.has_begun {
            let Ok((signature, _flags_and_extension)) =
                rest.bytes(SIGNATURE.len()).and_then(|own| Ok((own, (rest.u32()?, rest.value()?))))
            else {
                return Ok(None);
            };
            return if signature == SIGNATURE {
                Ok(Some(input.len() - rest.0.len()))
            } else {
                Err(bad_format("the data is not in COPY's binary format"))
            };
        }
        self.has_ended = input.starts_with(&[0xff; 2]);
        let Some(values) = (!self.has_ended).then(|| rest.list(Fields::value).ok()).flatten() else { return Ok(None) };
        if values.len() != self.fields.len() {
            return Err(bad_format("a row of COPY has the wrong number of values"));
        }
        let text = |(bytes, field): (Option<Bytes>, &FieldRef)| {
            bytes.map(|own| text_of_binary(own, type_of(field).0)).transpose()
        };
        self.cells.push_values(&values.into_iter().zip(self.fields).map(text).collect::<Result<Vec<_>>>()?)?;
        Ok(Some(input.len() - rest.0.len()))
    }
}
