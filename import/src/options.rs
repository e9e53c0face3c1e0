//! What a user can say about a file, where it does not say so itself.

use encoding_rs::Encoding;

use crate::Result;
use crate::input::Format;

const NAMES: &str = "format, sheet, delimiter, quote, escape, comment, header, skip, empty_rows, encoding, decimal, \
                     date_order, null and extra_columns";

#[derive(Clone, Default)]
pub struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) sheet: Option<String>,
    pub(crate) quote: Option<Option<u8>>,
    pub(crate) escape: Option<u8>,
    pub(crate) comment: Option<String>,
    pub(crate) keeps_empty_rows: Option<bool>,
    pub(crate) header: Option<bool>,
    pub(crate) skip: Option<u64>,
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) decimal_comma: Option<bool>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) null: Option<String>,
    pub(crate) ignores_extra_columns: bool,
    /// Whether Parquet and Arrow keep the names and types that DataFusion's own readers give them.
    pub(crate) is_like_host: bool,
}

impl Options {
    /// For a file that is named as a table, which DataFusion could read too.
    pub fn like_host() -> Self {
        Self { is_like_host: true, ..Self::default() }
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let (name, word) = (name.to_lowercase(), value.to_lowercase());
        let misfit = |expected: &str| format!("the option {name} must be {expected}, not '{value}'");
        let choice = |no: &str, yes: &str| {
            if word == no || word == yes { Ok(word == yes) } else { Err(misfit(&format!("'{no}' or '{yes}'"))) }
        };
        let byte = || match value.as_bytes() {
            b"\\t" => Ok(b'\t'),
            [byte] if !b"\r\n".contains(byte) => Ok(*byte),
            _ => Err(misfit("one ASCII character")),
        };
        match name.as_str() {
            "format" => {
                self.format =
                    Some(Format::named(&word).ok_or_else(|| misfit("csv, tsv, json, parquet, arrow or xlsx"))?)
            }
            "delimiter" => self.delimiter = Some(byte()?),
            "quote" => self.quote = Some(if value.is_empty() { None } else { Some(byte()?) }),
            "escape" => self.escape = Some(byte()?),
            "comment" => self.comment = Some(char::from(byte()?).into()),
            "sheet" => self.sheet = Some(value.into()),
            "empty_rows" => self.keeps_empty_rows = Some(choice("skip", "keep")?),
            "header" => self.header = Some(choice("false", "true")?),
            "skip" => self.skip = Some(value.parse().map_err(|_| misfit("a number of lines"))?),
            "encoding" => {
                self.encoding = Some(
                    Encoding::for_label_no_replacement(value.as_bytes())
                        .ok_or_else(|| misfit("a name such as 'utf-8' or 'shift_jis'"))?,
                )
            }
            "decimal" => self.decimal_comma = Some(choice(".", ",")?),
            "date_order" => {
                let order = DateOrder::ALL.into_iter().find(|order| order.name() == word);
                self.date_order = Some(order.ok_or_else(|| misfit("'dmy', 'mdy' or 'ymd'"))?)
            }
            "null" => self.null = Some(value.into()),
            "extra_columns" => self.ignores_extra_columns = choice("refuse", "ignore")?,
            _ => return Err(format!("there is no option {name}: the options are {NAMES}").into()),
        }
        Ok(())
    }
}

/// It matters only to dates like 03/04/2025 and 25/03/04.
#[derive(Clone, Copy, PartialEq)]
#[allow(clippy::enum_variant_names)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

impl DateOrder {
    pub const ALL: [Self; 3] = [Self::DayFirst, Self::MonthFirst, Self::YearFirst];

    pub fn name(self) -> &'static str {
        ["dmy", "mdy", "ymd"][self as usize]
    }

    pub fn first_part(self) -> &'static str {
        ["day", "month", "year"][self as usize]
    }
}
