//! Finds how a text file is delimited, and where its table starts.

use std::collections::HashSet;
use std::io::Read;

use crate::csv::Records;
use crate::{Options, Result, dates, folded, numbers};

/// On a tie, the later wins: text holds commas far more often than tabs.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
const SAMPLE_BYTES: u64 = 1 << 20;
const SAMPLE_RECORDS: usize = 200;

#[derive(Clone)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    pub quote: u8,
    /// The rows start after this line.
    pub last_line_above: u64,
    /// Empty for a column that the header leaves unnamed.
    pub names: Vec<String>,
    /// Whether a space follows each delimiter.
    pub is_padded: bool,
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
            let regularity = regularity(records);
            (records.iter().map(matches).max(), regularity, *delimiter == b',' && regularity.0 == 0)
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
        (None, None) => match one_column(&records, delimiter)? {
            Some(OneColumn::Under(header)) => header,
            Some(OneColumn::WithDecimalCommas) => {
                return sniff(&sample[..], &Options { delimiter: Some(b';'), ..options.clone() }, wanted);
            }
            None => find_header(&records),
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

enum OneColumn<'a> {
    Under(&'a Record),
    WithDecimalCommas,
}

/// Tells a table of one column, which has no width to go by, from a wider one under a title.
fn one_column(records: &[Record], delimiter: u8) -> Result<Option<OneColumn<'_>>> {
    // A gap, and then a name above numbers or dates, shows a title.
    if let ([title, name, values @ ..], 0) = (records, regularity(records).1)
        && name.line > title.line + 1
        && !values.is_empty()
        && !is_value(&name.cells[0])
        && values.iter().all(|value| is_value(&value.cells[0]))
    {
        return Ok(Some(OneColumn::Under(name)));
    }
    let (first, header) = (&records[0], find_header(records));
    if first.fields > 1 || header.line == first.line {
        return Ok(None);
    }
    if delimiter == b',' && header.cells.iter().all(|cell| is_value(cell)) {
        return Ok(Some(OneColumn::WithDecimalCommas));
    }
    if header.line == first.line + 1
        && header.cells[1..].iter().all(|cell| cell.starts_with(' '))
        && !records.iter().flat_map(|record| &record.cells).any(|cell| is_value(cell))
    {
        let line = first.line;
        return Err(format!(
            "line {line} may be a title, or the header of one column whose values have commas: \
             say which with the option (skip {line}) or (delimiter ';')"
        )
        .into());
    }
    Ok(None)
}

/// The first record that fills most of the table's width. Lines above it are a title.
fn find_header(records: &[Record]) -> &Record {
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
    next.filter(|next| {
        header.fields < width && next.cells.len() == width && header.cells.iter().any(|cell| is_value(cell))
    })
    .unwrap_or(header)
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
