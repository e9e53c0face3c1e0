//! Surveyed files whose columns have their types, ready to be read.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use indexmap::IndexMap;

use crate::adapt::adapt;
use crate::cell::{Cell, Cells};
use crate::encoding::decoded;
use crate::source::{Findings, Layout, Surveyor, Tally, naming};
use crate::survey::{File, Known, Origin, Survey};
use crate::text::{Spelling, convert};
use crate::{Misfit, Result, counted, json};

const MAX_NOTES: usize = 20;

pub struct Load {
    survey: Arc<Survey>,
    types: BTreeMap<usize, DataType>,
    schema: SchemaRef,
    spellings: Vec<Spelling>,
    notes: Vec<String>,
}

/// Takes some rows, and says whether to go on.
type Take<'a> = &'a mut dyn FnMut(RecordBatch) -> bool;

impl Load {
    /// `types` has the columns that are wanted as other than their own or inferred type.
    pub fn new(survey: Arc<Survey>, types: &BTreeMap<usize, DataType>) -> Result<Self> {
        let (mut fields, mut spellings, mut notes) = (Vec::new(), Vec::new(), notes_on_files(&survey));
        for (place, column) in survey.columns.iter().enumerate() {
            let (path, name, mut own) = (&survey.path, column.field.name(), Vec::new());
            let mut settle = || -> Result<_> {
                let kind = types.get(&place).cloned().map_or_else(|| column.own_type(&survey.options, &mut own), Ok)?;
                Ok((column.shape.scalars.spelling(&kind, &survey.options, &mut own)?, kind))
            };
            let (spelling, kind) = settle().map_err(|cause| format!("cannot load {path}: column {name}: {cause}"))?;
            own.dedup();
            notes.extend(own.into_iter().map(|note| format!("{path}: column {name}: {note}")));
            fields.push(column.field.clone().with_data_type(kind));
            spellings.push(spelling);
        }
        if notes.len() > MAX_NOTES {
            let more = counted(notes.split_off(MAX_NOTES).len() as u64, "more note");
            notes.push(format!("{}: and {more}", survey.path));
        }
        notes.retain(|_| !survey.is_guess());
        Ok(Self { survey, types: types.clone(), schema: Arc::new(Schema::new(fields)), spellings, notes })
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// An estimate.
    pub fn rows(&self) -> Option<u64> {
        self.survey.rows
    }

    /// What was decided that was not plain, and what is passed over. A guess has none until it is checked.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// A batch has those of `columns` that its own file has.
    pub fn read(&self, columns: &[usize], mut take: impl FnMut(RecordBatch) -> bool) -> Result<()> {
        let (mut goes_on, mut known) = (true, Known::new());
        for file in &self.survey.files {
            let reading = Reading {
                load: self,
                columns: file.columns.iter().filter(|(_, column)| columns.contains(column)).collect(),
            };
            let path = &file.source.input.path;
            let found = naming(path, || {
                reading.read(file, &mut |batch| {
                    goes_on = take(batch);
                    goes_on
                })
            })?;
            if !goes_on {
                return Ok(());
            }
            known.extend(found.map(|found| (path.clone(), found)));
        }
        if self.survey.is_guess() { self.check_guess(known) } else { Ok(()) }
    }

    /// Fails unless a survey of all the rows would have led to the same load.
    fn check_guess(&self, known: Known) -> Result<()> {
        let guess = &self.survey;
        let whole = Self::new(Arc::new(Survey::new(&guess.path, &self.surveyor(), known)?), &self.types)?;
        let is_same_file = |(own, other): (&File, &File)| {
            let is_settled_alike = match (&own.source.layout, &other.source.layout) {
                (Layout::Csv(_, own), Layout::Csv(_, other)) => own.is_settled_like(other),
                _ => true,
            };
            is_settled_alike && own.source.input.path == other.source.input.path && own.columns == other.columns
        };
        let is_same_column = |column: usize| {
            let (kind, [own, other]) = (self.schema.field(column).data_type(), [guess, &whole.survey]);
            let was_fitted = self.types.contains_key(&column) && own.exact_type(column).as_ref() == Some(kind);
            self.spellings[column].reads_like(&whole.spellings[column], kind)
                && own.is_in_doubt(column) == other.is_in_doubt(column)
                && (!was_fitted || own.exact_type(column) == other.exact_type(column))
        };
        let is_right = self.schema == whole.schema
            && guess.first_guess() == whole.survey.first_guess()
            && guess.files.len() == whole.survey.files.len()
            && guess.files.iter().zip(&whole.survey.files).all(is_same_file)
            && (0..self.spellings.len()).all(is_same_column);
        is_right
            .then(|| _ = guess.checked_notes.set(whole.notes))
            .ok_or_else(|| "its first rows were misleading".into())
    }

    fn surveyor(&self) -> Surveyor<'_> {
        Surveyor {
            options: &self.survey.options,
            wanted: self.survey.wanted.as_ref(),
            watch: &|_| Ok(()),
            may_guess: false,
        }
    }
}

