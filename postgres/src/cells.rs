//! Values as PostgreSQL's text: from the lines of `COPY` to columns of text, and from those to a column's type.

use datafusion::arrow::array::{ArrayBuilder, ArrayRef, StringArray, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use merged_index_dialect::{from_text, unescaped};
use merged_index_storage::{Error, Result};

/// How the lines of `COPY` are written.
#[derive(Clone)]
pub struct Notation {
    pub delimiter: u8,
    pub null: String,
    /// Of CSV, its quote and what escapes that.
    pub quotes: Option<(u8, u8)>,
}

impl Default for Notation {
    fn default() -> Self {
        Self { delimiter: b'\t', null: "\\N".into(), quotes: None }
    }
}

impl Notation {
    /// The length of the first record, and its line end: LF, CRLF or CR. `None` until that is known.
    pub fn record_end(&self, input: &[u8], is_last: bool) -> Option<(usize, &'static str)> {
        let (quote, escape) = self.quotes.map_or((None, b'\\'), |(quote, escape)| (Some(quote), escape));
        let (mut place, mut is_quoted) = (0, false);
        while let Some(rest @ [first, ..]) = input.get(place..) {
            match rest {
                [b'\n', ..] if !is_quoted => return Some((place, "\n")),
                [b'\r', b'\n', ..] if !is_quoted => return Some((place, "\r\n")),
                [b'\r', after @ ..] if !is_quoted => return (is_last || !after.is_empty()).then_some((place, "\r")),
                _ if Some(*first) == quote => is_quoted = !is_quoted,
                _ if *first == escape && (is_quoted || quote.is_none()) => place += 1,
                _ => {}
            }
            place += 1;
        }
        is_last.then_some((input.len(), ""))
    }

    /// Hands `each` the values of one record, which has no line end.
    fn split(&self, record: &str, mut each: impl FnMut(Option<&str>)) -> Result<()> {
        if let Some((quote, escape)) = self.quotes {
            return self.split_quoted(record, (quote.into(), escape.into()), each);
        }
        let (bytes, mut start) = (record.as_bytes(), 0);
        while start <= bytes.len() {
            let (mut end, mut has_escapes) = (start, false);
            while end < bytes.len() && bytes[end] != self.delimiter {
                has_escapes |= bytes[end] == b'\\';
                end += 1 + usize::from(bytes[end] == b'\\');
            }
            match &record[start..end.min(bytes.len())] {
                text if text == self.null => each(None),
                text if has_escapes => each(Some(&unescaped(text)?)),
                text => each(Some(text)),
            }
            start = end + 1;
        }
        Ok(())
    }

    fn split_quoted(
        &self,
        record: &str,
        (quote, escape): (char, char),
        mut each: impl FnMut(Option<&str>),
    ) -> Result<()> {
        let (mut rest, mut value, mut is_quoted, mut was_quoted) =
            (record.chars().peekable(), String::new(), false, false);
        loop {
            match rest.next() {
                None if is_quoted => return Err(Error::invalid("a quoted value of CSV has no end")),
                Some(own)
                    if is_quoted && own == escape && rest.peek().is_some_and(|next| [quote, escape].contains(next)) =>
                {
                    value.extend(rest.next())
                }
                Some(own) if own == quote => (is_quoted, was_quoted) = (!is_quoted, true),
                Some(own) if is_quoted || own != char::from(self.delimiter) => value.push(own),
                next => {
                    each((std::mem::take(&mut was_quoted) || value != self.null).then_some(&value));
                    value.clear();
                    if next.is_none() {
                        return Ok(());
                    }
                }
            }
        }
    }
}

/// Rows of text, by column. After an error it is of no use.
pub struct Cells(Vec<StringBuilder>);

impl Cells {
    pub fn new(width: usize) -> Self {
        Self((0..width).map(|_| StringBuilder::new()).collect())
    }

    pub fn len(&self) -> usize {
        self.0.first().map_or(0, ArrayBuilder::len)
    }

    pub fn push_record(&mut self, record: &str, notation: &Notation) -> Result<()> {
        let mut count = 0;
        notation.split(record, |value| {
            self.0.get_mut(count).into_iter().for_each(|column| column.append_option(value));
            count += 1;
        })?;
        self.check_width(count)
    }

    pub fn push_values(&mut self, values: &[Option<String>]) -> Result<()> {
        self.0.iter_mut().zip(values).for_each(|(column, value)| column.append_option(value.as_ref()));
        self.check_width(values.len())
    }

    fn check_width(&self, count: usize) -> Result<()> {
        match self.0.len() {
            width if width == count => Ok(()),
            width => Err(Error::invalid(format!("a row of COPY has {count} values for {width} columns"))),
        }
    }

    pub fn take(&mut self) -> Vec<StringArray> {
        self.0.iter_mut().map(StringBuilder::finish).collect()
    }
}

pub fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|cause| Error::invalid(format!("invalid byte sequence for UTF-8: {cause}")))
}

/// It fails rather than round. Amounts of money may have their sign and commas.
pub fn values_of(texts: &StringArray, to: &DataType) -> Result<ArrayRef> {
    if to.is_decimal() && texts.iter().flatten().next().is_some_and(|text| text.contains('$')) {
        return from_text(&texts.iter().map(|text| text.map(|text| text.replace(['$', ','], ""))).collect(), to);
    }
    from_text(texts, to)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(record: &str, notation: &Notation) -> Vec<Option<String>> {
        let mut values = Vec::new();
        notation.split(record, |value| values.push(value.map(String::from))).unwrap();
        values
    }

    #[test]
    fn null_and_empty_text_stay_apart() {
        let wanted = [None, Some(""), Some("a\t,\"é"), Some("\\N"), Some("")].map(|own| own.map(String::from));
        assert_eq!(values("\\N\t\ta\\t,\"\\é\t\\\\N\t", &Notation::default()), wanted);
        let csv = Notation { delimiter: b',', null: String::new(), quotes: Some((b'"', b'"')) };
        assert_eq!(values(",\"\",\"a\t,\"\"é\",\\N,\"\"", &csv), wanted);
        assert_eq!(csv.record_end(b"\"a\n\"\"\",b\nc", false), Some((8, "\n")));
    }
}
