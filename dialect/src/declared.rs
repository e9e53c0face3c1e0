//! The types that say more of a column's values than Arrow's do. A field's metadata holds them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field};
use merged_index_storage::{DECLARED_TYPE, Error, Result};
use serde::{Deserialize, Serialize};

use crate::json;

/// All but `Zoned` are stored as text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Declared {
    /// At most this many characters.
    Varying(u64),
    /// The same, and spaces at the end mean nothing.
    Padded(u64),
    Uuid,
    Json,
    Jsonb,
    Enum {
        name: String,
        labels: Vec<String>,
    },
    /// An instant, which a session sees in its own time zone.
    Zoned,
}

impl Declared {
    pub fn of(field: &Field) -> Option<Self> {
        Self::parse(field.metadata().get(DECLARED_TYPE)?)
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    pub(crate) fn text(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// `field` with this declared type, or with none.
    pub fn set(declared: Option<&Self>, mut field: Field) -> Field {
        match declared {
            Some(declared) => field.metadata_mut().insert(DECLARED_TYPE.into(), declared.text()),
            None => field.metadata_mut().remove(DECLARED_TYPE),
        };
        field
    }

    pub(crate) fn is_json(field: &Field) -> bool {
        matches!(Self::of(field), Some(Self::Json | Self::Jsonb))
    }

    /// Constants of text, in the form in which they are compared with values of this type.
    pub fn as_compared(&self, constants: &ArrayRef) -> Result<ArrayRef> {
        match self {
            Self::Padded(_) => Self::Padded(u64::MAX).conform(constants),
            Self::Uuid | Self::Jsonb | Self::Enum { .. } => self.conform(constants),
            Self::Varying(_) | Self::Json | Self::Zoned => Ok(constants.clone()),
        }
    }

    /// Equal values get equal bytes.
    pub(crate) fn conform(&self, values: &ArrayRef) -> Result<ArrayRef> {
        if *self == Self::Zoned {
            return Ok(values.clone());
        }
        let texts = cast(values, &DataType::Utf8View)?;
        let texts = texts.as_string_view();
        if let Self::Varying(length) = self
            && texts.views().iter().all(|&view| u64::from(view as u32) <= *length)
        {
            return Ok(values.clone());
        }
        let conformed = texts.iter().map(|text| text.map(|text| self.conform_one(text)).transpose());
        let conformed: ArrayRef = Arc::new(conformed.collect::<Result<StringViewArray>>()?);
        Ok(if values.data_type().is_string() { cast(&conformed, values.data_type())? } else { conformed })
    }

    fn conform_one<'a>(&self, text: &'a str) -> Result<std::borrow::Cow<'a, str>> {
        let unfit = |cause: &str| {
            let start: String = text.chars().take(100).collect();
            Error::invalid(format!("'{start}' is not a value of the type {self}{cause}"))
        };
        Ok(match self {
            Self::Varying(length) | Self::Padded(length) => {
                let end = text.char_indices().nth(*length as usize).map_or(text.len(), |(end, _)| end);
                if !text[end..].bytes().all(|byte| byte == b' ') {
                    return Err(unfit(": it is too long"));
                }
                if matches!(self, Self::Padded(_)) { text.trim_end_matches(' ') } else { &text[..end] }.into()
            }
            Self::Uuid => {
                let bare = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
                let digits = bare.replace('-', "").to_ascii_lowercase();
                if digits.len() != 32 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
                    return Err(unfit(""));
                }
                [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-").into()
            }
            Self::Json => json::parse(text).map(|_| text.into()).map_err(|cause| unfit(&format!(": {cause}")))?,
            Self::Jsonb => json::normalized(text).map_err(|cause| unfit(&format!(": {cause}")))?.into(),
            Self::Enum { labels, .. } if !labels.iter().any(|label| label == text) => {
                return Err(unfit(&format!(", which has {}", labels.join(", "))));
            }
            Self::Enum { .. } | Self::Zoned => text.into(),
        })
    }
}

impl fmt::Display for Declared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Varying(length) => write!(f, "CHARACTER VARYING({length})"),
            Self::Padded(length) => write!(f, "CHARACTER({length})"),
            Self::Uuid => f.write_str("UUID"),
            Self::Json => f.write_str("JSON"),
            Self::Jsonb => f.write_str("JSONB"),
            Self::Enum { name, .. } => f.write_str(name),
            Self::Zoned => f.write_str("TIMESTAMP WITH TIME ZONE"),
        }
    }
}
