//! Finds how a text file is delimited and quoted, and where its table starts.

use std::io::Read;

use datafusion::arrow::datatypes::Fields;

use super::header::{Header, find_header, is_over_values, refuse_data_as_header};
use super::records::Syntax;
use super::sample::{Row, Sample};
use crate::encoding::NotUtf8;
use crate::names::{Finder, listed};
use crate::{Options, Result, counted};

/// On a tie, the later wins: text holds commas far more often than tabs.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
const SAMPLE_BYTES: usize = 1 << 20;
const TITLE_ROWS: usize = 30;

#[derive(Clone, Default)]
pub struct Dialect {
    /// It skips the header too.
    pub syntax: Syntax,
    /// Empty for a column that the header leaves unnamed.
    pub names: Vec<String>,
    /// A row needs no fields past these.
    pub least_fields: usize,
    pub has_title: bool,
    pub notes: Vec<String>,
}

/// `wanted` has the columns of the table to be loaded, if it exists. `None` if the file is blank.
pub fn sniff(text: impl Read, options: &Options, wanted: Option<&Fields>) -> Result<Option<Dialect>> {
    let mut head = Vec::new();
    text.take(SAMPLE_BYTES as u64).read_to_end(&mut head)?;
    Sniffer { head: &head, options, wanted, finder: wanted.map(Finder::of).unwrap_or_default() }.dialect()
}

struct Sniffer<'a> {
    head: &'a [u8],
    options: &'a Options,
    wanted: Option<&'a Fields>,
    finder: Finder,
}

