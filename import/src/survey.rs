//! The files of a load, their columns matched by name, and the evidence on each column from all of them.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::OnceLock;

use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use merged_index_storage::limits::MAX_COLUMNS;

use crate::adapt::common_type;
use crate::cell::Cell;
use crate::input::Input;
use crate::names::{self, Finder, made_distinct, no_place_for};
use crate::paths::{Listing, Partition};
use crate::source::{Content, Findings, Layout, Source, Surveyor, naming};
use crate::text::{Context, Shape};
use crate::{Options, Result, Watch, excerpt};

pub struct Survey {
    pub(crate) path: String,
    pub(crate) options: Options,
    pub(crate) files: Vec<File>,
    pub(crate) columns: Vec<Column>,
    pub(crate) rows: Option<u64>,
    /// Each with the file that it is about.
    pub(crate) notes: Vec<(String, String)>,
    pub(crate) wanted: Option<Fields>,
    /// Those of the load, once a guess has been found right.
    pub(crate) checked_notes: OnceLock<Vec<String>>,
    finder: Finder,
}

/// By file.
pub(crate) type Known = HashMap<PathBuf, (Layout, Findings)>;

pub(crate) struct File {
    pub source: Source,
    pub is_guessed: bool,
    /// For each of its columns that is loaded, that of the load.
    pub columns: Vec<(Origin, usize)>,
}

#[derive(PartialEq)]
pub(crate) enum Origin {
    Place(usize),
    Folder(Option<String>),
}

pub(crate) struct Column {
    /// Its type is `Null`, unless it is a table's.
    pub field: Field,
    pub is_declared: bool,
    pub shape: Shape,
    /// That of the files which carry types.
    pub stored: DataType,
}

impl Survey {
    /// With `table`, the files' columns are matched to its own.
    pub fn of(path: &str, options: &Options, table: Option<&Schema>, watch: Watch) -> Result<Self> {
        Self::new(path, &Surveyor { options, wanted: table.map(Schema::fields), watch, may_guess: false }, Known::new())
    }

    /// Likewise, but it may stop early in a CSV file. Its load then fails if that was too early.
    pub fn or_guess(path: &str, options: &Options, table: Option<&Schema>, watch: Watch) -> Result<Self> {
        Self::new(path, &Surveyor { options, wanted: table.map(Schema::fields), watch, may_guess: true }, Known::new())
    }

    pub fn is_guess(&self) -> bool {
        self.files.iter().any(|file| file.is_guessed)
    }

    /// For a guess that its load has found right.
    pub fn notes_if_right(&self) -> Option<Vec<String>> {
        self.checked_notes.get().cloned()
    }

    pub(crate) fn new(path: &str, surveyor: &Surveyor, mut known: Known) -> Result<Self> {
        let listing = Listing::of(path).map_err(|cause| format!("cannot load {path}: {cause}"))?;
        // A pipe cannot be read again.
        let may_guess = surveyor.may_guess && listing.files.iter().all(|file| file.is_file());
        let surveyor @ Surveyor { options, wanted, .. } = Surveyor { may_guess, ..*surveyor };
        let mut survey = Self {
            path: path.into(),
            options: options.clone(),
            files: Vec::new(),
            columns: wanted.into_iter().flatten().map(|field| Column::new(Field::clone(field), true)).collect(),
            rows: Some(0),
            notes: listing.note().map(|note| (path.into(), note)).into_iter().collect(),
            wanted: wanted.cloned(),
            checked_notes: OnceLock::new(),
            finder: wanted.map(Finder::of).unwrap_or_default(),
        };
        for file in &listing.files {
            naming(file, || {
                let input = Input::new(file.clone())?;
                let (source, findings) = match known.remove(file) {
                    Some((layout, findings)) => (Source { input, layout }, findings),
                    None => surveyor.survey(input)?,
                };
                survey.add(source, findings, listing.partitions_of(file), wanted)
            })?;
        }
        if survey.columns.is_empty() {
            return Err(format!("cannot load {path}: it is empty, and so names no columns").into());
        }
        Ok(survey)
    }

