//! The rows of delimited text, as cells.

mod dialect;
mod header;
mod pieces;
mod records;
mod sample;

use std::io::BufRead;

pub use dialect::sniff;
pub use records::needs_quotes;

use crate::cell::{Cell, Cells, TakeCells};
use crate::encoding::NotUtf8;
use crate::text::Context;
use crate::{BATCH_BYTES, BATCH_CELLS, BATCH_ROWS, Options, Result, counted};
use dialect::Dialect;
use records::{Buffer, Ending, Field, Record, Records};

#[derive(Clone, Default)]
pub struct Csv {
    pub dialect: Dialect,
    /// Whether it was made of a workbook, with quotes around its strings and nothing else.
    pub quotes_strings: bool,
    /// Whether the user has said what a quote is.
    pub trusts_quotes: bool,
    pub quoted_empty_is_null: bool,
    /// If not, a row of nothing is passed over.
    pub keeps_empty_rows: bool,
    pub keeps_blank_lines: bool,
}

/// How a file writes nothing, which tells what it means by it.
#[derive(Default)]
pub struct Habits {
    has_bare_empties: bool,
    has_quoted_empties: bool,
    has_needless_quotes: bool,
    /// That of the first line.
    ending: Option<Ending>,
    has_rows: bool,
    /// Those that a row follows.
    blank_lines: u64,
    last_blank_lines: u64,
    bare_empty_rows: u64,
    quoted_empty_rows: u64,
    comments: u64,
}

impl Habits {
    fn new(ending: Option<Ending>) -> Self {
        Self { ending, ..Self::default() }
    }

    fn add(&mut self, later: Self) {
        self.has_bare_empties |= later.has_bare_empties;
        self.has_quoted_empties |= later.has_quoted_empties;
        self.has_needless_quotes |= later.has_needless_quotes;
        self.ending = self.ending.or(later.ending);
        self.has_rows |= later.has_rows;
        self.blank_lines +=
            later.blank_lines + if later.has_rows { std::mem::take(&mut self.last_blank_lines) } else { 0 };
        self.last_blank_lines += later.last_blank_lines;
        self.bare_empty_rows += later.bare_empty_rows;
        self.quoted_empty_rows += later.quoted_empty_rows;
        self.comments += later.comments;
    }
}

impl Csv {
    pub fn context<'a>(&self, file: &'a str, options: &'a Options) -> Context<'a> {
        Context { file, delimiter: Some(self.dialect.syntax.delimiter), null: options.null.as_deref() }
    }

    /// Whether the two make the same of empty fields and rows.
    pub fn is_settled_like(&self, other: &Self) -> bool {
        let decisions = |csv: &Self| (csv.quoted_empty_is_null, csv.keeps_empty_rows, csv.keeps_blank_lines);
        decisions(self) == decisions(other)
    }

    /// Decides what the empty fields and rows mean. `keeps` is set if the user or the table decides for rows.
    pub fn settle(&mut self, habits: &Habits, keeps: Option<bool>, is_marked: bool) -> Vec<String> {
        let is_narrow = self.dialect.names.len() == 1;
        self.quoted_empty_is_null = is_narrow || habits.has_needless_quotes && !habits.has_bare_empties;
        let is_from_sheet =
            is_marked || self.dialect.has_title || habits.ending == Some(Ending::Both) || habits.blank_lines > 0;
        self.keeps_empty_rows = keeps.unwrap_or(!is_from_sheet);
        self.keeps_blank_lines = is_narrow && keeps == Some(true);

        let empty_rows = habits.bare_empty_rows + if self.quoted_empty_is_null { habits.quoted_empty_rows } else { 0 };
        let passed_over = if self.keeps_empty_rows { 0 } else { empty_rows }
            + if self.keeps_blank_lines { 0 } else { habits.blank_lines };
        let notes = [
            (passed_over > 0).then(|| format!("passed over {}", counted(passed_over, "empty row"))),
            (self.keeps_empty_rows && empty_rows > 0 && keeps.is_none()).then(|| {
                format!(
                    "loaded {} of only NULLs: the option (empty_rows 'skip') leaves them out",
                    counted(empty_rows, "row")
                )
            }),
            (habits.comments > 0).then(|| format!("passed over {}", counted(habits.comments, "comment"))),
            (self.quoted_empty_is_null && habits.has_quoted_empties && !self.quotes_strings)
                .then(|| "\"\" is read as NULL, since the file has no other way to write that".into()),
        ];
        self.dialect.notes.iter().cloned().chain(notes.into_iter().flatten()).collect()
    }

