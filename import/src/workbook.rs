//! Writes one sheet of an `.xlsx` workbook as CSV, with quotes around its strings and nothing else.

use std::collections::BTreeSet;
use std::io::{BufReader, BufWriter, Write};

use calamine::{DataRef, ExcelDateTime, Reader, SheetVisible, Xlsx, XlsxError};
use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta};
use tempfile::NamedTempFile;

use crate::input::Input;
use crate::{Result, Watch};

/// The last column and row that Excel has.
const LAST_CELL: (u32, u32) = (1 << 20, 1 << 14);

type Workbook = Xlsx<BufReader<std::fs::File>>;

/// What a first pass over a sheet finds. Its own word on its size is often wrong.
struct Columns {
    /// The first and the last that have a value.
    span: (u32, u32),
    with_dates: BTreeSet<u32>,
    /// The row and column of a formula that has no result.
    unknown: Option<(u32, u32)>,
}

/// Takes the named sheet, or the first that has cells. Hidden ones come last.
pub fn sheet_as_csv(
    input: &Input,
    sheet: Option<&str>,
    watch: Watch,
    notes: &mut Vec<String>,
) -> Result<NamedTempFile> {
    let mut workbook = Workbook::new(BufReader::new(input.seekable()?)).map_err(|cause| match cause {
        XlsxError::Zip(cause) => format!("it is a workbook or a zip archive that is cut short or damaged ({cause})"),
        _ => format!("it is a zip archive, and no .xlsx workbook ({cause}): unpack it, or save it as .xlsx or CSV"),
    })?;
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.sort_by_key(|sheet| sheet.visible != SheetVisible::Visible);
    let names: Vec<_> = sheets.into_iter().map(|sheet| sheet.name).collect();
    let mut filled = Vec::new();
    for name in names.iter().filter(|name| sheet.is_none_or(|sheet| sheet.to_lowercase() == name.to_lowercase())) {
        let columns = match columns_of(&mut workbook, name, watch) {
            Err(cause) if matches!(cause.downcast_ref(), Some(XlsxError::NotAWorksheet(_))) => None,
            columns => columns?,
        };
        filled.extend(columns.map(|columns| (name, columns)));
    }
    let mut csv = NamedTempFile::new()?;
    match (&filled[..], sheet) {
        ([], Some(sheet)) => {
            return Err(format!("it has no sheet {sheet} with cells: its sheets are {}", names.join(", ")).into());
        }
        ([], None) => {}
        ([(name, Columns { unknown: Some((row, column)), .. }), ..], _) => {
            return Err(format!(
                "the formula in row {}, column {} of its sheet {name} has no stored result: open the workbook in a \
                 spreadsheet program, and save it",
                row + 1,
                column + 1
            )
            .into());
        }
        ([(name, columns), others @ ..], _) => {
            if !others.is_empty() {
                let others: Vec<_> = others.iter().map(|(name, _)| name.as_str()).collect();
                notes.push(format!(
                    "read its sheet {name}, and not {}: the option sheet names another",
                    others.join(", ")
                ));
            }
            write_sheet(&mut workbook, name, columns, &mut BufWriter::new(&mut csv), watch)?;
        }
    }
    Ok(csv)
}

fn columns_of(workbook: &mut Workbook, sheet: &str, watch: Watch) -> Result<Option<Columns>> {
    let (mut cells, mut columns) = (workbook.worksheet_cells_reader(sheet)?, None);
    while let Some(cell) = cells.next_cell_with_formula_metadata()? {
        watch(0)?;
        let (row, column) = cell.pos;
        if row >= LAST_CELL.0 || column >= LAST_CELL.1 {
            return Err(format!("its sheet {sheet} has a cell past the limit of rows or columns").into());
        }
        if cell.value == DataRef::Empty && cell.formula.is_none() {
            continue;
        }
        let found =
            columns.get_or_insert(Columns { span: (column, column), with_dates: BTreeSet::new(), unknown: None });
        found.span = (found.span.0.min(column), found.span.1.max(column));
        match cell.value {
            DataRef::Empty => _ = found.unknown.get_or_insert(cell.pos),
            DataRef::DateTime(time) if is_date(&time) => _ = found.with_dates.insert(column),
            _ => {}
        }
    }
    Ok(columns)
}

