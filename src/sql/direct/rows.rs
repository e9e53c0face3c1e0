//! The rows that a direct statement works on, and the expressions that it evaluates on them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::physical_expr::PhysicalExpr;
use merged_index_operators::external;
use merged_index_storage as storage;

/// Why a statement was not run to its end.
pub(super) enum Stop {
    /// It has changed nothing, and is left to a plan, which also reports any error in it.
    Declined,
    /// The plan would fail in the same way.
    Failed(DataFusionError),
}

pub(super) type Tried<T> = Result<T, Stop>;

impl Stop {
    pub fn failed(cause: storage::Error) -> Self {
        Self::Failed(external(cause))
    }
}

macro_rules! declines_on {
    ($($error:ty),*) => { $(impl From<$error> for Stop { fn from(_: $error) -> Self { Self::Declined } })* };
}
declines_on!(DataFusionError, ArrowError, storage::Error);

pub(super) fn require(condition: bool) -> Tried<()> {
    if condition { Ok(()) } else { Err(Stop::Declined) }
}

/// A statement numbers all its columns: those of its tables, its parameters and its aggregates.
pub(super) type ColumnNumber = usize;

#[derive(Clone)]
pub(super) struct Rows<'a> {
    /// By number. Each has one value for all the rows, or one for each.
    arguments: &'a [Option<ArrayRef>],
    columns: Vec<(ColumnNumber, ArrayRef)>,
    pub len: usize,
}

impl<'a> Rows<'a> {
    pub fn new(arguments: &'a [Option<ArrayRef>], len: usize) -> Self {
        Self { arguments, columns: Vec::new(), len }
    }

    /// With the same arguments.
    pub fn others(&self, len: usize) -> Self {
        Self::new(self.arguments, len)
    }

    pub fn with(mut self, numbers: impl IntoIterator<Item = ColumnNumber>, columns: Vec<ArrayRef>) -> Self {
        self.columns.extend(numbers.into_iter().zip(columns));
        self
    }

    pub fn column(&self, number: ColumnNumber) -> Tried<ArrayRef> {
        match &self.arguments[number] {
            Some(value) => self.for_each_row(value),
            None => self.columns.iter().find(|own| own.0 == number).map(|own| own.1.clone()).ok_or(Stop::Declined),
        }
    }

    fn for_each_row(&self, values: &ArrayRef) -> Tried<ArrayRef> {
        match values.len() == self.len {
            true => Ok(values.clone()),
            false => Ok(take(values, &UInt32Array::from(vec![0; self.len]), None)?),
        }
    }

    pub fn take(mut self, rows: &UInt32Array) -> Tried<Self> {
        let is_same =
            rows.len() == self.len && rows.null_count() == 0 && rows.values().iter().copied().eq(0..self.len as u32);
        if !is_same {
            for (_, values) in &mut self.columns {
                *values = take(values, rows, None)?;
            }
            self.len = rows.len();
        }
        Ok(self)
    }

    /// The places of the rows for which `condition` is true.
    pub fn passing(&self, condition: &Formula) -> Tried<UInt32Array> {
        let verdicts = condition.evaluate(self)?;
        let verdicts = verdicts.as_boolean_opt().ok_or(Stop::Declined)?;
        Ok((0..self.len)
            .filter(|&row| verdicts.is_valid(row) && verdicts.value(row))
            .map(|row| row as u32)
            .collect::<Vec<_>>()
            .into())
    }

    pub fn filter(self, conditions: &[Formula]) -> Tried<Self> {
        conditions.iter().try_fold(self, |rows, condition| {
            let passing = rows.passing(condition)?;
            rows.take(&passing)
        })
    }

    pub fn evaluate(&self, formulas: &[Formula]) -> Tried<Vec<ArrayRef>> {
        formulas.iter().map(|formula| formula.evaluate(self)).collect()
    }
}

#[derive(Clone)]
pub(super) struct Formula {
    pub data_type: DataType,
    pub work: Work,
}

#[derive(Clone)]
pub(super) enum Work {
    Column(ColumnNumber),
    Constant(ArrayRef),
    Computed { inputs: Vec<ColumnNumber>, schema: SchemaRef, value: Arc<dyn PhysicalExpr> },
}

impl Formula {
    pub fn evaluate(&self, rows: &Rows) -> Tried<ArrayRef> {
        match &self.work {
            Work::Column(number) => rows.column(*number),
            Work::Constant(value) => rows.for_each_row(value),
            Work::Computed { inputs, schema, value } => {
                let columns = inputs.iter().map(|&number| rows.column(number)).collect::<Tried<_>>()?;
                let options = RecordBatchOptions::new().with_row_count(Some(rows.len));
                let batch = RecordBatch::try_new_with_options(schema.clone(), columns, &options)?;
                Ok(value.evaluate(&batch)?.into_array(rows.len)?)
            }
        }
    }
}

/// Whether its values are equal just when their bytes are.
pub(super) fn is_plain_key(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_integer()
        || data_type.is_decimal()
        || data_type.is_string()
        || matches!(data_type, Boolean | Date32 | Timestamp(..) | Time32(_) | Time64(_) | Binary | BinaryView)
}