/// A note that many files share is given once.
fn notes_on_files(survey: &Survey) -> Vec<String> {
    let mut files = IndexMap::<&String, (&String, u64)>::new();
    survey.notes.iter().for_each(|(file, note)| files.entry(note).or_insert((file, 0)).1 += 1);
    let line = |(note, (file, count)): (&String, (&String, u64))| match count {
        1 => format!("{file}: {note}"),
        _ => format!("{file}, and likewise {}: {note}", counted(count - 1, "other file")),
    };
    files.into_iter().map(line).collect()
}

struct Reading<'a> {
    load: &'a Load,
    columns: Vec<&'a (Origin, usize)>,
}

impl Reading<'_> {
    /// Of a file that was guessed at, it returns what a survey finds.
    fn read(&self, file: &File, take: Take) -> Result<Option<(Layout, Findings)>> {
        let input = &file.source.input;
        let batch_of = |Cells { lines, columns }: &Cells| {
            let values = |place: usize, to: &DataType, spelling: &Spelling| convert(&columns[place], to, spelling);
            (!lines.is_empty())
                .then(|| self.batch(lines.len(), values, |row| format!("line {}", lines[row])))
                .transpose()
        };
        match &file.source.layout {
            Layout::Blank => {}
            Layout::Csv(encoding, csv) => {
                let (name, mut tally) = (input.path.display().to_string(), Tally::default());
                let context = file.is_guessed.then(|| csv.context(&name, &self.load.survey.options));
                let work = |cells: Cells| {
                    Ok((batch_of(&cells)?, context.as_ref().map(|context| Tally::of(&cells, context)).transpose()?))
                };
                let habits = csv.read(decoded(input, encoding)?, work, |(batch, more)| {
                    tally.add(more.unwrap_or_default());
                    Ok(batch.is_none_or(&mut *take))
                })?;
                let conclude = || self.load.surveyor().conclude(input, encoding, csv.clone(), &habits, tally);
                return file.is_guessed.then(conclude).transpose();
            }
            Layout::Json(encoding, keys) => {
                let mut take_cells = |cells: Cells| Ok(batch_of(&cells)?.is_none_or(&mut *take));
                json::read(decoded(input, encoding)?, &mut keys.clone(), &|_| false, &mut take_cells)?;
            }
            Layout::Binary(binary) => {
                let place_of = |(origin, _): &&(Origin, usize)| {
                    if let Origin::Place(place) = origin { Some(*place) } else { None }
                };
                let (places, mut passed): (Vec<_>, _) = (self.columns.iter().filter_map(place_of).collect(), 0);
                for rows in binary.read(input, places.clone())? {
                    let rows = rows?;
                    let values = |place: usize, to: &DataType, spelling: &Spelling| {
                        adapt(
                            rows.column(places.partition_point(|&own| own < place)),
                            to,
                            &Spelling { date_order: self.load.survey.options.date_order, ..spelling.clone() },
                        )
                    };
                    if rows.num_rows() > 0
                        && !take(self.batch(rows.num_rows(), values, |row| format!("row {}", passed + row + 1))?)
                    {
                        break;
                    }
                    passed += rows.num_rows();
                }
            }
        }
        Ok(None)
    }

    fn batch(
        &self,
        rows: usize,
        values: impl Fn(usize, &DataType, &Spelling) -> Result<ArrayRef, Misfit>,
        place_of: impl Fn(usize) -> String,
    ) -> Result<RecordBatch> {
        let (mut fields, mut columns, mut misfits) = (Vec::new(), Vec::new(), Vec::new());
        for (origin, column) in &self.columns {
            let (field, spelling) = (&self.load.schema.fields()[*column], &self.load.spellings[*column]);
            let values = match origin {
                Origin::Place(place) => values(*place, field.data_type(), spelling),
                Origin::Folder(value) => {
                    convert(&[value.as_deref().map_or(Cell::Null, Cell::Field)], field.data_type(), spelling)
                        .and_then(|one| Ok(take(&one, &UInt32Array::from(vec![0; rows]), None)?))
                }
            };
            match values.and_then(|values| if field.is_nullable() { Ok(values) } else { without_nulls(values) }) {
                Ok(values) => columns.push(values),
                Err(Misfit(row, cause)) => misfits.push((row.min(rows - 1), field.name(), cause)),
            }
            fields.push(field.clone());
        }
        if let Some((row, name, cause)) = misfits.into_iter().min_by_key(|(row, ..)| *row) {
            return Err(format!("{}, column {name}: {cause}", place_of(row)).into());
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)?)
    }
}

fn without_nulls(values: ArrayRef) -> Result<ArrayRef, Misfit> {
    match values.logical_nulls().and_then(|nulls| nulls.iter().position(|is_valid| !is_valid)) {
        Some(row) => Err(Misfit(row, "there is no value, and the column is NOT NULL".into())),
        None => Ok(values),
    }
}
