//! The values of a text file, before they have a type.

use std::borrow::Cow;

use crate::Result;

#[derive(Clone)]
pub enum Cell<'a> {
    Null,
    /// A field of a CSV file, which may stand for anything.
    Field(&'a str),
    /// A string, in a format that tells strings from numbers.
    Quoted(Cow<'a, str>),
    /// A number, a boolean or a date, in the one spelling that its format has.
    Literal(&'a str),
    /// A JSON array or object.
    Nested(&'a str),
}

impl Cell<'_> {
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Null => None,
            Self::Field(text) | Self::Literal(text) | Self::Nested(text) => Some(text),
            Self::Quoted(text) => Some(text),
        }
    }

    /// `null` is the user's own word for it.
    pub fn is_null(&self, null: Option<&str>) -> bool {
        self.text().is_none_or(|text| null.is_some_and(|null| text.trim() == null))
    }
}

/// In a column that is not text.
pub fn is_null_word(text: &str) -> bool {
    matches!(text, "" | "NULL" | "null" | "\\N")
}

pub struct Cells<'a> {
    /// The line on which each row starts.
    pub lines: &'a [u64],
    pub columns: Vec<Vec<Cell<'a>>>,
}

/// Takes some rows, and says whether to go on.
pub type TakeCells<'a> = &'a mut dyn FnMut(Cells) -> Result<bool>;
