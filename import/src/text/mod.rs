//! From cells to typed values: what a column's cells say of it, and their conversion.

mod convert;
mod dates;
mod evidence;
mod numbers;
mod plain;
mod readings;
mod scalars;
mod shape;
mod ticks;

pub use convert::convert;
pub use evidence::Context;
pub use scalars::Spelling;
pub use shape::Shape;

use crate::options::DateOrder;

pub fn is_number_or_date(text: &str) -> bool {
    let text = text.trim();
    [false, true].into_iter().any(|has_comma| numbers::respell(text, has_comma, &mut String::new()))
        || !dates::may_be_code(text)
            && DateOrder::ALL.into_iter().any(|order| dates::parse_moment(text, order).is_some())
}
