//! An expression as DataFusion evaluates it. One of a single column is evaluated once for each value, if
//! those are few.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use datafusion::arrow::array::{ArrayRef, NullArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::{Result, internal_err};
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::utils::collect_columns;
use merged_index_columns::arrays::{Lane, Lanes, is_bytes, mapped};
use merged_index_columns::with_lanes;

use super::prefixes::{by_start, letters_used};
use crate::integers::{Bounds, Integers};
use crate::rows::Rows;
use crate::vector::{Form, Vector};
use crate::{Expression, external};

#[derive(Debug)]
pub(super) struct Plain {
    expression: Expression,
    schema: Schema,
    /// Whether equal values give equal results, so that it may be evaluated on entries.
    is_repeatable: bool,
    inputs: OnceLock<Inputs>,
    constant: OnceLock<Option<ArrayRef>>,
    /// How many rows of one column of small integers it has been given.
    rows_seen: AtomicUsize,
    table: Mutex<Option<Table>>,
}

/// The results for all the integers within some bounds. `None` if one of them fails.
type Table = (Bounds, Option<Vector>);

/// A table is made only for so few values, and once it has been given this many rows for each.
const TABLE: (u64, u64) = (1 << 16, 4);

#[derive(Debug)]
struct Inputs {
    columns: Vec<usize>,
    /// The other columns are of no type, so that they need not be made.
    schema: SchemaRef,
    /// If only so many of their first letters count.
    letters: Option<u32>,
}

impl Plain {
    pub fn new(expression: &Expression, schema: &Schema, is_repeatable: bool) -> Self {
        Self {
            expression: expression.clone(),
            schema: schema.clone(),
            is_repeatable,
            inputs: OnceLock::new(),
            constant: OnceLock::new(),
            rows_seen: 0.into(),
            table: Mutex::default(),
        }
    }

    fn inputs(&self) -> &Inputs {
        self.inputs.get_or_init(|| {
            let mut columns: Vec<_> = collect_columns(&self.expression).iter().map(|column| column.index()).collect();
            columns.sort_unstable();
            columns.dedup();
            let field = |(place, field): (usize, &FieldRef)| match columns.contains(&place) {
                true => field.as_ref().clone().with_nullable(true),
                false => Field::new(field.name(), DataType::Null, true),
            };
            let fields: Vec<_> = self.schema.fields().iter().enumerate().map(field).collect();
            Inputs { columns, schema: Arc::new(Schema::new(fields)), letters: letters_used(&self.expression) }
        })
    }

    pub fn only_input(&self) -> Option<usize> {
        if let [column] = self.inputs().columns[..] { Some(column) } else { None }
    }

    pub fn evaluate(&self, rows: &Rows, kind: &DataType) -> Result<Vector> {
        let is_coded = self.is_repeatable && !kind.is_nested();
        if is_coded && is_bytes(kind) && self.expression.is::<Literal>() {
            let entries =
                self.constant.get_or_init(|| self.on_arrays(1, |_| internal_err!("a constant has no column")).ok());
            if let Some(entries) = entries {
                return Ok(Vector::new(kind, Form::Coded(vec![0i8; rows.len()].into(), entries.clone())));
            }
        }
        let input = self.only_input().filter(|_| is_coded);
        if let Some(results) = input.and_then(|column| self.by_table(&rows.columns[column])) {
            return Ok(results);
        }
        if let Some(column) = input
            && let Form::Coded(codes, entries) = rows.columns[column].form()
            && entries.len() < codes.len()
            // An entry that no row has may fail.
            && let Ok(results) = self.on_arrays(entries.len(), |_| Ok(entries.clone()))
        {
            return Ok(Vector::new(results.data_type(), Form::Coded(codes.clone(), results.clone())));
        }
        if let Some((column, letters)) = input.zip(self.inputs().letters)
            && let Form::Plain(strings) = rows.columns[column].form()
            && let Some((codes, entries)) = by_start(strings, letters)
            && let Ok(results) = self.on_arrays(entries.len(), |_| Ok(entries.clone()))
        {
            return Ok(Vector::new(results.data_type(), Form::Coded(codes, results.clone())));
        }
        self.on_arrays(rows.len(), |column| rows.columns[column].to_array()).map(Vector::from)
    }

    /// For a column of few values, such as dates.
    fn by_table(&self, column: &Vector) -> Option<Vector> {
        let Form::Integers(values @ Integers { nulls: None, .. }) = column.form() else { return None };
        let (own, seen) = (values.lanes.bounds(), self.rows_seen.fetch_add(column.len(), Ordering::Relaxed));
        let mut table = self.table.lock().ok()?;
        let known = table.as_ref().map_or(own, |(bounds, _)| *bounds);
        let bounds = (known.0.min(own.0), known.1.max(own.1));
        if table.is_none() || bounds != known {
            let span = bounds.1.abs_diff(bounds.0);
            (span < TABLE.0 && (span + 64) * TABLE.1 <= seen as u64).then_some(())?;
            let all = |_| {
                Lanes::from((bounds.0..=bounds.1).collect::<Vec<_>>()).to_array(column.kind(), None).map_err(external)
            };
            *table = Some((bounds, self.on_arrays(span as usize + 1, all).ok().map(Vector::from)));
            self.rows_seen.store(0, Ordering::Relaxed);
        }
        let results = table.as_ref()?.1.clone()?;
        drop(table);
        let rows = with_lanes!(&values.lanes, own => mapped(own, |value| (value.get() - bounds.0) as u32));
        Some(results.pick(&rows.into()))
    }

    fn on_arrays(&self, count: usize, array_of: impl Fn(usize) -> Result<ArrayRef>) -> Result<ArrayRef> {
        let Inputs { columns, schema, .. } = self.inputs();
        let mut arrays = vec![Arc::new(NullArray::new(count)) as ArrayRef; schema.fields().len()];
        for &column in columns.iter().filter(|&&column| column < schema.fields().len()) {
            arrays[column] = array_of(column)?;
        }
        let options = RecordBatchOptions::new().with_row_count(Some(count)).with_match_field_names(false);
        let batch = RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?;
        self.expression.evaluate(&batch)?.into_array(count)
    }
}
