//! One column of a batch. It stays narrow, and rows picked from it are copied only when their values are needed.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, new_null_array};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::{nullif, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use merged_index_columns::arrays::{Lanes, codes_of, used_bytes, with_null_entry};
use merged_index_columns::with_lanes;

use crate::external;
use crate::integers::{Integers, gathered};
use crate::masks::bits_of_codes;

/// Each is under 2^31.
pub type RowNumbers = ScalarBuffer<u32>;

#[derive(Clone, Debug)]
pub struct Vector(Arc<State>);

#[derive(Debug)]
enum State {
    Whole {
        kind: DataType,
        form: Form,
        array: OnceLock<ArrayRef>,
    },
    /// Of a whole one.
    Picked {
        of: Vector,
        rows: RowNumbers,
        copy: OnceLock<Vector>,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum Form {
    Plain(ArrayRef),
    Integers(Integers),
    /// Each row's number among the entries, which may repeat, and be NULL.
    Coded(Lanes, ArrayRef),
}

impl From<ArrayRef> for Vector {
    fn from(array: ArrayRef) -> Self {
        let kind = array.data_type().clone();
        let needs_no_copy = kind.primitive_width().is_some_and(|width| width <= 8) && !kind.is_unsigned_integer();
        let form = match needs_no_copy.then(|| Lanes::of(&array)).flatten() {
            Some(lanes) => Form::Integers(Integers::new(lanes, array.nulls().cloned())),
            None => Form::Plain(array.clone()),
        };
        Self(Arc::new(State::Whole { kind, form, array: array.into() }))
    }
}

impl Vector {
    pub(crate) fn new(kind: &DataType, form: Form) -> Self {
        Self(Arc::new(State::Whole { kind: kind.clone(), form, array: OnceLock::new() }))
    }

    /// A column of the type `kind` as a scan gives it, narrow or not.
    pub fn stored(array: ArrayRef, kind: &DataType) -> Self {
        if array.data_type() == kind {
            return array.into();
        }
        let coded = codes_of(&array).map(|(codes, entries)| Form::Coded(codes, entries.clone()));
        let integers = || Lanes::of(&array).map(|lanes| Form::Integers(Integers::new(lanes, array.nulls().cloned())));
        Self::new(kind, coded.or_else(integers).unwrap_or(Form::Plain(array)))
    }

    pub fn kind(&self) -> &DataType {
        match &*self.0 {
            State::Whole { kind, .. } => kind,
            State::Picked { of, .. } => of.kind(),
        }
    }

    pub fn len(&self) -> usize {
        match &*self.0 {
            State::Picked { rows, .. } => rows.len(),
            State::Whole { form: Form::Plain(array), .. } => array.len(),
            State::Whole { form: Form::Integers(Integers { lanes, .. }) | Form::Coded(lanes, _), .. } => lanes.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The vector that has its values, and which of that one's rows it is, if not all.
    pub(crate) fn source(&self) -> (&Self, Option<&RowNumbers>) {
        match &*self.0 {
            State::Whole { .. } => (self, None),
            State::Picked { of, rows, .. } => (of, Some(rows)),
        }
    }

    /// The same rows, holding on to no others but a dictionary's entries.
    pub(crate) fn whole(&self) -> &Self {
        let State::Picked { of, rows, copy } = &*self.0 else { return self };
        copy.get_or_init(|| {
            let form = match of.form() {
                Form::Plain(array) => Form::Coded(Lanes::I32(rows.inner().clone().into()), array.clone()),
                Form::Integers(integers) => Form::Integers(integers.at(rows)),
                Form::Coded(codes, entries) => {
                    Form::Coded(with_lanes!(codes, codes => gathered(codes, rows).into()), entries.clone())
                }
            };
            Self::new(of.kind(), form)
        })
    }

    pub(crate) fn form(&self) -> &Form {
        match &*self.0 {
            State::Whole { form, .. } => form,
            State::Picked { .. } => self.whole().form(),
        }
    }

    /// `rows` are numbers in its [source](Self::source).
    pub(crate) fn with_source_rows(&self, rows: RowNumbers) -> Self {
        Self(Arc::new(State::Picked { of: self.source().0.clone(), rows, copy: OnceLock::new() }))
    }

    pub fn pick(&self, rows: &RowNumbers) -> Self {
        self.with_source_rows(self.source().1.map_or_else(|| rows.clone(), |own| gathered(own, rows).into()))
    }

    /// The picked rows, but NULL in `nulls`. There `rows` have zero.
    pub fn pick_padded(&self, rows: &RowNumbers, nulls: &NullBuffer) -> Result<Self> {
        if self.is_empty() {
            return Ok(new_null_array(self.kind(), rows.len()).into());
        }
        let form = match self.pick(rows).form() {
            Form::Integers(own) => {
                Form::Integers(Integers { nulls: NullBuffer::union(own.nulls.as_ref(), Some(nulls)), ..own.clone() })
            }
            Form::Coded(codes, entries) if entries.len() * 4 <= rows.len() && !entries.data_type().is_nested() => {
                let (codes, entries) = with_null_entry(codes, entries, nulls).map_err(external)?;
                Form::Coded(codes, entries)
            }
            // Arrow takes by indices with NULLs far slower. Of these types, taking a row for each NULL copies little.
            Form::Coded(codes, entries) if self.kind().is_primitive() || *self.kind() == DataType::Utf8View => {
                Form::Plain(nullif(&decoded(codes, entries, None)?, &BooleanArray::new(!nulls.inner(), None))?)
            }
            Form::Coded(codes, entries) => Form::Plain(decoded(codes, entries, Some(nulls.clone()))?),
            Form::Plain(_) => unreachable!("picked rows are codes"),
        };
        Ok(Self::new(self.kind(), form))
    }

    pub fn slice(&self, start: usize, count: usize) -> Self {
        let form = match &*self.0 {
            State::Picked { rows, .. } => return self.with_source_rows(rows.slice(start, count)),
            State::Whole { form: Form::Plain(array), .. } => Form::Plain(array.slice(start, count)),
            State::Whole { form: Form::Integers(integers), .. } => Form::Integers(integers.slice(start, count)),
            State::Whole { form: Form::Coded(codes, entries), .. } => {
                Form::Coded(codes.slice(start, count), entries.clone())
            }
        };
        Self::new(self.kind(), form)
    }

    /// In its own type.
    pub fn to_array(&self) -> Result<ArrayRef> {
        let State::Whole { kind, form, array } = &*self.0 else { return self.whole().to_array() };
        if let Some(array) = array.get() {
            return Ok(array.clone());
        }
        let made = match form {
            Form::Plain(array) => array.clone(),
            Form::Integers(Integers { lanes, nulls, .. }) => lanes.to_array(kind, nulls.clone()).map_err(external)?,
            Form::Coded(codes, entries) => decoded(codes, entries, None)?,
        };
        Ok(array.get_or_init(|| made).clone())
    }

    /// `None` unless its type holds integers, and all these fit 64 bits.
    pub fn integers(&self) -> Option<Integers> {
        if let Form::Integers(integers) = self.form() {
            return Some(integers.clone());
        }
        let array = merged_index_columns::arrays::holds_integers(self.kind()).then(|| self.to_array().ok())??;
        Some(Integers::new(Lanes::of(&array)?, array.nulls().cloned()))
    }

    /// `None` if no row is NULL.
    pub fn nulls(&self) -> Option<NullBuffer> {
        let nulls = match self.source().0.form() {
            Form::Integers(integers) => integers.nulls.clone(),
            Form::Plain(array) | Form::Coded(_, array) => array.logical_nulls(),
        };
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0)?;
        let own = match self.form() {
            Form::Plain(_) => nulls,
            Form::Integers(integers) => integers.nulls.clone()?,
            Form::Coded(codes, entries) if entries.len() <= codes.len() => bits_of_codes(nulls.inner(), codes).into(),
            Form::Coded(codes, _) => crate::masks::bits_at(nulls.inner(), &numbers(codes)).into(),
        };
        Some(own).filter(|nulls| nulls.null_count() > 0)
    }

    /// About the bytes that its array takes, leaving out the strings that views share.
    pub fn array_bytes(&self) -> usize {
        let width = self.kind().primitive_width();
        match (self.source().0.form(), self.kind()) {
            (_, DataType::Utf8View | DataType::BinaryView) => 16 * self.len(),
            (Form::Plain(array) | Form::Coded(_, array), _) if width.is_none() => {
                used_bytes(array).div_ceil(array.len().max(1)).saturating_mul(self.len())
            }
            _ => width.unwrap_or_default() * self.len(),
        }
    }

    pub(crate) fn used_bytes(&self) -> usize {
        match self.form() {
            Form::Plain(array) => used_bytes(array),
            Form::Integers(integers) => integers.lanes.bytes().len(),
            Form::Coded(codes, entries) => codes.bytes().len() + used_bytes(entries),
        }
    }

    /// The bytes that it keeps alive.
    pub fn memory_size(&self) -> usize {
        match &*self.0 {
            State::Picked { of, rows, .. } => of.memory_size() + 4 * rows.len(),
            State::Whole { form: Form::Plain(array), .. } => array.get_array_memory_size(),
            State::Whole { form: Form::Integers(integers), .. } => integers.lanes.bytes().capacity(),
            State::Whole { form: Form::Coded(codes, entries), .. } => {
                codes.bytes().capacity() + entries.get_array_memory_size()
            }
        }
    }
}

pub(crate) fn numbers(codes: &Lanes) -> RowNumbers {
    codes.to_buffer::<i32>().into_inner().into()
}

fn decoded(codes: &Lanes, entries: &ArrayRef, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    Ok(take(entries, &UInt32Array::new(numbers(codes), nulls), None)?)
}
