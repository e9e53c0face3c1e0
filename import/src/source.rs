//! One file of a load: how it is laid out, and what it has in each of its columns.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use datafusion::arrow::datatypes::{DataType, Fields};
use encoding_rs::{Encoding, UTF_8};
use indexmap::IndexSet;
use merged_index_storage::limits::MAX_COLUMNS;

use crate::binary::Binary;
use crate::cell::Cells;
use crate::csv::{Csv, Habits, sniff};
use crate::encoding::{self, NotUtf8, decoded};
use crate::input::{Format, Input};
use crate::names::Finder;
use crate::text::{Context, Shape};
use crate::{Options, Result, Watch, json, workbook};

pub struct Source {
    pub input: Input,
    pub layout: Layout,
}

/// A guess at a CSV file is from at least this many rows.
const GUESS_ROWS: u64 = 10_000;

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
    /// Whether they are of only the first rows.
    pub is_guess: bool,
}

/// Names the file in an error. The readers of the binary formats panic on some damage.
pub fn naming<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it is damaged".into()));
    outcome.map_err(|cause| format!("cannot load {}: {cause}", path.display()).into())
}

#[derive(Clone, Copy)]
pub struct Surveyor<'a> {
    pub options: &'a Options,
    /// The columns of the table to be loaded, if it exists.
    pub wanted: Option<&'a Fields>,
    pub watch: Watch<'a>,
    pub may_guess: bool,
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
                let findings = Findings { columns: columns.collect(), rows: binary.rows, ..Findings::default() };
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
                let (layout, mut findings) =
                    Surveyor { options, may_guess: false, ..*self }.csv(&input, UTF_8, true)?;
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
        let csv = Csv { dialect, quotes_strings: is_sheet, trusts_quotes: options.quote.is_some(), ..Csv::default() };
        let (mut tally, file, mut is_guess) = (Tally::default(), input.path.display().to_string(), false);
        let (context, may_guess) = (csv.context(&file, options), self.may_guess && encoding == UTF_8);
        let habits = csv.read(
            decoded(input, encoding)?,
            |cells| Tally::of(&cells, &context),
            |more| {
                (self.watch)(more.rows as usize)?;
                is_guess = may_guess && tally.rows >= GUESS_ROWS && more.rows > 0 && self.can_guess_from(&tally);
                tally.add(more);
                Ok(!is_guess)
            },
        )?;
        let (layout, findings) = self.conclude(input, encoding, csv, &habits, tally)?;
        Ok((layout, if is_guess { Findings { is_guess, rows: None, notes: Vec::new(), ..findings } } else { findings }))
    }

    /// A column that has had no value yet is likely to get a type later.
    fn can_guess_from(&self, tally: &Tally) -> bool {
        self.wanted.is_some() || tally.shapes.iter().all(|shape| shape.scalars.has_values())
    }

    /// What follows from the reading of a CSV file.
    pub fn conclude(
        &self,
        input: &Input,
        encoding: &'static Encoding,
        mut csv: Csv,
        habits: &Habits,
        tally: Tally,
    ) -> Result<(Layout, Findings)> {
        // A row of NULLs is no row of a table that forbids them.
        let forbids_nulls = self.wanted.is_some_and(|wanted| {
            let finder = Finder::of(wanted);
            csv.dialect.names.iter().filter_map(|name| finder.find(name)).any(|place| !wanted[place].is_nullable())
        });
        let is_marked = csv.quotes_strings || encoding != UTF_8 || Encoding::for_bom(&input.head()?).is_some();
        let notes = csv.settle(habits, self.options.keeps_empty_rows.or(forbids_nulls.then_some(false)), is_marked);
        let mut findings = tally.findings(csv.dialect.names.iter(), notes);
        // A delimiter at the end of each line makes no column.
        while findings.columns.pop_if(|(name, content)| name.trim().is_empty() && content.is_empty()).is_some() {}
        Ok((Layout::Csv(encoding, csv), findings))
    }

    fn json(&self, input: &Input, encoding: &'static Encoding) -> Result<(Layout, Findings)> {
        let (mut keys, mut tally, file) = (IndexSet::new(), Tally::default(), input.path.display().to_string());
        let context = Context { file: &file, delimiter: None, null: self.options.null.as_deref() };
        let only = self.wanted.filter(|_| self.options.ignores_extra_columns).map(Finder::of);
        let is_wanted = |key: &str| only.as_ref().is_none_or(|finder| finder.find(key).is_some());
        json::read(decoded(input, encoding)?, &mut keys, &is_wanted, &mut |cells| {
            tally.add(Tally::of(&cells, &context)?);
            (self.watch)(cells.lines.len()).map(|()| true)
        })?;
        let findings = tally.findings(keys.iter(), Vec::new());
        Ok((Layout::Json(encoding, keys), findings))
    }
}

impl Content {
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Cells(shape) if shape.count == 0)
    }
}

/// The evidence of some rows.
#[derive(Default)]
pub struct Tally {
    shapes: Vec<Shape>,
    rows: u64,
}

impl Tally {
    pub fn of(Cells { lines, columns }: &Cells, context: &Context) -> Result<Self> {
        let shapes = columns.iter().map(|cells| Shape::of(cells, lines, context));
        Ok(Self { shapes: shapes.collect::<Result<_>>()?, rows: lines.len() as u64 })
    }

    pub fn add(&mut self, later: Self) {
        self.shapes.resize_with(later.shapes.len().max(self.shapes.len()), Shape::default);
        self.shapes.iter_mut().zip(later.shapes).for_each(|(shape, later)| shape.merge(later));
        self.rows += later.rows;
    }

    fn findings<'a>(self, names: impl Iterator<Item = &'a String>, notes: Vec<String>) -> Findings {
        let columns = names.cloned().zip(self.shapes.into_iter().map(|shape| Content::Cells(shape.into())));
        Findings { columns: columns.collect(), rows: Some(self.rows), notes, is_guess: false }
    }
}
