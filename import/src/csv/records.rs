//! Cuts delimited text into records. The `csv` crate would not say which fields were quoted, and
//! would read past a stray quote without a word.

use std::io::BufRead;
use std::ops::Range;

use memchr::{memchr, memchr2, memchr3};

use crate::{MAX_RECORD_BYTES, Result};

const MAX_FIELDS: usize = 1 << 16;

#[derive(Clone, Default)]
pub struct Syntax {
    pub delimiter: u8,
    pub quote: Option<u8>,
    /// It stands before a quote, or itself, inside quotes.
    pub escape: Option<u8>,
    /// Whether spaces after a delimiter are no part of the field.
    pub is_padded: bool,
    /// The lines at the top that hold no record.
    pub skip: u64,
    /// What starts a line that is a comment.
    pub comment: Option<String>,
    /// That of the header, once it is known.
    pub ending: Option<Ending>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    LineFeed,
    Return,
    Both,
}

pub struct Field {
    pub bytes: Range<usize>,
    pub is_quoted: bool,
}

/// The fields of some records, without their quotes.
#[derive(Default)]
pub struct Buffer {
    pub bytes: Vec<u8>,
    pub fields: Vec<Field>,
}

pub struct Record {
    pub lines: Range<u64>,
    pub fields: Range<usize>,
    pub ending: Option<Ending>,
}

pub struct Records<'a, R> {
    text: R,
    syntax: &'a Syntax,
    line: u64,
    /// That of the first line. Inside quotes it is read as a line feed, and any other is kept.
    pub ending: Option<Ending>,
    pub comments: u64,
    /// The first line of the record that is being read, and where it starts in the buffer.
    start: (u64, usize),
}

impl<'a, R: BufRead> Records<'a, R> {
    pub fn new(text: R, syntax: &'a Syntax) -> Self {
        Self { text, syntax, line: 1, ending: syntax.ending, comments: 0, start: (1, 0) }
    }

    /// For a later part of a file, whose first line had `ending`.
    pub fn starting_at(self, line: u64, ending: Option<Ending>) -> Self {
        Self { line, ending, ..self }
    }

    /// Adds the next record's fields to `buffer`.
    pub fn next(&mut self, buffer: &mut Buffer) -> Result<Option<Record>> {
        let first = buffer.fields.len();
        loop {
            self.start = (self.line, buffer.bytes.len());
            let Some(next) = self.peek()? else { return Ok(None) };
            let comment = self.syntax.comment.as_deref().map(str::as_bytes);
            let is_skipped = self.line <= self.syntax.skip;
            if !is_skipped && comment.is_none_or(|comment| comment[0] != next) {
                break;
            }
            // The rest of the mark may not have been read yet, so it is matched byte by byte.
            for &expected in comment.filter(|_| !is_skipped).unwrap_or_default() {
                if !self.take(expected)? {
                    return self.fields(buffer, first).map(Some);
                }
                buffer.bytes.push(expected);
            }
            self.comments += u64::from(!is_skipped);
            self.copy_until(&mut buffer.bytes, |text| memchr2(b'\n', b'\r', text))?;
            buffer.bytes.truncate(self.start.1);
            self.end_record()?;
        }
        self.fields(buffer, first).map(Some)
    }

    fn fields(&mut self, buffer: &mut Buffer, first: usize) -> Result<Record> {
        let (delimiter, mut start) = (self.syntax.delimiter, self.start.1);
        loop {
            if !self.syntax.is_padded && buffer.bytes.len() == start {
                self.bare_fields(buffer)?;
                start = buffer.bytes.len();
            }
            while self.syntax.is_padded && delimiter != b' ' && self.take(b' ')? {}
            let quote = self.syntax.quote.filter(|_| buffer.bytes.len() == start);
            let is_quoted = quote.map_or(Ok(false), |quote| self.take(quote))?;
            match quote.filter(|_| is_quoted) {
                Some(quote) => self.quoted(&mut buffer.bytes, quote)?,
                None => _ = self.copy_until(&mut buffer.bytes, |text| memchr3(delimiter, b'\n', b'\r', text))?,
            }
            buffer.fields.push(Field { bytes: start..buffer.bytes.len(), is_quoted });
            start = buffer.bytes.len();
            if buffer.fields.len() - first > MAX_FIELDS {
                return Err(format!("line {} has more fields than the limit of {MAX_FIELDS}", self.start.0).into());
            }
            if !self.take(delimiter)? {
                let lines = self.start.0..self.line + 1;
                return Ok(Record { lines, fields: first..buffer.fields.len(), ending: self.end_record()? });
            }
        }
    }

