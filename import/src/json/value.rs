//! Takes JSON apart one level at a time. A number stays text, so that it keeps every digit.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Result;
use serde_json::value::RawValue;

use crate::cell::Cell;

pub type Members<'a> = Vec<(Cow<'a, str>, Cell<'a>)>;

pub fn items(array: &str) -> Result<Vec<Cell<'_>>> {
    serde_json::from_str::<Vec<&RawValue>>(array)?.into_iter().map(cell_of).collect()
}

/// In their order, and with any key that repeats.
pub fn members(object: &str) -> Result<Members<'_>> {
    let Pairs(pairs) = serde_json::from_str(object)?;
    pairs.into_iter().map(|(key, value)| Ok((string_of(key.get())?, cell_of(value)?))).collect()
}

/// Without the spaces between its parts.
pub fn compact(nested: &str) -> String {
    let (mut is_in_string, mut is_escaped) = (false, false);
    let is_kept = |letter: &char| {
        is_in_string ^= *letter == '"' && !is_escaped;
        is_escaped = *letter == '\\' && !is_escaped;
        is_in_string || !letter.is_ascii_whitespace()
    };
    nested.chars().filter(is_kept).collect()
}

fn cell_of(value: &RawValue) -> Result<Cell<'_>> {
    Ok(match value.get().as_bytes() {
        b"null" => Cell::Null,
        [b'"', ..] => Cell::Quoted(string_of(value.get())?),
        [b'[' | b'{', ..] => Cell::Nested(value.get()),
        _ => Cell::Literal(value.get()),
    })
}

fn string_of(quoted: &str) -> Result<Cow<'_, str>> {
    if quoted.contains('\\') {
        serde_json::from_str(quoted).map(Cow::Owned)
    } else {
        Ok(quoted[1..quoted.len() - 1].into())
    }
}

#[derive(Default)]
struct Pairs<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'a> Deserialize<'a> for Pairs<'a> {
    fn deserialize<D: Deserializer<'a>>(json: D) -> std::result::Result<Self, D::Error> {
        json.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Pairs<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut object: M) -> std::result::Result<Self, M::Error> {
        while let Some(pair) = object.next_entry()? {
            self.0.push(pair);
        }
        Ok(self)
    }
}
