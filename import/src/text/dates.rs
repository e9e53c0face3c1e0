//! Dates and times as people write them.

use chrono::{Datelike, FixedOffset, Month, NaiveDate, NaiveTime};

use super::plain::{plain_date, plain_time};
use crate::options::DateOrder;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    pub date: NaiveDate,
    pub time: Option<NaiveTime>,
    pub offset: Option<FixedOffset>,
}

pub(crate) fn parse_moment(text: &str, order: DateOrder) -> Option<Moment> {
    if let Some(date) = plain_date(text.as_bytes()) {
        return Some(Moment { date, time: None, offset: None });
    }
    let Some(colon) = text.find(':') else {
        return Some(Moment { date: parse_date(text, order)?, time: None, offset: None });
    };
    let (date, clock) = text.split_at(text[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit()).len());
    let date = parse_date(date.strip_suffix(['T', ' '])?.trim_end_matches([',', ' ']), order)?;
    let (clock, offset) = match clock.strip_suffix('Z').or_else(|| clock.strip_suffix(" UTC")) {
        Some(clock) => (clock, FixedOffset::east_opt(0)),
        None => match clock.find(['+', '-']).map(|sign| clock.split_at(sign)) {
            Some((clock, hours)) if hours.len() == 3 => (clock, Some(format!("{hours}:00").parse().ok()?)),
            Some((clock, offset)) => (clock, Some(offset.parse().ok()?)),
            None => (clock, None),
        },
    };
    Some(Moment { date, time: Some(parse_time(clock.trim_end())?), offset })
}

pub(crate) fn parse_time(text: &str) -> Option<NaiveTime> {
    let formats = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
    plain_time(text.as_bytes())
        .or_else(|| formats.iter().find_map(|format| NaiveTime::parse_from_str(text, format).ok()))
}

/// Whether it is three short numbers with dashes, as a part number or a bank's sort code is too.
pub(crate) fn may_be_code(text: &str) -> bool {
    text.len() <= 8
        && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
        && text.split('-').all(|part| part.len() <= 2)
}

pub(crate) fn has_short_year(text: &str, moment: &Moment) -> bool {
    !text.contains(&moment.date.year().unsigned_abs().to_string())
}

fn parse_date(text: &str, order: DateOrder) -> Option<NaiveDate> {
    if let Some(date) = plain_date(text.as_bytes()) {
        return Some(date);
    }
    // ISO 8601 gives a sign to a year that has not four digits.
    if text.starts_with(['+', '-']) {
        return text.parse().ok().filter(|_| text.len() > 10);
    }
    let mut parts = text.split(['-', '/', '.', ',', ' ']).filter(|part| !part.is_empty()).peekable();
    let weekday =
        parts.next_if(|part| part.starts_with(char::is_alphabetic) && part.parse::<chrono::Weekday>().is_ok());
    let (Some(first), Some(second), Some(third), None) = (parts.next(), parts.next(), parts.next(), parts.next())
    else {
        return None;
    };
    let number = |part: &str| part.parse::<u32>().ok().filter(|_| part.len() <= 2 && !part.starts_with('+'));
    let named = |part: &str| {
        part.parse::<Month>()
            .ok()
            .or_else(|| part.eq_ignore_ascii_case("sept").then_some(Month::September))
            .map(|month| month.number_from_month())
    };
    let ordinal = |part: &str| {
        number(["st", "nd", "rd", "th"].iter().find_map(|suffix| part.strip_suffix(suffix)).unwrap_or(part))
    };
    let is_joined_by = |mark: char| text.matches(mark).count() == 2;
    let (year, month, day) = match (named(first), named(second)) {
        (Some(month), _) => (third, month, ordinal(second)?),
        (_, Some(month)) if first.len() == 4 && ordinal(first).is_none() => (first, month, number(third)?),
        (_, Some(month)) => (third, month, ordinal(first)?),
        _ if !['-', '/', '.'].into_iter().any(is_joined_by) => return None,
        _ if first.len() == 4 => (first, number(second)?, number(third)?),
        // 1.2.10 is a version.
        _ if third.len() <= 2 && is_joined_by('.') && first.len() + second.len() < 4 => return None,
        _ if order == DateOrder::YearFirst && first.len() == 2 && third.len() <= 2 => {
            (first, number(second)?, number(third)?)
        }
        // Nobody who writes dots puts the month first.
        _ if is_joined_by('.') && (third.len() == 4 || order != DateOrder::YearFirst) => {
            (third, number(second)?, number(first)?)
        }
        _ if order == DateOrder::YearFirst => return None,
        _ if order == DateOrder::MonthFirst => (third, number(first)?, number(second)?),
        _ => (third, number(second)?, number(first)?),
    };
    let year = match (year.len(), year.parse::<u16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year.into(), month, day)
        .filter(|date| weekday.is_none_or(|name| name.parse() == Ok(date.weekday())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_spellings_give_one_date() {
        let expected = NaiveDate::from_ymd_opt(2025, 3, 4);
        for text in [
            "2025-03-04",
            "2025/3/4",
            "04.03.2025",
            "04.03.25",
            "3/4/2025",
            "3/4/25",
            "4 Mar 2025",
            "04-MAR-25",
            "March 4th, 2025",
            "Tue, 4 March 2025",
            "2025-Mar-04",
        ] {
            assert_eq!(parse_moment(text, DateOrder::MonthFirst).map(|moment| moment.date), expected, "{text}");
        }
        assert_eq!(parse_moment("4/3/2025", DateOrder::DayFirst).map(|moment| moment.date), expected);
        assert_eq!(parse_moment("25/03/04", DateOrder::YearFirst).map(|moment| moment.date), expected);
        for text in ["1.2.10", "2025-02-30", "13/13/2025", "1 2 2025", "555-12-3456", "é:", "2025-03-04 25:00"] {
            assert_eq!(parse_moment(text, DateOrder::MonthFirst), None, "{text}");
        }
    }

    #[test]
    fn times_take_fractions_halves_of_the_day_and_offsets() {
        let read = |text| {
            parse_moment(text, DateOrder::MonthFirst)
                .map(|moment| (moment.time.unwrap().to_string(), moment.offset.map(|offset| offset.local_minus_utc())))
                .unwrap()
        };
        assert_eq!(read("2025-03-04T13:05:09.250Z"), ("13:05:09.250".into(), Some(0)));
        assert_eq!(read("3/4/2025 1:05 PM"), ("13:05:00".into(), None));
        assert_eq!(read("2025-03-04 13:05:09-02"), ("13:05:09".into(), Some(-7200)));
    }
}
