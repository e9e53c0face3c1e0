//! Delimited text: where its table starts, how it is delimited, and its rows as strings.

use std::cell::Cell;
use std::collections::HashSet;
use std::io::{BufRead, Read};
use std::rc::Rc;
use std::sync::Arc;

use csv::{ByteRecord, Reader, ReaderBuilder};
use datafusion::arrow::array::{ArrayRef, StringBuilder};

use crate::{BATCH_BYTES, BATCH_ROWS, MAX_RECORD_BYTES, Options, Result, RowBatches, Rows, dates, folded, numbers};

/// On a tie, the later wins: text holds commas far more often than tabs.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
const SAMPLE_BYTES: u64 = 1 << 20;
const SAMPLE_RECORDS: usize = 200;
/// Read after the file. If it does not come back as a record, a quote was left open.
const END: &[u8] = b"\x00\x01end";

#[derive(Clone)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    quote: u8,
    /// The rows start after this line.
    last_line_above: u64,
    /// Empty for a column that the header leaves unnamed.
    pub names: Vec<String>,
    /// Whether a space follows each delimiter.
    is_padded: bool,
}

struct Record {
    line: u64,
    /// Up to the last that is not blank.
    cells: Vec<String>,
    fields: usize,
}

/// `wanted` has the columns of the table to be loaded, if it exists.
pub(crate) fn sniff(text: impl Read, options: &Options, wanted: Option<&[String]>) -> Result<Dialect> {
    let mut sample = Vec::new();
    text.take(SAMPLE_BYTES).read_to_end(&mut sample)?;
    // Excel's way to name the delimiter.
    let declared = sample
        .strip_prefix(b"sep=")
        .and_then(|rest| rest.first().filter(|_| matches!(rest.get(1), Some(b'\r' | b'\n'))))
        .copied();
    let (skip, quote) = (options.skip.unwrap_or(declared.is_some().into()), options.quote.unwrap_or(b'"'));
    let candidates = options.delimiter.or(declared).map_or(DELIMITERS.to_vec(), |given| vec![given]);
    let wanted_names: HashSet<_> = wanted.iter().copied().flatten().map(|name| folded(name)).collect();
    let matches = |record: &Record| record.cells.iter().filter(|cell| wanted_names.contains(&folded(cell))).count();

    let read = candidates.into_iter().map(|delimiter| (delimiter, records(&sample, delimiter, quote, skip)));
    let (delimiter, records) = read
        .max_by_key(|(delimiter, records)| {
            (records.iter().map(matches).max(), regularity(records), *delimiter == b',' && regularity(records).0 == 0)
        })
        .ok_or("no delimiter")?;
    let Some(first) = records.first() else { return Err("it is empty".into()) };
    if options.header == Some(false) {
        let names =
            wanted.map_or_else(|| (1..=first.fields).map(|number| format!("column_{number}")).collect(), <[_]>::to_vec);
        return Ok(Dialect { delimiter, quote, last_line_above: skip, names, is_padded: false });
    }

    let header = match (options.skip, wanted) {
        (Some(_), _) => first,
        (None, Some(wanted)) => {
            let most = records.iter().take(30).map(matches).max().filter(|&most| most > 0);
            let hint = || {
                format!(
                    "no line near its top names a column of the table ({}): if it has no header, use the option (header false)",
                    wanted.join(", ")
                )
            };
            records.iter().find(|record| Some(matches(record)) == most).ok_or_else(hint)?
        }
        (None, None) => match find_header(&records)? {
            // One column of numbers with decimal commas.
            header
                if first.fields == 1
                    && header.line > first.line
                    && header.cells.iter().all(|cell| is_value(cell))
                    && delimiter == b',' =>
            {
                return sniff(&sample[..], &Options { delimiter: Some(b';'), ..options.clone() }, wanted);
            }
            header => header,
        },
    };
    let is_year = |cell: &String| cell.trim().parse().is_ok_and(|year: u16| (1900..2100).contains(&year));
    if let Some(value) = header
        .cells
        .iter()
        .enumerate()
        .find(|(place, cell)| is_value(cell) && (*place == 0 || !is_year(cell)))
        .filter(|_| wanted.is_none() && options.header.is_none())
    {
        return Err(format!("line {} would be the header, but '{}' in it looks like data: say which with the option (header true) or (header false)", header.line, value.1).into());
    }
    let is_padded = header.cells.len() > 1
        && header.cells[1..].iter().all(|name| name.starts_with(' '))
        && !header.cells[0].starts_with(' ')
        && !header.cells.iter().all(|name| name.ends_with(' '));
    Ok(Dialect {
        delimiter,
        quote,
        last_line_above: header.line,
        names: header.cells.iter().map(|name| name.trim().to_owned()).collect(),
        is_padded,
    })
}

/// The first record that fills most of the table's width. Lines above it are a title.
fn find_header(records: &[Record]) -> Result<&Record> {
    let width = regularity(records).1.max(1);
    let filled = |record: &Record| record.cells.iter().filter(|cell| !cell.trim().is_empty()).count();
    let widest = records.iter().map(filled).max().unwrap_or_default().min(width);
    let is_header = |record: &&Record| {
        filled(record) * 2 > widest && record.fields + 1 >= width
            || (record.cells.len() == width && record.cells[0].is_empty())
    };
    let header = records.iter().find(is_header).unwrap_or(&records[0]);
    // A title of two cells, such as "Exported,2025-03-04", is as wide as a small table.
    let next = records.iter().find(|record| {
        record.line > header.line
            && record.cells.len() > header.cells.len()
            && !record.cells.iter().any(|cell| is_value(cell))
    });
    Ok(next
        .filter(|next| {
            header.fields < width && next.cells.len() == width && header.cells.iter().any(|cell| is_value(cell))
        })
        .unwrap_or(header))
}

fn is_value(cell: &str) -> bool {
    let cell = cell.trim();
    [false, true]
        .into_iter()
        .any(|way| numbers::respell(cell, way, &mut String::new()) || dates::parse_moment(cell, way).is_some())
}

/// How many records share the most usual number of fields above one, and that number.
fn regularity(records: &[Record]) -> (usize, usize) {
    let widths = records.iter().map(|record| record.fields).filter(|&width| width > 1);
    let (count, width) = widths
        .clone()
        .map(|width| (widths.clone().filter(|&other| other == width).count(), width))
        .max()
        .unwrap_or_default();
    let is_a_table =
        count * 2 >= records.len() || (count > 1 && records.last().is_some_and(|last| last.fields == width));
    if is_a_table { (count, width) } else { (0, 0) }
}

fn records(sample: &[u8], delimiter: u8, quote: u8, skip: u64) -> Vec<Record> {
    let mut reader = Records::new(sample, delimiter, quote);
    let mut records = Vec::new();
    while let (true, Ok(Some((line, record)))) = (records.len() < SAMPLE_RECORDS, reader.next()) {
        let mut cells: Vec<_> = record.iter().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1));
        records.extend((line > skip && !cells.is_empty()).then_some(Record { line, cells, fields: record.len() }));
    }
    records
}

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

struct Records<R> {
    reader: Reader<Lines<std::io::Chain<R, std::io::Cursor<Vec<u8>>>>>,
    record: ByteRecord,
    record_bytes: Rc<Cell<usize>>,
}

impl<R: Read> Records<R> {
    fn new(text: R, delimiter: u8, quote: u8) -> Self {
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
    fn next(&mut self) -> Result<Option<(u64, &ByteRecord)>> {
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