    fn add(
        &mut self,
        source: Source,
        mut findings: Findings,
        partitions: Vec<Partition>,
        wanted: Option<&Fields>,
    ) -> Result<()> {
        let file = source.input.path.display().to_string();
        if let Layout::Blank = source.layout {
            self.notes.push((file, "it is empty".into()));
            return Ok(());
        }
        let keeps_names = wanted.is_some() || self.options.is_like_host && matches!(source.layout, Layout::Binary(_));
        let tidy =
            |name: &str| if keeps_names && !name.trim().is_empty() { name.to_owned() } else { names::inferred(name) };
        let given: Vec<_> = findings.columns.iter().map(|(name, _)| tidy(name)).collect();
        let distinct = made_distinct(given.clone());
        for place in (0..given.len()).filter(|&place| given[place] != distinct[place] && wanted.is_none()) {
            let fault = if given[place].is_empty() { "no name" } else { "the name of another" };
            findings.notes.push(format!("its column {} has {fault}, and is named {}", place + 1, distinct[place]));
        }

        let (mut columns, mut taken) = (Vec::new(), HashSet::new());
        for (place, (name, (own, content))) in distinct.iter().zip(findings.columns).enumerate() {
            let what = format!("its column {} ('{}')", place + 1, excerpt(own.trim()));
            let column = match (self.finder.find(name), wanted) {
                (Some(column), _) if !taken.contains(&column) => column,
                (Some(column), Some(_)) => {
                    return Err(format!("it has two columns named {}", self.columns[column].field.name()).into());
                }
                (None, Some(_))
                    if self.options.ignores_extra_columns || own.trim().is_empty() && content.is_empty() =>
                {
                    continue;
                }
                (None, Some(_)) if given[place] != *name && !given[place].is_empty() => {
                    return Err(format!("it has two columns named {own}: name the second {name} in the table, or use the option (extra_columns 'ignore')").into());
                }
                (None, Some(wanted)) => return Err(no_place_for(&what, wanted).into()),
                (_, None) => self.new_column(name)?,
            };
            taken.insert(column);
            self.columns[column].add(content);
            columns.push((Origin::Place(place), column));
        }
        // The innermost folder of a name counts.
        let mut in_folders = Vec::new();
        for partition in partitions.into_iter().rev() {
            let is_shadowed = self.finder.find(&partition.name).is_some_and(|column| taken.contains(&column));
            if !is_shadowed {
                taken.extend(self.finder.find(&partition.name));
                in_folders.insert(0, partition);
            }
        }
        for partition in in_folders {
            let name = tidy(&partition.name);
            columns.extend(self.add_partition(&name, partition, wanted, &file)?);
        }
        self.rows = self.rows.zip(findings.rows).map(|(before, more)| before + more);
        self.notes.extend(findings.notes.into_iter().map(|note| (file.clone(), note)));
        self.files.push(File { source, is_guessed: findings.is_guess, columns });
        Ok(())
    }

    fn add_partition(
        &mut self,
        name: &str,
        partition: Partition,
        wanted: Option<&Fields>,
        file: &str,
    ) -> Result<Option<(Origin, usize)>> {
        let column = match (self.finder.find(name), wanted) {
            (Some(column), _) => column,
            _ if partition.is_fixed || wanted.is_some() && self.options.ignores_extra_columns => return Ok(None),
            (None, Some(wanted)) => {
                return Err(no_place_for(&format!("the column {name}, which its folder names,"), wanted).into());
            }
            (None, None) => self.new_column(name)?,
        };
        let context = Context { file, delimiter: None, null: self.options.null.as_deref() };
        self.columns[column].shape.note(&partition.value.as_deref().map_or(Cell::Null, Cell::Field), 1, &context)?;
        Ok(Some((Origin::Folder(partition.value), column)))
    }

    fn new_column(&mut self, name: &str) -> Result<usize> {
        if self.columns.len() == MAX_COLUMNS {
            return Err(format!("it has more columns than the limit of {MAX_COLUMNS}").into());
        }
        self.finder.add(name, self.columns.len());
        self.columns.push(Column::new(Field::new(name, DataType::Null, true), false));
        Ok(self.columns.len() - 1)
    }

    /// The columns with their inferred types. One whose values have two readings is text here.
    pub fn first_guess(&self) -> Schema {
        let field = |column: &Column| {
            column
                .field
                .clone()
                .with_data_type(column.own_type(&self.options, &mut Vec::new()).unwrap_or(DataType::Utf8View))
        };
        Schema::new(self.columns.iter().map(field).collect::<Fields>())
    }

    /// Whether the column cannot be read until it is given a type or an option.
    pub fn is_in_doubt(&self, column: usize) -> bool {
        self.columns[column].own_type(&self.options, &mut Vec::new()).is_err()
    }

    /// A decimal type that keeps every digit of a column of numbers in text.
    pub fn exact_type(&self, column: usize) -> Option<DataType> {
        self.columns[column].shape.scalars.exact_type().filter(|_| self.columns[column].stored.is_null())
    }
}

impl Column {
    fn new(field: Field, is_declared: bool) -> Self {
        Self { field, is_declared, shape: Shape::default(), stored: DataType::Null }
    }

    fn add(&mut self, content: Content) {
        match content {
            Content::Cells(shape) => self.shape.merge(*shape),
            Content::Typed(stored) => self.stored = common_type(&self.stored, &stored),
        }
    }

    pub fn own_type(&self, options: &Options, notes: &mut Vec<String>) -> Result<DataType> {
        if self.is_declared {
            return Ok(self.field.data_type().clone());
        }
        let common = common_type(&self.stored, &self.shape.inferred_type(options, notes)?);
        Ok(if common.is_null() { DataType::Utf8View } else { common })
    }
}
