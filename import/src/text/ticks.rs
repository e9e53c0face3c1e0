//! Timestamps and durations, counted in their type's unit. Arrow's parsers stop at the year 9999, and have none for a duration.

use chrono::{NaiveTime, TimeZone};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use datafusion::arrow::datatypes::TimeUnit;

use super::dates::Moment;

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;

/// `None` if it is out of the unit's range, or is no single time in the zone.
pub fn of_moment(moment: Moment, unit: TimeUnit, zone: Option<&Tz>) -> Option<i64> {
    let clock = moment.date.and_time(moment.time.unwrap_or(NaiveTime::MIN));
    let time = match (moment.offset, zone) {
        (Some(offset), _) => offset.from_local_datetime(&clock).single()?.to_utc(),
        (None, Some(zone)) => zone.from_local_datetime(&clock).single()?.to_utc(),
        (None, None) => clock.and_utc(),
    };
    let nanoseconds = i128::from(time.timestamp()) * SECOND + i128::from(time.timestamp_subsec_nanos());
    nanoseconds.div_euclid(length_of(unit)).try_into().ok()
}

/// Of ISO 8601's `PT1.5S`, or of an interval without months.
pub fn of_duration(text: &str, unit: TimeUnit) -> Option<i64> {
    let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let nanoseconds = match unsigned.strip_prefix('P') {
        Some(parts) => sign * iso_duration(parts)?,
        None => {
            let interval = parse_interval_month_day_nano(text).ok().filter(|interval| interval.months == 0)?;
            // A bare number would be read as months or seconds, whatever the unit.
            text.contains(char::is_alphabetic)
                .then(|| i128::from(interval.days) * DAY + i128::from(interval.nanoseconds))?
        }
    };
    (nanoseconds / length_of(unit)).try_into().ok()
}

fn iso_duration(parts: &str) -> Option<i128> {
    let (days, clock) = parts.split_once('T').unwrap_or((parts, ""));
    let mut total = if days.is_empty() { 0 } else { i128::from(days.strip_suffix('D')?.parse::<u64>().ok()?) * DAY };
    for part in clock.split_inclusive(['H', 'M', 'S']) {
        let (number, mark) = part.split_at_checked(part.len() - 1)?;
        let seconds = [("H", 3600), ("M", 60), ("S", 1)].into_iter().find(|(own, _)| *own == mark)?.1;
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let fraction = format!("{fraction:0<9}").parse::<u32>().ok().filter(|_| fraction.len() <= 9)?;
        total =
            total.checked_add((i128::from(whole.parse::<u64>().ok()?) * SECOND + i128::from(fraction)) * seconds)?;
    }
    (!parts.is_empty()).then_some(total)
}

fn length_of(unit: TimeUnit) -> i128 {
    1000i128.pow(3 - unit as u32)
}