fn write_sheet(
    workbook: &mut Workbook,
    sheet: &str,
    columns: &Columns,
    csv: &mut impl Write,
    watch: Watch,
) -> Result<()> {
    let ((first, last), is_from_1904) = (columns.span, workbook.has_1904_epoch());
    let (mut cells, mut place, mut is_begun) = (workbook.worksheet_cells_reader(sheet)?, (0, first), false);
    let commas = |count: u32| ",".repeat(count as usize);
    while let Some(cell) = cells.next_cell()? {
        let (row, column) = cell.get_position();
        let time_text = |time: &ExcelDateTime| time_text(time, columns.with_dates.contains(&column), is_from_1904);
        let Some(text) = text_of(cell.get_value(), time_text) else { continue };
        watch(0)?;
        if is_begun && (row, column) <= place {
            return Err(format!("the cells of its sheet {sheet} are out of order at row {}", row + 1).into());
        }
        if row > place.0 {
            let padding = if is_begun { commas(last - place.1) } else { String::new() };
            write!(csv, "{padding}{}", "\n".repeat((row - place.0) as usize))?;
            place.1 = first;
        }
        write!(csv, "{}{text}", commas(column - place.1))?;
        (place, is_begun) = ((row, column), true);
    }
    writeln!(csv, "{}", commas(last - place.1))?;
    Ok(csv.flush()?)
}

fn text_of(value: &DataRef, time_text: impl Fn(&ExcelDateTime) -> String) -> Option<String> {
    let quoted = |text: &str| (!text.is_empty()).then(|| format!("\"{}\"", text.replace('"', "\"\"")));
    match value {
        DataRef::Empty => None,
        DataRef::String(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::SharedString(text) => quoted(text),
        DataRef::Error(error) => quoted(&error.to_string()),
        DataRef::Int(number) => Some(number.to_string()),
        // Past this a whole number would be taken for a code.
        DataRef::Float(number) if number.abs() >= 1e18 => Some(format!("{number:e}")),
        DataRef::Float(number) => Some(number.to_string()),
        DataRef::Bool(truth) => Some(truth.to_string()),
        DataRef::DateTimeIso(text) => quoted(text),
        DataRef::DateTime(time) => Some(time_text(time)),
    }
}

/// Dates and times of day are both numbers of days.
fn is_date(time: &ExcelDateTime) -> bool {
    !time.is_duration() && !(0.0..=1.0).contains(&time.as_f64())
}

/// A number that is no date stays a number.
fn time_text(time: &ExcelDateTime, is_among_dates: bool, is_from_1904: bool) -> String {
    let days = time.as_f64();
    if time.is_duration() {
        return format!("{:.3} seconds", days * 86_400.0);
    }
    // The calendar from 1900 has a 29th of February in that year.
    let (year, month, day) = match is_from_1904 {
        true => (1904, 1, 1),
        false if (1.0..60.0).contains(&days) => (1899, 12, 31),
        false => (1899, 12, 30),
    };
    let moment = NaiveDate::from_ymd_opt(year, month, day).and_then(|epoch| {
        let elapsed = TimeDelta::try_milliseconds((days * 86_400_000.0).round() as i64)?;
        epoch.and_time(NaiveTime::MIN).checked_add_signed(elapsed).filter(|moment| (1..=9999).contains(&moment.year()))
    });
    match moment {
        None => days.to_string(),
        Some(_) if !is_among_dates && days == 1.0 => "24:00:00".into(),
        Some(moment) if !is_among_dates || !is_from_1904 && (0.0..1.0).contains(&days) => moment.time().to_string(),
        Some(moment) if moment.time() == NaiveTime::MIN => moment.date().to_string(),
        Some(moment) => moment.to_string(),
    }
}
