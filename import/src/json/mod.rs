//! The rows of a JSON file, as cells.

mod records;
pub mod value;

use std::io::BufRead;

use indexmap::IndexSet;
use merged_index_storage::limits::MAX_COLUMNS;

use crate::cell::{Cell, Cells, TakeCells};
use crate::encoding::NotUtf8;
use crate::{BATCH_BYTES, BATCH_CELLS, BATCH_ROWS, Result, excerpt};
use records::Records;

/// There is a column for each of `keys`, which grows by those that are met. `is_wanted` says which may.
pub fn read(
    text: impl BufRead,
    keys: &mut IndexSet<String>,
    is_wanted: &dyn Fn(&str) -> bool,
    take: TakeCells,
) -> Result<()> {
    let (mut records, mut bytes, mut lines, mut ends) = (Records::new(text), Vec::new(), Vec::new(), Vec::new());
    loop {
        let next = records.next(&mut bytes);
        if let Ok(Some(line)) = next {
            lines.push(line);
            ends.push(bytes.len());
            if lines.len() < BATCH_ROWS && bytes.len() < BATCH_BYTES {
                continue;
            }
        }
        let (mut columns, mut first, mut start) = (Vec::<Vec<Cell>>::new(), 0, 0);
        for (row, (&line, &end)) in lines.iter().zip(&ends).enumerate() {
            for (key, cell) in members(&bytes[std::mem::replace(&mut start, end)..end], line)? {
                let place = match keys.get_index_of(&*key) {
                    Some(place) => place,
                    None if !is_wanted(&key) => continue,
                    None if keys.len() < MAX_COLUMNS => keys.insert_full(key.to_string()).0,
                    None => {
                        return Err(
                            format!("line {line}: it has more keys than the limit of {MAX_COLUMNS} columns").into()
                        );
                    }
                };
                columns.resize_with(keys.len(), Vec::new);
                if columns[place].len() > row - first {
                    return Err(format!("line {line} has the key '{}' twice", excerpt(&key)).into());
                }
                columns[place].resize(row - first, Cell::Null);
                columns[place].push(cell);
            }
            // Sparse objects take far more room as columns.
            if row + 1 == lines.len() || (row + 1 - first) * keys.len() >= BATCH_CELLS {
                let (mut columns, lines) = (std::mem::take(&mut columns), &lines[first..=row]);
                columns.resize_with(keys.len(), Vec::new);
                columns.iter_mut().for_each(|column| column.resize(lines.len(), Cell::Null));
                if !take(Cells { lines, columns })? {
                    return Ok(());
                }
                first = row + 1;
            }
        }
        // Only now, since a fault in an earlier row may be what led the cutting astray.
        if next?.is_none() {
            return Ok(());
        }
        (bytes, lines, ends) = Default::default();
    }
}

fn members(object: &[u8], line: u64) -> Result<value::Members<'_>> {
    let text = str::from_utf8(object).map_err(|_| NotUtf8(format!("line {line}")))?;
    value::members(text).map_err(|cause| {
        let (words, own_line) = (cause.to_string(), line + (cause.line() as u64).saturating_sub(1));
        let words = words.rsplit_once(" at line ").map_or(&*words, |(words, _)| words);
        let rest = text
            .lines()
            .nth(cause.line().saturating_sub(1))
            .and_then(|own| own.get(cause.column().saturating_sub(1)..));
        let is_not_finite = rest.is_some_and(|rest| ["NaN", "Infinity"].iter().any(|word| rest.starts_with(word)));
        let words =
            if is_not_finite { "JSON has no NaN or Infinity, so put it in quotes or write null" } else { words };
        format!("line {line} is not one whole JSON object: {words}, on line {own_line}").into()
    })
}
