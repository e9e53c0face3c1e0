//! A set of files, surveyed and matched to columns, and ready to be read.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use encoding_rs::Encoding;

use crate::convert::{Misfit, Spelling, convert};
use crate::dialect::{Dialect, sniff};
use crate::input::{Format, Input, files_at};
use crate::survey::Survey;
use crate::{Options, Result, RowBatches, binary, csv, encoding, folded, json};

/// Is told of rows as they are surveyed, and can stop the work with an error.
pub type Watch<'a> = &'a dyn Fn(usize) -> Result<()>;

pub struct Load {
    files: Vec<File>,
    schema: SchemaRef,
    rows: Option<u64>,
}

struct File {
    input: Input,
    layout: Layout,
    columns: Vec<Column>,
}

enum Layout {
    Csv(&'static Encoding, Dialect),
    Json(&'static Encoding, SchemaRef),
    Binary(Format),
}

struct Column {
    /// In the file.
    place: usize,
    /// As it is loaded.
    field: Field,
    spelling: Option<Spelling>,
}

impl Load {
    /// With `table`, the files' columns are matched to its own. Without, their types are inferred.
    pub fn survey(path: &str, options: &Options, table: Option<&Schema>, watch: Watch) -> Result<Self> {
        let (mut files, mut rows) = (Vec::new(), Some(0));
        for path in files_at(path).map_err(|cause| format!("cannot load {path}: {cause}"))? {
            let (file, count) = naming(&path.clone(), || File::survey(Input::new(path)?, options, table, watch))?;
            rows = rows.zip(count).map(|(before, count)| before + count);
            files.push(file);
        }
        let mut fields: Vec<Field> = Vec::new();
        for Column { field, .. } in files.iter().flat_map(|file| &file.columns) {
            match fields.iter_mut().find(|known| is_same_column(known, field, table.is_some())) {
                Some(known) => known.set_data_type(common_type(known.data_type(), field.data_type())),
                None => fields.push(field.clone()),
            }
        }
        fields
            .iter_mut()
            .filter(|field| field.data_type().is_null() && table.is_none())
            .for_each(|field| field.set_data_type(DataType::Utf8View));
        for column in files.iter_mut().flat_map(|file| &mut file.columns) {
            column.field = fields
                .iter()
                .find(|known| is_same_column(known, &column.field, table.is_some()))
                .unwrap_or(&column.field)
                .clone();
        }
        Ok(Self { files, schema: Arc::new(Schema::new(fields)), rows })
    }

    /// Every column that some file has.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn rows(&self) -> Option<u64> {
        self.rows
    }

    /// A batch has the columns of its own file. `take` says whether to go on.
    pub fn read(&self, mut take: impl FnMut(RecordBatch) -> bool) -> Result<()> {
        for file in &self.files {
            if !naming(&file.input.path, || file.read(&mut take))? {
                break;
            }
        }
        Ok(())
    }
}

/// The readers of the binary formats panic on some damage.
fn naming<T>(path: &std::path::Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it is damaged".into()));
    outcome.map_err(|cause| format!("cannot load {}: {cause}", path.display()).into())
}

fn is_same_column(a: &Field, b: &Field, are_of_a_table: bool) -> bool {
    a.name() == b.name() || (!are_of_a_table && folded(a.name()) == folded(b.name()))
}

fn common_type(a: &DataType, b: &DataType) -> DataType {
    let are_alike = a == b
        || a.is_null()
        || b.is_null()
        || (a.is_numeric() && b.is_numeric())
        || (a.is_temporal() && b.is_temporal())
        || (a.is_nested() && b.is_nested());
    if a == b { a.clone() } else { comparison_coercion(a, b).filter(|_| are_alike).unwrap_or(DataType::Utf8View) }
}

impl File {
    fn survey(input: Input, options: &Options, table: Option<&Schema>, watch: Watch) -> Result<(Self, Option<u64>)> {
        let format = options.format.map_or_else(|| input.format(), Ok)?;
        let encoding = || options.encoding.map_or_else(|| encoding::detect(&input, watch), Ok);
        let (mut layout, own, mut count) = match format {
            Format::Csv => {
                let (encoding, wanted) = (
                    encoding()?,
                    table.map(|table| table.fields().iter().map(|field| field.name().clone()).collect::<Vec<_>>()),
                );
                let dialect = sniff(encoding::decoded(&input, encoding)?, options, wanted.as_deref())?;
                let own = dialect.names.iter().map(|name| Field::new(name, DataType::Null, true)).collect();
                (Layout::Csv(encoding, dialect), own, None)
            }
            Format::Json => {
                let encoding = encoding()?;
                (
                    Layout::Json(encoding, Schema::empty().into()),
                    json::fields(encoding::decoded(&input, encoding)?, watch)?,
                    None,
                )
            }
            Format::Parquet | Format::Arrow => {
                let (schema, count, _) = binary::open(&input, format)?;
                (
                    Layout::Binary(format),
                    schema.fields().iter().map(|field| Field::clone(field).with_nullable(true)).collect::<Vec<_>>(),
                    count,
                )
            }
        };
        let mut columns = match_columns(&own, table, options)?;
        if let Layout::Json(_, schema) = &mut layout {
            let as_read = |(place, field): (usize, &Field)| {
                let loaded = columns
                    .iter()
                    .find(|column| column.place == place)
                    .map(|column| column.field.data_type())
                    .filter(|loaded| loaded.is_nested());
                field.clone().with_data_type(if field.data_type().is_nested() {
                    loaded.unwrap_or(field.data_type()).clone()
                } else {
                    DataType::Utf8
                })
            };
            *schema = Arc::new(Schema::new(own.iter().enumerate().map(as_read).collect::<Vec<_>>()));
        }
        let mut file = Self { input, layout, columns: Vec::new() };
        if !matches!(file.layout, Layout::Binary(_)) {
            count = Some(file.settle_spellings(&mut columns, options, table.is_some(), watch)?);
        }
        file.columns = columns;
        Ok((file, count))
    }

