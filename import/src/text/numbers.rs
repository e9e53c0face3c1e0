//! Numbers as people write them.

const SPACERS: [char; 5] = [' ', '\u{A0}', '\u{202F}', '\'', '’'];

/// Writes `text` to `plain` with a point and no grouping. `false` if it is no number that way.
pub(crate) fn respell(text: &str, decimal_comma: bool, plain: &mut String) -> bool {
    plain.clear();
    let (point, separator) = if decimal_comma { (',', '.') } else { ('.', ',') };
    let unsigned =
        text.strip_prefix(['-', '−']).inspect(|_| plain.push('-')).or_else(|| text.strip_prefix('+')).unwrap_or(text);
    let are_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if are_digits(unsigned) {
        plain.push_str(unsigned);
        return !unsigned.is_empty();
    }
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
    if !are_digits(fraction)
        || whole.len() + fraction.len() == 0
        || (!exponent.is_empty() && exponent[1..].parse::<i16>().is_err())
    {
        return false;
    }
    match whole.chars().find(|letter| !letter.is_ascii_digit()) {
        None => plain.push_str(whole),
        Some(mark) if (mark == separator || SPACERS.contains(&mark)) && !whole.starts_with('0') => {
            for (place, group) in whole.split(mark).enumerate() {
                if !are_digits(group) || !(if place == 0 { 1..=3 } else { 3..=3 }).contains(&group.len()) {
                    return false;
                }
                plain.push_str(group);
            }
        }
        Some(_) => return false,
    }
    if !fraction.is_empty() {
        plain.extend([".", fraction]);
    }
    plain.push_str(exponent);
    true
}

/// Moves the point of a respelled number by its exponent, which only floats can be parsed with.
pub(crate) fn expand_exponent(plain: &mut String) -> Option<()> {
    let Some((mantissa, exponent)) = plain.split_once(['e', 'E']) else { return Some(()) };
    let (sign, unsigned) = mantissa.split_at(usize::from(mantissa.starts_with('-')));
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let exponent = isize::from(exponent.parse::<i8>().ok()?);
    let zeros = "0".repeat(exponent.unsigned_abs() + 1);
    let digits = [&zeros, whole, fraction, &zeros].concat();
    let (whole, fraction) = digits.split_at((zeros.len() + whole.len()).checked_add_signed(exponent)?);
    *plain = format!("{sign}0{}.{}0", whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    Some(())
}

/// Whether the text is more likely a code or a phone number, which a number would not give back.
pub(crate) fn is_code(text: &str) -> bool {
    let digits = text.trim_start_matches('-').as_bytes();
    let is_whole = || digits.iter().all(u8::is_ascii_digit);
    matches!(digits, [b'0', b'0'..=b'9', ..])
        || (digits.len() > 7 && digits[0] == b'+' && !text.contains(['.', ',']))
        || (digits.len() > 18 && is_whole() && text.parse::<i64>().is_err())
}

/// Whether a text such as `1,2` could as well be a list of two numbers.
pub(crate) fn may_be_list(text: &str) -> bool {
    let is_item = |item: &str| !item.starts_with('0') && item.bytes().all(|byte| byte.is_ascii_digit());
    text.split_once(',').is_some_and(|(a, b)| is_item(a) && is_item(b) && a.len().abs_diff(b.len()) < 2)
}

pub(crate) fn is_not_finite(text: &str) -> bool {
    ["nan", "inf", "infinity"].iter().any(|word| text.trim_start_matches(['-', '+']).eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exponent_moves_the_point() {
        for (text, expected) in [("1.2345E+03", "01234.50"), ("-25e-3", "-0.0250"), ("1e2", "0100.0"), ("7", "7")] {
            let mut plain = text.to_owned();
            expand_exponent(&mut plain).unwrap();
            assert_eq!(plain, expected);
        }
    }

    #[test]
    fn each_spelling_has_its_readings_with_a_point_and_with_a_comma() {
        let cases = [
            ("-12", ["-12", "-12"]),
            ("1,234", ["1234", "1.234"]),
            ("0,234", ["", "0.234"]),
            ("1.234,5", ["", "1234.5"]),
            ("1,234,567.25", ["1234567.25", ""]),
            ("1\u{A0}234,5", ["", "1234.5"]),
            ("+.5E-3", [".5E-3", ""]),
            ("1,23,4", ["", ""]),
            ("e5", ["", ""]),
            ("-", ["", ""]),
        ];
        for (text, expected) in cases {
            let read = |comma| {
                Some(String::new())
                    .and_then(|mut plain| respell(text, comma, &mut plain).then_some(plain))
                    .unwrap_or_default()
            };
            assert_eq!([read(false), read(true)], expected, "{text}");
        }
    }
}