    /// Takes at once the fields that a delimiter ends before any quote or end of a line.
    fn bare_fields(&mut self, buffer: &mut Buffer) -> Result<()> {
        const LOW_BITS: u64 = u64::from_ne_bytes([0x7F; 8]);
        let (ahead, quote, base) = (self.text.fill_buf()?, self.syntax.quote.unwrap_or(b'\n'), buffer.bytes.len());
        let ahead = &ahead[..ahead.len().min(MAX_FIELDS)];
        let length =
            if ahead.first() == Some(&quote) { 0 } else { memchr3(quote, b'\n', b'\r', ahead).unwrap_or(ahead.len()) };
        let mut taken = 0;
        for (number, word) in ahead.as_chunks::<8>().0.iter().take(length.div_ceil(8)).enumerate() {
            // The high bit of each byte that is the delimiter.
            let differences = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([self.syntax.delimiter; 8]);
            let mut found = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
            while let Some(end) =
                Some(8 * number + found.trailing_zeros() as usize / 8).filter(|&end| found != 0 && end < length)
            {
                buffer.fields.push(Field { bytes: base + taken..base + end, is_quoted: false });
                (taken, found) = (end + 1, found & (found - 1));
            }
        }
        buffer.bytes.extend_from_slice(&ahead[..taken]);
        self.text.consume(taken);
        Ok(())
    }

    fn quoted(&mut self, bytes: &mut Vec<u8>, quote: u8) -> Result<()> {
        const PLAIN: &str = "if quotes are plain text here, use the option (quote '')";
        let (opened, escape) = (self.line, self.syntax.escape.unwrap_or(quote));
        loop {
            let stop = |text: &[u8]| {
                let stop = memchr3(quote, b'\n', b'\r', text);
                (escape != quote).then(|| memchr(escape, &text[..stop.unwrap_or(text.len())])).flatten().or(stop)
            };
            match self.copy_until(bytes, stop)? {
                None => return Err(OpenQuote(format!("line {opened}: a quote is never closed; {PLAIN}")).into()),
                Some(b'\n' | b'\r') => bytes.extend(match self.end_line()? {
                    Some(Ending::Return) if self.ending != Some(Ending::Return) => &b"\r"[..],
                    Some(Ending::Both) if self.ending != Some(Ending::Both) => b"\r\n",
                    _ => b"\n",
                }),
                Some(found) => {
                    self.text.consume(1);
                    match self.take(quote)? {
                        true => bytes.push(quote),
                        false if found == quote => break,
                        false => {
                            self.take(escape)?;
                            bytes.push(escape);
                        }
                    }
                }
            }
        }
        while self.syntax.delimiter != b' ' && self.take(b' ')? {}
        if self.peek()?.is_some_and(|next| ![self.syntax.delimiter, b'\n', b'\r'].contains(&next)) {
            return Err(format!(
                "line {opened}: a quote closes in the middle of a field, on line {}; {PLAIN}, and if a backslash \
                 escapes them, (escape '\\')",
                self.line
            )
            .into());
        }
        Ok(())
    }

    /// Returns the byte at which it stops, which is left to be read.
    fn copy_until(&mut self, bytes: &mut Vec<u8>, stop: impl Fn(&[u8]) -> Option<usize>) -> Result<Option<u8>> {
        loop {
            let ahead = self.text.fill_buf()?;
            let length = stop(ahead).unwrap_or(ahead.len());
            if bytes.len() + length - self.start.1 > MAX_RECORD_BYTES {
                let (line, limit) = (self.start.0, MAX_RECORD_BYTES >> 20);
                return Err(OpenQuote(format!(
                    "line {line}: a row is longer than the limit of {limit} MiB, or a quote is never closed"
                ))
                .into());
            }
            bytes.extend_from_slice(&ahead[..length]);
            let stop = ahead.get(length).copied();
            self.text.consume(length);
            if stop.is_some() || length == 0 {
                return Ok(stop);
            }
        }
    }

    fn end_record(&mut self) -> Result<Option<Ending>> {
        let ending = self.end_line()?;
        self.ending = self.ending.or(ending);
        Ok(ending)
    }

    fn end_line(&mut self) -> Result<Option<Ending>> {
        self.line += 1;
        Ok(match (self.take(b'\r')?, self.take(b'\n')?) {
            (true, true) => Some(Ending::Both),
            (true, false) => Some(Ending::Return),
            (false, has_feed) => has_feed.then_some(Ending::LineFeed),
        })
    }

    fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.text.fill_buf()?.first().copied())
    }

    fn take(&mut self, expected: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(expected);
        self.text.consume(is_next.into());
        Ok(is_next)
    }
}

/// Whether a field would not read back the same, here or elsewhere, without quotes.
pub fn needs_quotes(text: &[u8], delimiter: u8) -> bool {
    let is_special = |&byte: &u8| byte == delimiter || byte == b'"' || byte.is_ascii_control();
    text.first().is_none_or(|first| b" #".contains(first)) || text.ends_with(b" ") || text.iter().any(is_special)
}

/// A quote that the text does not close. The rest of the file may.
#[derive(Debug)]
pub struct OpenQuote(String);

impl std::fmt::Display for OpenQuote {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for OpenQuote {}