impl Sniffer<'_> {
    fn dialect(&self) -> Result<Option<Dialect>> {
        let (options, sample) = (self.options, self.past_comments()?);
        let Some(first) = sample.rows.first() else {
            return sample.fault.map_or(Ok(None), |fault| Err(fault.into()));
        };
        let mut notes = Vec::new();
        if sample.syntax.escape != options.escape {
            notes.push("a backslash is read as escaping a quote".into());
        }
        if options.header == Some(false) {
            let names: Vec<_> = match self.wanted {
                Some(wanted) => wanted.iter().map(|field| field.name().clone()).collect(),
                None => (1..=first.fields).map(|number| format!("column_{number}")).collect(),
            };
            return Ok(Some(Dialect {
                least_fields: names.len(),
                syntax: sample.syntax,
                names,
                has_title: false,
                notes,
            }));
        }
        let header = match (options.skip, self.wanted) {
            (Some(_), _) => first,
            (None, Some(wanted)) => self.header_naming(wanted, &sample)?,
            (None, None) => match find_header(&sample)? {
                Header::Is(header) => header,
                Header::OverDecimalCommas if options.delimiter.is_none() => {
                    return sniff(self.head, &Options { delimiter: Some(b';'), ..options.clone() }, None);
                }
                Header::OverDecimalCommas => first,
            },
        };
        if self.wanted.is_none() && options.header.is_none() {
            refuse_data_as_header(header)?;
        }
        let above = header.line - 1;
        if options.skip.is_none() && (header.line > first.line || sample.syntax.comment != options.comment) {
            notes.push(format!(
                "passed over {} above the header: the option skip sets how many",
                counted(above, "line")
            ));
        }
        let syntax = Syntax { is_padded: header.is_padded, skip: above, ..sample.syntax.clone() };
        let padded = header.is_padded.then(|| self.sample(syntax.clone()));
        let header = padded.as_ref().and_then(|padded| padded.rows.first()).unwrap_or(header);
        if header.cells.iter().any(|name| name.contains('\u{FFFD}')) && str::from_utf8(self.head).is_err() {
            return Err(NotUtf8(format!("line {}", header.line)).into());
        }
        let mut names = header.cells.clone();
        names.resize(header.fields, String::new());
        let syntax = Syntax { skip: header.last_line, ending: header.ending, ..syntax };
        Ok(Some(Dialect { syntax, names, least_fields: header.cells.len(), has_title: above > 0, notes }))
    }

    fn sample(&self, syntax: Syntax) -> Sample {
        Sample::read(self.head, self.head.len() < SAMPLE_BYTES, syntax)
    }

    /// Lines at the top that start with `#` are comments, unless the last of them is the header.
    fn past_comments(&self) -> Result<Sample> {
        let lines = self.head.split(|&byte| byte == b'\n');
        let marked: Vec<_> = lines.take_while(|line| line.starts_with(b"#")).collect();
        let Some(last) = marked.last().filter(|_| self.options.skip.is_none() && self.options.comment.is_none()) else {
            return Ok(self.best_sample(self.options.skip, self.options.comment.clone()));
        };
        let count = marked.len() as u64;
        let (below, with_last) =
            (self.best_sample(Some(count), Some("# ".into())), self.best_sample(Some(count - 1), None));
        let (Some(next), Some(own)) = (below.rows.first(), with_last.rows.first()) else { return Ok(with_last) };
        let is_comment = match self.wanted {
            _ if self.options.header == Some(false) => last.starts_with(b"# "),
            Some(_) => self.matches(next) > self.matches(own),
            None if own.fields != next.fields || is_over_values(next, &below.rows[1..]) => true,
            None if next.has_values() || !last.starts_with(b"# ") => false,
            None => {
                let options = format!("(comment '#') or (skip {})", count - 1);
                return Err(format!(
                    "line {count} may be a comment, or the header: say which with the option {options}"
                )
                .into());
            }
        };
        Ok(if is_comment { below } else { with_last })
    }

    fn best_sample(&self, skip: Option<u64>, comment: Option<String>) -> Sample {
        let options = self.options;
        // Excel's way to name the delimiter.
        let declared = match self.head {
            [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] => Some(*delimiter),
            _ => None,
        };
        let (skip, quote) = (skip.unwrap_or(declared.is_some().into()), options.quote.unwrap_or(Some(b'"')));
        let read = |delimiter: u8| {
            let syntax = Syntax {
                delimiter,
                quote,
                escape: options.escape,
                skip,
                comment: comment.clone(),
                ..Syntax::default()
            };
            let plain = self.sample(syntax.clone());
            let escaped = (plain.fault.is_some() && options.escape.is_none())
                .then(|| self.sample(Syntax { escape: Some(b'\\'), ..syntax }));
            escaped.filter(|escaped| escaped.is_clean).unwrap_or(plain)
        };
        if let Some(delimiter) = options.delimiter.or(declared) {
            return read(delimiter);
        }
        let merit = |sample: &Sample| {
            let (count, _) = sample.regularity;
            let matches = sample.rows.iter().take(TITLE_ROWS).map(|row| self.matches(row)).max();
            let is_one_column =
                matches == Some(1) && sample.fault.is_none() && sample.rows.iter().all(|row| row.fields == 1);
            let is_whole = count > 0 && count == sample.rows.len();
            let is_usual = sample.syntax.delimiter == b',' && count == 0;
            (
                matches,
                is_one_column,
                sample.is_clean && is_whole,
                sample.is_clean && count > 1,
                sample.regularity,
                is_usual,
            )
        };
        let mut samples = Vec::from(DELIMITERS.map(read));
        let best = (0..samples.len()).max_by_key(|&place| merit(&samples[place])).unwrap_or_default();
        // A delimiter that is not there would pass over the fault of one that is.
        let has_failed_at_once = |sample: &Sample| sample.rows.is_empty() && sample.fault.is_some();
        let failed = samples.iter().position(has_failed_at_once).filter(|_| samples[best].width() == 1);
        samples.swap_remove(failed.unwrap_or(best))
    }

    fn matches(&self, row: &Row) -> usize {
        row.cells.iter().filter(|cell| self.wanted.is_some() && self.finder.find(cell).is_some()).count()
    }

    fn header_naming<'a>(&self, wanted: &Fields, sample: &'a Sample) -> Result<&'a Row> {
        let (top, first) = (sample.rows.iter().take(TITLE_ROWS), &sample.rows[0]);
        if self.matches(first) == first.fields && first.fields >= sample.width() {
            return Ok(first);
        }
        let best = top.rev().max_by_key(|row| self.matches(row)).filter(|row| self.matches(row) > 0);
        best.ok_or_else(|| {
            let hint = "if it has no header, use the option (header false)";
            format!("no line near its top names a column of the table ({}): {hint}", listed(wanted)).into()
        })
    }
}
