//! The first records of a file, as one syntax reads them.

use super::records::{Buffer, Ending, OpenQuote, Records, Syntax};
use crate::text::is_number_or_date;

const SAMPLE_RECORDS: usize = 200;

pub struct Row {
    pub line: u64,
    pub last_line: u64,
    /// Up to the last that is not blank.
    pub cells: Vec<String>,
    pub fields: usize,
    pub ending: Option<Ending>,
    /// Whether each field but the first starts with a space, as it does after ", ".
    pub is_padded: bool,
}

impl Row {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }

    pub fn has_values(&self) -> bool {
        self.cells.iter().any(|cell| is_number_or_date(cell))
    }
}

pub struct Sample {
    pub syntax: Syntax,
    /// Those that are not blank.
    pub rows: Vec<Row>,
    /// Whether every quote is where this syntax would have put it.
    pub is_clean: bool,
    /// What ended the reading, if it was not the end of the text.
    pub fault: Option<String>,
    /// How many rows share the most usual number of fields above one, and that number. Both are zero
    /// if they are too few to make a table.
    pub regularity: (usize, usize),
}

impl Sample {
    /// `is_whole` says whether `text` is all of the file.
    pub fn read(text: &[u8], is_whole: bool, syntax: Syntax) -> Self {
        let (mut records, mut rows, mut is_clean, mut fault) = (Records::new(text, &syntax), Vec::new(), true, None);
        while rows.len() < SAMPLE_RECORDS {
            let mut buffer = Buffer::default();
            let record = match records.next(&mut buffer) {
                Ok(Some(record)) if is_whole || record.ending.is_some() || rows.is_empty() => record,
                Ok(_) => break,
                Err(cause) => {
                    fault = (is_whole || !cause.is::<OpenQuote>()).then(|| cause.to_string());
                    break;
                }
            };
            let texts = buffer.fields.iter().map(|field| String::from_utf8_lossy(&buffer.bytes[field.bytes.clone()]));
            let mut cells: Vec<_> = texts.map(|text| text.into_owned()).collect();
            let bare = || cells.iter().zip(&buffer.fields).filter(|(_, field)| !field.is_quoted).map(|(cell, _)| cell);
            is_clean &= !bare().any(|cell| syntax.quote.is_some_and(|quote| cell.as_bytes().contains(&quote)));
            let length = cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1);
            let is_padded = length > 1
                && !cells[0].starts_with(' ')
                && (1..length).all(|place| cells[place].starts_with(' ') && !buffer.fields[place].is_quoted)
                && !cells[..length].iter().all(|name| name.ends_with(' '));
            cells.truncate(length);
            let (line, last_line, fields) = (record.lines.start, record.lines.end - 1, record.fields.len());
            rows.extend((length > 0).then_some(Row {
                line,
                last_line,
                cells,
                fields,
                ending: record.ending,
                is_padded,
            }));
        }
        Self { regularity: regularity(&rows), is_clean: is_clean && fault.is_none(), syntax, rows, fault }
    }

    pub fn width(&self) -> usize {
        self.regularity.1.max(1)
    }
}

fn regularity(rows: &[Row]) -> (usize, usize) {
    let widths = rows.iter().map(|row| row.fields).filter(|&width| width > 1);
    let shares = widths.clone().map(|width| (widths.clone().filter(|&other| other == width).count(), width));
    let (count, width) = shares.max().unwrap_or_default();
    let is_a_table = count * 2 >= rows.len() || (count > 1 && rows.last().is_some_and(|last| last.fields == width));
    if is_a_table { (count, width) } else { (0, 0) }
}
