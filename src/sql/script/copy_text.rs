//! The rows after `COPY … FROM STDIN`, in PostgreSQL's text format.

use std::borrow::Cow;

use datafusion::common::Result;

use super::lines::Lines;
use super::table_load::{TEXT, TableLoad};
use crate::Session;
use crate::error::{invalid, refuse};
use crate::sql::syntax::CopyFrom;

pub(super) async fn load(session: &Session, copy: CopyFrom, lines: &mut Lines) -> Result<()> {
    load_into(session, &session.stored_name(&copy.table)?, copy, lines).await
}

pub(super) async fn load_into(session: &Session, table: &str, copy: CopyFrom, lines: &mut Lines) -> Result<()> {
    let (mut delimiter, mut null) = ('\t', "\\N");
    for (name, value) in &copy.options {
        match (&*name.to_lowercase(), value.parse()) {
            ("format", _) if value.eq_ignore_ascii_case("text") => {}
            ("delimiter", Ok(own)) => delimiter = own,
            ("null", _) => null = value,
            _ => {
                return refuse!(
                    "COPY … FROM STDIN reads the text format, and takes no {name} {value}: put such rows in a file"
                );
            }
        }
    }
    let mut load = TableLoad::new(session, (copy.table, copy.columns), table, Vec::new())?;
    loop {
        let number = lines.number + 1;
        let line = lines
            .next()
            .await?
            .ok_or_else(|| invalid(format!("the rows of table {table} are cut off: no \\. ends them")))?;
        let line = line.trim_end_matches(['\n', '\r']);
        if line == "\\." {
            return load.finish().await;
        }
        let mut is_escaped = false;
        let is_between = |own: char| {
            let is_between = own == delimiter && !is_escaped;
            is_escaped = own == '\\' && !is_escaped;
            is_between
        };
        let values =
            line.split(is_between).map(|text| (text != null).then(|| Ok((unescaped(text)?, TEXT))).transpose());
        load.push(values).map_err(|error| error.context(format!("in line {number}")))?;
        load.write_if_full().await?;
    }
}

fn unescaped(text: &str) -> Result<Cow<'_, str>> {
    if !text.contains('\\') {
        return Ok(text.into());
    }
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text.as_bytes());
    while let [first, after @ ..] = rest {
        let number = |digits: &[u8], radix: u32, most: usize| {
            let digits = digits.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
            digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1))
        };
        let (byte, length) = match (first, after) {
            (b'\\', [b'0'..=b'7', ..]) => number(after, 8, 3),
            (b'\\', [b'x', digit, ..]) if digit.is_ascii_hexdigit() => {
                let (value, count) = number(&after[1..], 16, 2);
                (value, count + 1)
            }
            (b'\\', [escaped, ..]) => {
                let control = b"btnvfr".iter().position(|own| own == escaped).map(|place| 8 + place as u32);
                (control.unwrap_or(u32::from(*escaped)), 1)
            }
            _ => (u32::from(*first), 0),
        };
        bytes.push(byte as u8);
        rest = &after[length..];
    }
    String::from_utf8(bytes)
        .map(Cow::Owned)
        .map_err(|cause| invalid(format!("a value's escapes do not spell UTF-8: {cause}")))
}
