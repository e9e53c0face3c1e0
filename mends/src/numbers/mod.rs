//! Numbers and times: the types in which they meet, their arithmetic, their casts and their order.

mod arithmetic;
mod casts;
mod comparable;
mod decimal_text;
mod decimals;
mod inserts;
mod literals;
mod small_decimals;
mod time_units;
mod typing;

pub use arithmetic::{Checked, check_arithmetic};
pub use casts::{Convert, hide_lossy_cast};
pub use comparable::{Comparable, compare_by_value, interval_nanoseconds};
pub use literals::{LongLiteral, exact_decimal, needs_every_digit};
pub use time_units::compare_in_own_unit;
pub use typing::choose_types;
