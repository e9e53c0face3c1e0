//! An expression that looks only at the first few letters of a string is evaluated once for each such start.
//! A string's view has its first four bytes, so the strings themselves are not read.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::ScalarValue;
use datafusion::functions::unicode::{left, substr};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use merged_index_columns::arrays::{Lanes, mapped};

use crate::Expression;
use crate::number_map::NumberMap;

const VIEW_BYTES: i64 = 4;
/// With fewer rows for each start, it saves too little.
const ROWS_PER_START: usize = 4;

/// How many letters of its columns the result hangs on. `None` if that may be more than a view has.
pub(super) fn letters_used(expression: &Expression) -> Option<u32> {
    let number = |value: &Expression| match value.downcast_ref::<Literal>()?.value() {
        ScalarValue::Int64(number) => number.filter(|number| (1..=VIEW_BYTES).contains(number)),
        _ => None,
    };
    let call = expression.downcast_ref::<ScalarFunctionExpr>();
    let end = match call.map(|call| (call.fun(), call.args())) {
        Some((function, [text, start, count])) if text.is::<Column>() && *function == *substr() => {
            number(start)? + number(count)? - 1
        }
        Some((function, [text, count])) if text.is::<Column>() && *function == *left() => number(count)?,
        _ if expression.is::<Column>() => return None,
        _ => return expression.children().into_iter().try_fold(0, |most, part| Some(letters_used(part)?.max(most))),
    };
    (end <= VIEW_BYTES).then_some(end as u32)
}

/// Each row's number among some rows that have all the starts, and those rows. `None` unless the starts are ASCII, and few.
pub(super) fn by_start(strings: &ArrayRef, letters: u32) -> Option<(Lanes, ArrayRef)> {
    let views = strings.as_string_view_opt().filter(|own| own.null_count() == 0 && letters > 0)?.views();
    let mask = u32::MAX >> (32 - 8 * letters);
    // A short string is padded with zeros, which a longer one may have too.
    let starts =
        mapped(views, |view| i64::from((view >> 32) as u32 & mask) << 3 | i64::from((view as u32).min(letters)));
    let (mut known, mut firsts, mut codes) = (NumberMap::hashed(256), Vec::new(), Vec::with_capacity(starts.len()));
    for (&start, row) in starts.iter().zip(0u32..) {
        let slot = known.slot(start as u64);
        if *slot == 0 {
            firsts.push(row);
            (start >> 3 & 0x8080_8080 == 0 && firsts.len() * ROWS_PER_START <= starts.len()).then_some(())?;
            *slot = firsts.len() as u32;
        }
        codes.push(*slot as i32 - 1);
    }
    Some((codes.into(), take(strings, &UInt32Array::from(firsts), None).ok()?))
}