    /// Returns the number of rows.
    fn settle_spellings(
        &self,
        columns: &mut [Column],
        options: &Options,
        are_typed: bool,
        watch: Watch,
    ) -> Result<u64> {
        let (delimiter, options) = match &self.layout {
            Layout::Csv(_, dialect) => (dialect.delimiter, options.clone()),
            _ => (b',', Options { decimal_comma: options.decimal_comma.or(Some(false)), ..options.clone() }),
        };
        let start = |column: &Column| {
            let (mut survey, own) = (Survey::default(), column.field.data_type());
            survey.known = (are_typed || !(own.is_null() || own.is_string())).then(|| own.clone());
            survey.is_quoted = own.is_string();
            survey
        };
        let (mut surveys, mut count) = (columns.iter().map(start).collect::<Vec<_>>(), 0);
        for rows in self.rows()? {
            let rows = rows?;
            for (column, survey) in columns.iter().zip(&mut surveys) {
                let cells = rows.columns[column.place].as_string_opt::<i32>().into_iter().flatten().zip(&rows.places);
                cells
                    .filter_map(|(text, line)| {
                        text.filter(|text| options.null.as_deref() != Some(text.trim())).zip(Some(*line))
                    })
                    .for_each(|(text, line)| survey.note(line, text));
            }
            count += rows.places.len() as u64;
            watch(rows.places.len())?;
        }
        for (column, survey) in columns.iter_mut().zip(&surveys) {
            let (data_type, spelling) = survey
                .settle(&surveys, delimiter, &options)
                .map_err(|cause| format!("column {}: {cause}", column.field.name()))?;
            column.field.set_data_type(data_type);
            column.spelling = Some(spelling);
        }
        Ok(count)
    }

    fn rows(&self) -> Result<RowBatches> {
        Ok(match &self.layout {
            Layout::Csv(encoding, dialect) => csv::rows(encoding::decoded(&self.input, encoding)?, dialect.clone()),
            Layout::Json(encoding, schema) => json::rows(encoding::decoded(&self.input, encoding)?, schema.clone()),
            Layout::Binary(format) => binary::open(&self.input, *format)?.2,
        })
    }

    fn read(&self, take: &mut impl FnMut(RecordBatch) -> bool) -> Result<bool> {
        let schema = Arc::new(Schema::new(self.columns.iter().map(|column| column.field.clone()).collect::<Vec<_>>()));
        let unit = if matches!(self.layout, Layout::Binary(_)) { "row" } else { "line" };
        for rows in self.rows()? {
            let rows = rows?;
            if rows.places.is_empty() {
                continue;
            }
            let converted = self.columns.iter().map(|column| {
                convert(&rows.columns[column.place], &column.field, column.spelling.as_ref())
                    .map_err(|misfit| (misfit, column))
            });
            let (columns, misfits): (Vec<_>, Vec<_>) = converted.partition(Result::is_ok);
            if let Some((Misfit(row, cause), column)) =
                misfits.into_iter().filter_map(Result::err).min_by_key(|(misfit, _)| misfit.0)
            {
                return Err(format!("{unit} {}, column {}: {cause}", rows.places[row], column.field.name()).into());
            }
            if !take(RecordBatch::try_new(schema.clone(), columns.into_iter().flatten().collect())?) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn match_columns(own: &[Field], table: Option<&Schema>, options: &Options) -> Result<Vec<Column>> {
    let mut columns: Vec<Column> = Vec::new();
    for (place, field) in own.iter().enumerate() {
        let name = field.name().trim();
        let field = match table.map(|table| table.fields()) {
            // DataFusion folds a bare name in a query to lower case, and would not find `Price`.
            None if name.chars().all(|letter| letter.is_alphanumeric() || letter == '_') && !name.is_empty() => {
                field.clone().with_name(name.to_lowercase())
            }
            None => {
                field.clone().with_name(if name.is_empty() { format!("column_{}", place + 1) } else { name.into() })
            }
            Some(fields) => match fields
                .find(name)
                .map(|(_, exact)| exact)
                .or_else(|| fields.iter().find(|wanted| folded(wanted.name()) == folded(name)))
            {
                Some(wanted) => Field::clone(wanted),
                None if options.ignores_extra_columns => continue,
                None => {
                    let wanted: Vec<_> = fields.iter().map(|field| field.name().as_str()).collect();
                    return Err(format!("its column {} ('{name}') is none of {}: to leave it out, use the option (extra_columns 'ignore')", place + 1, wanted.join(", ")).into());
                }
            },
        };
        if columns.iter().any(|column| is_same_column(&column.field, &field, table.is_some())) {
            return Err(format!("it has two columns named {}", field.name()).into());
        }
        columns.push(Column { place, field, spelling: None });
    }
    Ok(columns)
}