    /// `text` starts with a record, on line `line`.
    fn read_stream(&self, text: impl BufRead, line: u64, ending: Option<Ending>, take: TakeCells) -> Result<Habits> {
        let mut records = Records::new(text, &self.dialect.syntax).starting_at(line, ending);
        let (mut buffer, mut rows, mut habits) = (Buffer::default(), Vec::new(), Habits::default());
        let most_rows = BATCH_ROWS.min(BATCH_CELLS / self.dialect.names.len().max(1));
        loop {
            let (next, bytes) = (records.next(&mut buffer)?, buffer.bytes.len());
            let is_last = next.is_none();
            if let Some(record) = next {
                if is_blank_line(&buffer, &record) {
                    habits.last_blank_lines += 1;
                    rows.extend(self.keeps_blank_lines.then_some(record));
                } else {
                    habits.blank_lines += std::mem::take(&mut habits.last_blank_lines);
                    habits.has_rows = true;
                    rows.extend(self.is_row(&buffer, &record, &mut habits)?.then_some(record));
                }
            }
            if is_last || rows.len() >= most_rows || bytes >= BATCH_BYTES || buffer.fields.len() >= BATCH_CELLS {
                let lines: Vec<_> = rows.iter().map(|row| row.lines.start).collect();
                let columns = self.columns(&buffer, &rows, records.ending)?;
                if !take(Cells { lines: &lines, columns })? || is_last {
                    return Ok(Habits { ending: records.ending, comments: records.comments, ..habits });
                }
                rows.clear();
                buffer.bytes.clear();
                buffer.fields.clear();
            }
        }
    }

    fn is_row(&self, buffer: &Buffer, record: &Record, habits: &mut Habits) -> Result<bool> {
        let (fields, width, line) =
            (&buffer.fields[record.fields.clone()], self.dialect.names.len(), record.lines.start);
        let (text, delimiter) = (|field: &Field| &buffer.bytes[field.bytes.clone()], self.dialect.syntax.delimiter);
        let is_bare_empty = fields.iter().all(|field| !field.is_quoted && text(field).trim_ascii().is_empty());
        let is_quoted_empty = width > 1 && fields.iter().all(|field| field.is_quoted && field.bytes.is_empty());
        if is_bare_empty || is_quoted_empty {
            *(if is_bare_empty { &mut habits.bare_empty_rows } else { &mut habits.quoted_empty_rows }) += 1;
            return Ok(self.keeps_empty_rows || is_quoted_empty && !self.quoted_empty_is_null);
        }
        if fields.len() < self.dialect.least_fields
            || fields.iter().skip(width).any(|field| !text(field).trim_ascii().is_empty())
        {
            let hint = match text(&fields[0]) {
                [b'#', ..] => "if it is a comment, use the option (comment '#')",
                _ => "the options delimiter and skip set another, or pass a title",
            };
            let (count, delimiter) = (fields.len(), char::from(delimiter));
            return Err(format!(
                "line {line} has {count} fields, and {width} are expected (the delimiter is {delimiter:?}; {hint})"
            )
            .into());
        }
        if delimiter == b'\t' && !self.trusts_quotes && record.lines.end > line + 1 && width > 1 {
            let joined = fields.iter().map(text).collect::<Vec<_>>().join(&b'\t');
            if joined.split(|&byte| byte == b'\n').all(|line| line.split(|&byte| byte == b'\t').count() == width) {
                let (last, options) = (record.lines.end - 1, "(quote '\"') or (quote '')");
                return Err(format!("lines {line} to {last} may be one row, or several with stray quotes: say which with the option {options}").into());
            }
        }
        for field in fields.iter().take(self.dialect.least_fields) {
            match (field.is_quoted, field.bytes.is_empty()) {
                (false, is_empty) => habits.has_bare_empties |= is_empty,
                (true, true) => habits.has_quoted_empties = true,
                (true, false) => {
                    habits.has_needless_quotes = habits.has_needless_quotes || !needs_quotes(text(field), delimiter)
                }
            }
        }
        Ok(true)
    }

    fn columns<'a>(&self, buffer: &'a Buffer, rows: &[Record], usual: Option<Ending>) -> Result<Vec<Vec<Cell<'a>>>> {
        let (names, checked) = (&self.dialect.names, str::from_utf8(&buffer.bytes).unwrap_or_default());
        let mut columns: Vec<_> = names.iter().map(|_| Vec::with_capacity(rows.len())).collect();
        for row in rows {
            // In a file of one column, `""` is NULL. Our empty text is told from it by its line ending.
            let is_marked = names.len() == 1 && row.ending == Some(Ending::Both) && usual == Some(Ending::LineFeed);
            let mut fields = buffer.fields[row.fields.clone()].iter();
            for (column, name) in columns.iter_mut().zip(names) {
                let is_text = |field: &&Field| {
                    !field.bytes.is_empty() || field.is_quoted && (is_marked || !self.quoted_empty_is_null)
                };
                let Some(field) = fields.next().filter(is_text) else {
                    column.push(Cell::Null);
                    continue;
                };
                let text = checked
                    .get(field.bytes.clone())
                    .or_else(|| str::from_utf8(&buffer.bytes[field.bytes.clone()]).ok());
                let text = text.ok_or_else(|| NotUtf8(format!("line {}, column {}", row.lines.start, name.trim())))?;
                column.push(match (self.quotes_strings, field.is_quoted) {
                    (false, _) => Cell::Field(text),
                    (true, true) => Cell::Quoted(text.into()),
                    (true, false) => Cell::Literal(text),
                });
            }
        }
        Ok(columns)
    }
}

fn is_blank_line(buffer: &Buffer, record: &Record) -> bool {
    let [only] = &buffer.fields[record.fields.clone()] else { return false };
    // Old Windows programs end a file with Ctrl-Z.
    !only.is_quoted && matches!(buffer.bytes[only.bytes.clone()].trim_ascii(), b"" | b"\x1A")
}
