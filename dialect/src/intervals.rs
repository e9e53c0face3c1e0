//! Intervals as PostgreSQL reads, scales and measures them.

use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use datafusion::arrow::datatypes::IntervalMonthDayNano;

const SECOND: i64 = 1_000_000_000;
const DAY: i64 = 86_400 * SECOND;

/// Such as `1 year 2 mons -3 days +04:05:06.5`.
pub fn parse_interval(text: &str) -> Option<IntervalMonthDayNano> {
    let (clocks, words): (Vec<_>, Vec<_>) = text.split_whitespace().partition(|word| word.contains(':'));
    let words: Vec<_> = words.iter().map(|word| word.trim_start_matches('+')).collect();
    let mut interval = if words.is_empty() {
        IntervalMonthDayNano::ZERO
    } else {
        parse_interval_month_day_nano(&words.join(" ")).ok()?
    };
    for clock in clocks {
        let mut parts = clock.trim_start_matches(['+', '-']).split(':');
        let (hours, minutes, seconds) = (parts.next()?, parts.next()?, parts.next().unwrap_or("0"));
        let length =
            parse_interval_month_day_nano(&format!("{hours} hours {minutes} minutes {seconds} seconds")).ok()?;
        interval = if clock.starts_with('-') { interval.checked_sub(length)? } else { interval.checked_add(length)? };
    }
    Some(interval)
}

/// A fraction of a month goes into days, and one of a day into the time. `None` if it does not fit.
pub fn scaled(interval: IntervalMonthDayNano, scale: impl Fn(f64) -> f64) -> Option<IntervalMonthDayNano> {
    let rounded = |value: f64| (value * 1e6).round() / 1e6;
    let (months, days) = (scale(f64::from(interval.months)), scale(f64::from(interval.days)));
    let spilled = rounded(months.fract() * 30.0);
    let seconds = rounded((days.fract() + spilled.fract()) * 86_400.0);
    let days = days.trunc() + spilled.trunc() + (seconds / 86_400.0).trunc();
    let micros = (scale(interval.nanoseconds as f64 / 1e3) + seconds % 86_400.0 * 1e6).round_ties_even();
    let whole = |value: f64| (value.abs() < 9e18).then_some(value as i64);
    let (months, days) = (whole(months)?.try_into().ok()?, whole(days)?.try_into().ok()?);
    Some(IntervalMonthDayNano::new(months, days, whole(micros)?.checked_mul(1000)?))
}

/// In years, months and days, as a person would count from `start`.
pub fn age(end: NaiveDateTime, start: NaiveDateTime) -> Option<IntervalMonthDayNano> {
    if end < start {
        return age(start, end)?.checked_neg();
    }
    let mut months = (end.year() - start.year()) * 12 + end.month() as i32 - start.month() as i32;
    let (mut days, mut time) = (end.day() as i32 - start.day() as i32, (end.time() - start.time()).num_nanoseconds()?);
    if time < 0 {
        (time, days) = (time + DAY, days - 1);
    }
    if days < 0 {
        (days, months) = (days + i32::from(start.num_days_in_month()), months - 1);
    }
    Some(IntervalMonthDayNano::new(months, days, time))
}
