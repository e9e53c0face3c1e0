//! One file of a load: how it is laid out, and what it has in each of its columns.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use datafusion::arrow::datatypes::{DataType, Fields};
use encoding_rs::{Encoding, UTF_8};
use indexmap::IndexSet;
use merged_index_storage::limits::MAX_COLUMNS;

use crate::binary::Binary;
use crate::cell::Cells;
use crate::csv::{Csv, sniff};
use crate::encoding::{self, NotUtf8, decoded};
use crate::input::{Format, Input};
use crate::names::Finder;
use crate::text::{Context, Shape};
use crate::{Options, Result, Watch, json, workbook};

pub struct Source {
    pub input: Input,
    pub layout: Layout,
}

pub enum Layout {
    Blank,
    Csv(&'static Encoding, Csv),
    Json(&'static Encoding, IndexSet<String>),
    Binary(Binary),
}

pub enum Content {
    Cells(Box<Shape>),
    Typed(DataType),
}

/// What the survey of a file has found.
#[derive(Default)]
pub struct Findings {
    pub columns: Vec<(String, Content)>,
    pub rows: Option<u64>,
    pub notes: Vec<String>,
}

/// Names the file in an error. The readers of the binary formats panic on some damage.
pub fn naming<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it is damaged".into()));
    outcome.map_err(|cause| format!("cannot load {}: {cause}", path.display()).into())
}

pub struct Surveyor<'a> {
    pub options: &'a Options,
    /// The columns of the table to be loaded, if it exists.
    pub wanted: Option<&'a Fields>,
    pub watch: Watch<'a>,
}

impl Surveyor<'_> {
    pub fn survey(&self, mut input: Input) -> Result<(Source, Findings)> {
        let format = self.options.format.map_or_else(|| input.format(), Ok)?;
        let (layout, findings) = match format {
            _ if input.head()?.is_empty() => (Layout::Blank, Findings::default()),
            Format::Parquet | Format::Arrow => {
                let binary = Binary::survey(&input, format, self.options.is_like_host, self.watch)?;
                let columns = binary
                    .schema
                    .fields()
                    .iter()
                    .map(|field| (field.name().clone(), Content::Typed(field.data_type().clone())));
                let findings = Findings { columns: columns.collect(), rows: binary.rows, notes: Vec::new() };
                (Layout::Binary(binary), findings)
            }
            Format::Workbook => {
                let mut notes = Vec::new();
                input.replace_by(workbook::sheet_as_csv(
                    &input,
                    self.options.sheet.as_deref(),
                    self.watch,
                    &mut notes,
                )?);
                let options = &Options { delimiter: Some(b','), quote: None, escape: None, ..self.options.clone() };
                let (layout, mut findings) = Surveyor { options, ..*self }.csv(&input, UTF_8, true)?;
                findings.notes.splice(..0, notes);
                (layout, findings)
            }
            Format::Csv | Format::Json => self.text(&input, format)?,
        };
        Ok((Source { input, layout }, findings))
    }

    /// Most files are UTF-8, so another encoding is looked for only once that has failed.
    fn text(&self, input: &Input, format: Format) -> Result<(Layout, Findings)> {
        let read = |encoding| {
            if format == Format::Csv { self.csv(input, encoding, false) } else { self.json(input, encoding) }
        };
        match read(self.options.encoding.unwrap_or(encoding::apparent(&input.head()?))) {
            Err(cause) if cause.is::<NotUtf8>() && self.options.encoding.is_none() => {
                let legacy = encoding::legacy(input, self.watch)?.ok_or(cause)?;
                let (layout, mut findings) = read(legacy)?;
                findings.notes.insert(
                    0,
                    format!("it is not UTF-8, and is read as {}: the option encoding names another", legacy.name()),
                );
                Ok((layout, findings))
            }
            outcome => outcome,
        }
    }

    fn csv(&self, input: &Input, encoding: &'static Encoding, is_sheet: bool) -> Result<(Layout, Findings)> {
        let options = self.options;
        let Some(dialect) = sniff(decoded(input, encoding)?, options, self.wanted)? else {
            return Ok((Layout::Blank, Findings::default()));
        };
        if self.wanted.is_none() && dialect.least_fields > MAX_COLUMNS {
            return Err(format!("it has {} columns, and the limit is {MAX_COLUMNS}", dialect.least_fields).into());
        }
        let mut tally = self.tally(input, Some(dialect.syntax.delimiter));
        let mut csv =
            Csv { dialect, quotes_strings: is_sheet, trusts_quotes: options.quote.is_some(), ..Csv::default() };
        let habits = csv.read(decoded(input, encoding)?, &mut |cells| tally.add(cells))?;

        // A row of NULLs is no row of a table that forbids them.
        let forbids_nulls = self.wanted.is_some_and(|wanted| {
            let finder = Finder::of(wanted);
            csv.dialect.names.iter().filter_map(|name| finder.find(name)).any(|place| !wanted[place].is_nullable())
        });
        let is_marked = is_sheet || encoding != UTF_8 || Encoding::for_bom(&input.head()?).is_some();
        let notes = csv.settle(&habits, options.keeps_empty_rows.or(forbids_nulls.then_some(false)), is_marked);
        let mut findings = tally.findings(csv.dialect.names.iter(), notes);
        // A delimiter at the end of each line makes no column.
        while findings.columns.pop_if(|(name, content)| name.trim().is_empty() && content.is_empty()).is_some() {}
        Ok((Layout::Csv(encoding, csv), findings))
    }

    fn json(&self, input: &Input, encoding: &'static Encoding) -> Result<(Layout, Findings)> {
        let (mut keys, mut tally) = (IndexSet::new(), self.tally(input, None));
        let only = self.wanted.filter(|_| self.options.ignores_extra_columns).map(Finder::of);
        let is_wanted = |key: &str| only.as_ref().is_none_or(|finder| finder.find(key).is_some());
        json::read(decoded(input, encoding)?, &mut keys, &is_wanted, &mut |cells| tally.add(cells))?;
        let findings = tally.findings(keys.iter(), Vec::new());
        Ok((Layout::Json(encoding, keys), findings))
    }

    fn tally(&self, input: &Input, delimiter: Option<u8>) -> Tally<'_> {
        Tally { surveyor: self, file: input.path.display().to_string(), delimiter, shapes: Vec::new(), rows: 0 }
    }
}

impl Content {
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Cells(shape) if shape.count == 0)
    }
}

struct Tally<'a> {
    surveyor: &'a Surveyor<'a>,
    file: String,
    delimiter: Option<u8>,
    shapes: Vec<Shape>,
    rows: u64,
}

impl Tally<'_> {
    fn add(&mut self, Cells { lines, columns }: Cells) -> Result<bool> {
        let context =
            Context { file: &self.file, delimiter: self.delimiter, null: self.surveyor.options.null.as_deref() };
        self.shapes.resize_with(columns.len(), Shape::default);
        for (shape, cells) in self.shapes.iter_mut().zip(&columns) {
            for (cell, &line) in cells.iter().zip(lines) {
                shape.note(cell, line, &context).map_err(|cause| format!("line {line}: {cause}"))?;
            }
        }
        self.rows += lines.len() as u64;
        (self.surveyor.watch)(lines.len()).map(|()| true)
    }

    fn findings<'a>(self, names: impl Iterator<Item = &'a String>, notes: Vec<String>) -> Findings {
        let columns = names.cloned().zip(self.shapes.into_iter().map(|shape| Content::Cells(shape.into())));
        Findings { columns: columns.collect(), rows: Some(self.rows), notes }
    }
}
