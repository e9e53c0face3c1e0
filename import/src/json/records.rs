//! Cuts JSON into its rows: objects that follow each other, in any layout, or the items of an array.

use std::io::BufRead;

use crate::{MAX_RECORD_BYTES, Result};

/// More values than this would not fit a row.
const MAX_VALUES: usize = MAX_RECORD_BYTES / 16;

#[derive(Clone, Copy, PartialEq)]
enum Nesting {
    Outside,
    ArrayStart,
    AfterItem,
    AfterComma,
}

pub struct Records<R> {
    text: R,
    line: u64,
    nesting: Nesting,
}

impl<R: BufRead> Records<R> {
    pub fn new(text: R) -> Self {
        Self { text, line: 1, nesting: Nesting::Outside }
    }

    /// Adds the next object to `bytes`, unchecked, and returns the line on which it starts.
    pub fn next(&mut self, bytes: &mut Vec<u8>) -> Result<Option<u64>> {
        use Nesting::*;
        loop {
            let line = self.line;
            self.nesting = match (self.text.fill_buf()?.first(), self.nesting) {
                (None, Outside) => return Ok(None),
                (None, _) => return Err(format!("line {line}: the file ends inside its array").into()),
                (Some(b'\n'), nesting) => {
                    self.line += 1;
                    nesting
                }
                (Some(b' ' | b'\t' | b'\r'), nesting) => nesting,
                (Some(b'['), Outside) => ArrayStart,
                (Some(b']'), ArrayStart | AfterItem) => Outside,
                (Some(b','), AfterItem) => AfterComma,
                (Some(b'{'), Outside | ArrayStart | AfterComma) => {
                    self.nesting = if self.nesting == Outside { Outside } else { AfterItem };
                    return self.copy_object(bytes).map(|()| Some(line));
                }
                (Some(b']'), AfterComma) => return Err(format!("line {line}: the array ends after a comma").into()),
                (Some(_), AfterItem) => {
                    return Err(format!("line {line}: a comma or the array's end is expected").into());
                }
                (Some(_), _) => return Err(format!("line {line} is not a JSON object: each row must be one").into()),
            };
            self.text.consume(1);
        }
    }

    fn copy_object(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        let (line, start) = (self.line, bytes.len());
        let (mut depth, mut values, mut is_in_string, mut is_escaped) = (0usize, 0, false, false);
        loop {
            let ahead = self.text.fill_buf()?;
            let mut is_end = |&byte: &u8| {
                self.line += u64::from(byte == b'\n');
                match (is_in_string, byte) {
                    // No string has a line break, so the parser will say what is wrong.
                    (true, b'\n') => return true,
                    (true, _) if is_escaped => is_escaped = false,
                    (true, b'\\') => is_escaped = true,
                    (_, b'"') => is_in_string = !is_in_string,
                    (false, b'{' | b'[') => depth += 1,
                    (false, b'}' | b']') => depth -= 1,
                    (false, b',') => values += 1,
                    _ => {}
                }
                depth == 0
            };
            let end = ahead.iter().position(&mut is_end);
            let length = end.map_or(ahead.len(), |last| last + 1);
            if bytes.len() + length - start > MAX_RECORD_BYTES || values > MAX_VALUES {
                let limit = format!("{} MiB or {MAX_VALUES} values", MAX_RECORD_BYTES >> 20);
                return Err(format!("line {line}: an object is over the limit of {limit}, or is never closed").into());
            }
            bytes.extend_from_slice(&ahead[..length]);
            self.text.consume(length);
            if end.is_some() || length == 0 {
                return Ok(());
            }
        }
    }
}
