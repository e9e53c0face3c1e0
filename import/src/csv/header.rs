//! Tells a file's header from the title above it and the data below, where no table gives the names.

use super::sample::{Row, Sample};
use crate::text::is_number_or_date;
use crate::{Result, excerpt};

pub enum Header<'a> {
    Is(&'a Row),
    /// The table has one column, and its commas are no delimiters.
    OverDecimalCommas,
}

pub fn find_header(sample: &Sample) -> Result<Header<'_>> {
    let (rows, first) = (&sample.rows, &sample.rows[0]);
    // In a table of one column, a gap, and then a name above numbers or dates, shows a title.
    if let ([title, name, values @ ..], 1) = (&rows[..], sample.width())
        && name.line > title.line + 1
        && !values.is_empty()
        && !is_number_or_date(&name.cells[0])
        && values.iter().all(|value| is_number_or_date(&value.cells[0]))
    {
        return Ok(Header::Is(name));
    }
    let place = first_full_row(sample);
    let Some(above) = place.checked_sub(1).map(|above| &rows[above]) else { return Ok(Header::Is(first)) };
    let (header, below) = (&rows[place], &rows[place + 1..]);
    let is_adjacent = header.line == above.last_line + 1;
    if first.fields == 1 && sample.syntax.delimiter == b',' && header.cells.iter().all(|cell| is_number_or_date(cell)) {
        return Ok(Header::OverDecimalCommas);
    }
    if first.fields == 1 && place == 1 && is_adjacent && header.is_padded && !rows.iter().any(Row::has_values) {
        let line = first.line;
        return Err(format!(
            "line {line} may be a title, or the header of one column whose values have commas: \
             say which with the option (skip {line}) or (delimiter ';')"
        )
        .into());
    }
    // A spreadsheet pads a title to the table's width, and it then looks like a header that lacks names.
    if !is_adjacent || above.fields < sample.width() || above.has_values() {
        return Ok(Header::Is(header));
    }
    // A title is seldom one short word in small letters, and a name mostly is.
    let is_name = |cell: &String| cell.is_empty() || cell.chars().all(|letter| letter.is_lowercase() || letter == '_');
    if is_over_values(header, below) && (below.len() > 1 || !above.cells.iter().all(is_name)) {
        return Ok(Header::Is(header));
    }
    if above.filled() > 1 && (header.has_values() || above.cells.len() == sample.width()) {
        return Ok(Header::Is(above));
    }
    if header.has_values() {
        return Ok(Header::Is(header));
    }
    let line = above.line;
    Err(format!(
        "line {line} may be a title, or a header that lacks some names: say which with the option (skip {}) or (skip {})",
        above.last_line,
        line - 1
    )
    .into())
}

/// Whether the row has a word where the rows below it have numbers or dates.
pub fn is_over_values(row: &Row, below: &[Row]) -> bool {
    let is_name_over_values = |(place, name): (usize, &String)| {
        let mut cells =
            below.iter().filter_map(|row| row.cells.get(place)).filter(|cell| !cell.trim().is_empty()).peekable();
        !name.trim().is_empty()
            && !is_number_or_date(name)
            && cells.peek().is_some()
            && cells.all(|cell| is_number_or_date(cell))
    };
    row.cells.iter().enumerate().any(is_name_over_values)
}

/// The first row that fills most of the table's width.
fn first_full_row(sample: &Sample) -> usize {
    let (rows, width) = (&sample.rows, sample.width());
    let widest = rows.iter().map(Row::filled).max().unwrap_or_default().min(width);
    let is_full = |row: &Row| {
        row.filled() * 2 > widest && row.fields + 1 >= width || (row.cells.len() == width && row.cells[0].is_empty())
    };
    let place = rows.iter().position(is_full).unwrap_or_default();
    // A title of two cells, such as "Exported,2025-03-04", is as wide as a small table.
    let row = &rows[place];
    let next =
        (place + 1..rows.len()).find(|&next| rows[next].cells.len() > row.cells.len() && !rows[next].has_values());
    // In a spreadsheet it is padded too, and only a gap below it tells.
    let is_title = |next: usize| {
        row.fields < width && row.has_values()
            || rows[next].line > rows[next - 1].last_line + 1
                && rows[next].filled() == width
                && rows[place..next].iter().all(|row| row.cells.len() < width)
    };
    next.filter(|&next| rows[next].cells.len() == width && is_title(next)).unwrap_or(place)
}

pub fn refuse_data_as_header(header: &Row) -> Result<()> {
    let is_year = |cell: &String| cell.trim().parse().is_ok_and(|year: u16| (1900..2100).contains(&year));
    let is_data = |(place, cell): &(usize, &String)| is_number_or_date(cell) && (*place == 0 || !is_year(cell));
    let Some((_, value)) = header.cells.iter().enumerate().find(is_data) else { return Ok(()) };
    Err(format!(
        "line {} would be the header, but '{}' in it looks like data: say which with the option (header true) or \
         (header false)",
        header.line,
        excerpt(value)
    )
    .into())
}
