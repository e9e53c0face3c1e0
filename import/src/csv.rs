//! The rows of delimited text, as strings.

use std::cell::Cell;
use std::io::{BufRead, Read};
use std::rc::Rc;
use std::sync::Arc;

use csv::{ByteRecord, Reader, ReaderBuilder};
use datafusion::arrow::array::{ArrayRef, StringBuilder};

use crate::dialect::Dialect;
use crate::{BATCH_BYTES, BATCH_ROWS, MAX_RECORD_BYTES, Result, RowBatches, Rows};

/// Read after the file. If it does not come back as a record, a quote was left open.
const END: &[u8] = b"\x00\x01end";

/// Ends each line with one `\n`, so that lines are counted alike and a quoted line break reads the
/// same from any system, and stops a record that never ends.
struct Lines<R> {
    text: R,
    after_return: bool,
    record_bytes: Rc<Cell<usize>>,
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.text.read(buffer)?;
        self.record_bytes.set(self.record_bytes.get() + count);
        if self.record_bytes.get() > MAX_RECORD_BYTES {
            return Err(std::io::Error::other(format!(
                "a row is longer than the limit of {} MiB, or a quote is never closed",
                MAX_RECORD_BYTES >> 20
            )));
        }
        if !self.after_return && !buffer[..count].contains(&b'\r') {
            return Ok(count);
        }
        let mut kept = 0;
        for place in 0..count {
            let byte = buffer[place];
            if !(std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n') {
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += 1;
            }
        }
        if kept == 0 && count > 0 { self.read(buffer) } else { Ok(kept) }
    }
}

pub(crate) struct Records<R> {
    reader: Reader<Lines<std::io::Chain<R, std::io::Cursor<Vec<u8>>>>>,
    record: ByteRecord,
    record_bytes: Rc<Cell<usize>>,
}

impl<R: Read> Records<R> {
    pub fn new(text: R, delimiter: u8, quote: u8) -> Self {
        let record_bytes = Rc::default();
        let text = Lines {
            text: text.chain(std::io::Cursor::new([b"\n", END, b"\n"].concat())),
            after_return: false,
            record_bytes: Rc::clone(&record_bytes),
        };
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter)
            .quote(quote)
            .quoting(quote != 0)
            .from_reader(text);
        Self { reader, record: ByteRecord::new(), record_bytes }
    }

    /// With the line on which it starts.
    pub fn next(&mut self) -> Result<Option<(u64, &ByteRecord)>> {
        self.record_bytes.set(0);
        let before = self.reader.position().line();
        if !self.reader.read_byte_record(&mut self.record).map_err(|cause| format!("line {before}: {cause}"))?
            || self.record.as_slice() == END
        {
            return Ok(None);
        }
        // The reader's own start of a record is before the empty lines that it skipped.
        let breaks = self.record.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64;
        if self.record.as_slice().strip_suffix(b"\n").is_some_and(|text| text.ends_with(END)) {
            return Err(format!(
                "line {}: a quote is never closed; if quotes are plain text here, use the option (quote '')",
                self.reader.position().line() - breaks
            )
            .into());
        }
        Ok(Some((self.reader.position().line() - breaks - 1, &self.record)))
    }
}

/// An empty field is NULL, and a row of them is left out.
pub(crate) fn rows(text: impl BufRead + 'static, dialect: Dialect) -> RowBatches {
    let mut records = Records::new(text, dialect.delimiter, dialect.quote);
    let mut next_batch = move || -> Result<Option<Rows>> {
        let mut columns: Vec<_> = dialect.names.iter().map(|_| StringBuilder::with_capacity(0, 0)).collect();
        let (mut places, mut bytes) = (Vec::new(), 0);
        while places.len() < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some((line, record)) = records.next()?
        {
            let is_blank = |cell: &[u8]| cell.trim_ascii().is_empty();
            // Old Windows programs end a file with Ctrl-Z.
            if line <= dialect.last_line_above || record.iter().all(is_blank) || record.as_slice() == b"\x1A" {
                continue;
            }
            if record.len() < columns.len() || !record.iter().skip(columns.len()).all(is_blank) {
                let delimiter = char::from(dialect.delimiter);
                return Err(format!("line {line} has {} fields, and {} are expected (the delimiter is {delimiter:?}; the options delimiter and skip set another, or pass a title)", record.len(), columns.len()).into());
            }
            for ((column, cell), name) in columns.iter_mut().zip(record).zip(&dialect.names) {
                let text = str::from_utf8(cell).map_err(|_| format!("line {line}, column {name}: it is not valid UTF-8; if the file has another encoding, use an option such as (encoding 'windows-1252')"))?;
                column.append_option(
                    Some(if dialect.is_padded { text.trim_start_matches(' ') } else { text })
                        .filter(|text| !text.is_empty()),
                );
            }
            places.push(line);
            bytes += record.as_slice().len() + 4 * columns.len();
        }
        Ok((!places.is_empty()).then(|| Rows {
            places,
            columns: columns.iter_mut().map(|column| Arc::new(column.finish()) as ArrayRef).collect(),
        }))
    };
    Box::new(std::iter::from_fn(move || next_batch().transpose()))
}
