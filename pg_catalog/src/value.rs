//! The values of a query of the catalog. Text stands for a value of any type that it meets.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Text(Arc<str>),
    Json(Arc<str>),
    Array(Arc<[Value]>),
    /// An `int2vector`, whose items count from zero.
    Vector(Arc<[Value]>),
    /// A `regclass` or the like: the number of an object, which is shown as its name.
    Named(i64, Arc<str>),
    /// An item of an array, with its place.
    Numbered(Arc<(Value, i64)>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn int(&self) -> Option<i64> {
        match self {
            Self::Int(own) | Self::Named(own, _) => Some(*own),
            Self::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    pub(crate) fn truth(&self) -> Option<bool> {
        match self {
            Self::Bool(own) => Some(*own),
            Self::Int(own) => Some(*own != 0),
            Self::Text(text) => Some(["t", "true", "on", "yes", "1"].contains(&&*text.to_lowercase())),
            _ => None,
        }
    }

    pub(crate) fn text(&self) -> Option<String> {
        (!self.is_null()).then(|| self.to_string())
    }

    pub(crate) fn items(&self) -> Option<Arc<[Value]>> {
        match self {
            Self::Array(items) | Self::Vector(items) => Some(items.clone()),
            Self::Text(text) => {
                let items = text.strip_prefix('{')?.strip_suffix('}')?.split(',').filter(|item| !item.is_empty());
                Some(items.map(|item| item.trim().trim_matches('"').into()).collect())
            }
            _ => None,
        }
    }

    /// The subscript of an array's first item.
    pub(crate) fn lower_bound(&self) -> i64 {
        (!matches!(self, Self::Vector(_))).into()
    }

    /// `None` if either is NULL.
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        Some(match (self, other) {
            (Self::Null, _) | (_, Self::Null) => return None,
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Bool(_), _) | (_, Self::Bool(_)) => self.truth().cmp(&other.truth()),
            _ => self.int().zip(other.int()).map_or_else(|| self.text().cmp(&other.text()), |(a, b)| a.cmp(&b)),
        })
    }

    /// The same for values that are equal.
    pub(crate) fn key(&self) -> Option<String> {
        if let Self::Named(number, _) = self { Some(number.to_string()) } else { self.text() }
    }

    pub(crate) fn json(&self) -> String {
        let escaped =
            |own: char| if own < ' ' || "\"\\".contains(own) { format!("\\u{:04x}", own as u32) } else { own.into() };
        match self {
            Self::Null => "null".into(),
            Self::Bool(own) => own.to_string(),
            Self::Int(_) | Self::Json(_) => self.to_string(),
            _ => format!("\"{}\"", self.to_string().chars().map(escaped).collect::<String>()),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |items: &[Value], between| items.iter().map(Value::to_string).collect::<Vec<_>>().join(between);
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Bool(own) => f.write_str(if *own { "t" } else { "f" }),
            Self::Int(own) => write!(f, "{own}"),
            Self::Text(text) | Self::Json(text) | Self::Named(_, text) => f.write_str(text),
            Self::Array(items) => write!(f, "{{{}}}", joined(items, ",")),
            Self::Vector(items) => f.write_str(&joined(items, " ")),
            Self::Numbered(own) => write!(f, "({},{})", own.0, own.1),
        }
    }
}

macro_rules! values_from {
    ($($from:ty => $make:expr),*) => {
        $(impl From<$from> for Value {
            fn from(value: $from) -> Self {
                $make(value)
            }
        })*
    };
}

values_from! {
    bool => Self::Bool,
    i64 => Self::Int,
    i32 => |own| Self::Int(i64::from(own)),
    u32 => |own| Self::Int(i64::from(own)),
    char => |own| Self::from(String::from(own)),
    &str => |own| Self::Text(Arc::from(own)),
    String => |own| Self::Text(Arc::from(own)),
    &String => |own: &String| Self::from(own.as_str()),
    &Vec<i64> => |own: &Vec<i64>| Self::Array(own.iter().map(|&item| Self::Int(item)).collect())
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
