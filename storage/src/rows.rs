//! Some columns of some rows of one table, on their way into its indexes or to find rows in them.

use arrow::array::{Array, ArrayRef, BooleanArray, LargeBinaryArray, UInt32Array, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::filter;
use arrow::datatypes::DataType;
use arrow::util::display::array_value_to_string;
use merged_index_columns::arrays::{cast_or_fail, take_all, used_bytes};
use merged_index_columns::key::{RowEncoder, encode_keys, normalize, with_one_nan};
use merged_index_columns::limits::{MAX_KEY_BYTES, MAX_ROW_BYTES};
use merged_index_columns::{ConstraintKind, Error, ErrorKind, Result};

use crate::catalog::{ColumnId, Placement, Table};

#[derive(Clone)]
pub(crate) struct Rows {
    ids: Vec<ColumnId>,
    /// Never empty.
    arrays: Vec<ArrayRef>,
    /// The key columns that they inherit in one index.
    pub ancestry: Vec<ArrayRef>,
}

impl Rows {
    pub fn new(ids: Vec<ColumnId>, arrays: Vec<ArrayRef>) -> Self {
        Self { ids, arrays, ancestry: Vec::new() }
    }

    pub fn with_ancestry(self, ancestry: Vec<ArrayRef>) -> Self {
        Self { ancestry, ..self }
    }

    /// A user's values for the columns `ids`, in those columns' types.
    pub fn cast(table: &Table, ids: Vec<ColumnId>, arrays: &[ArrayRef]) -> Result<Self> {
        if ids.len() != arrays.len() || arrays.iter().any(|array| array.len() != arrays[0].len()) {
            return Err(Error::invalid(format!(
                "table {} expects values for ({})",
                table.name,
                table.column_names(&ids)
            )));
        }
        let cast = |(&column, array): (&ColumnId, &ArrayRef)| {
            let array = cast_or_fail(array, table.data_type(column)).map_err(|cause| unfit(table, column, cause))?;
            Ok(with_one_nan(&array))
        };
        let arrays = ids.iter().zip(arrays).map(cast).collect::<Result<Vec<_>>>()?;
        Ok(Self::new(ids, arrays))
    }

    /// Checks them against NOT NULL, and the limit on their size.
    pub fn checked(self, table: &Table) -> Result<Self> {
        let arrays = &self.arrays;
        for (&column, array) in self.ids.iter().zip(arrays) {
            if array.logical_null_count() > 0 && !table.schema.field(column).is_nullable() {
                return Err(null_in(table, column));
            }
        }
        let bytes =
            |first: usize, rows: usize| arrays.iter().map(|array| used_bytes(&array.slice(first, rows))).sum::<usize>();
        let rows = arrays.first().map_or(0, |array| array.len());
        if bytes(0, rows) > MAX_ROW_BYTES
            && let Some(large) = (0..rows).map(|row| bytes(row, 1)).find(|&bytes| bytes > MAX_ROW_BYTES)
        {
            return Err(Error::invalid(format!(
                "a row of table {} takes {large} bytes, and the limit is {} MiB",
                table.name,
                MAX_ROW_BYTES >> 20
            )));
        }
        Ok(self)
    }

    pub fn into_arrays(self) -> Vec<ArrayRef> {
        self.arrays
    }

    pub fn take(&self, rows: &UInt32Array) -> Result<Self> {
        Ok(Self {
            ids: self.ids.clone(),
            arrays: take_all(&self.arrays, rows)?,
            ancestry: take_all(&self.ancestry, rows)?,
        })
    }

    pub fn len(&self) -> usize {
        self.arrays[0].len()
    }

    pub fn with(mut self, id: ColumnId, array: ArrayRef) -> Self {
        self.ids.push(id);
        self.arrays.push(array);
        self
    }

    pub fn get(&self, id: ColumnId) -> Option<&ArrayRef> {
        let in_place = self.ids.get(id) == Some(&id);
        let place = if in_place { Some(id) } else { self.ids.iter().position(|&held| held == id) };
        place.map(|place| &self.arrays[place])
    }

    /// The columns `ids`. One that these rows lack is all NULL, as in a tombstone.
    pub fn columns(&self, table: &Table, ids: &[ColumnId]) -> Vec<ArrayRef> {
        ids.iter()
            .map(|&id| self.get(id).cloned().unwrap_or_else(|| new_null_array(table.data_type(id), self.len())))
            .collect()
    }

    pub fn slice(&self, first: usize, rows: usize) -> Self {
        let slice = |arrays: &[ArrayRef]| arrays.iter().map(|array| array.slice(first, rows)).collect();
        Self { ids: self.ids.clone(), arrays: slice(&self.arrays), ancestry: slice(&self.ancestry) }
    }

    pub fn filter(&self, keep: &BooleanArray) -> Result<Self> {
        let kept = |arrays: &[ArrayRef]| arrays.iter().map(|array| filter(array, keep)).collect::<Result<_, _>>();
        Ok(Self { ids: self.ids.clone(), arrays: kept(&self.arrays)?, ancestry: kept(&self.ancestry)? })
    }

    /// The rows' keys in `place`. They must have what they inherit there.
    pub fn keys(&self, placement: &Placement, table: &Table) -> Result<Vec<ArrayRef>> {
        if self.ancestry.len() != placement.inherited_columns() {
            return Err(Error::new(ErrorKind::Internal, "rows were not placed under their parents"));
        }
        let (types, mut keys) = (&placement.index.key_types, self.ancestry.clone());
        let nulls = |types: &[DataType]| types.iter().map(|to| new_null_array(to, self.len())).collect::<Vec<_>>();
        for (place, column) in placement.index.key_columns(placement.member, table) {
            let Some(values) = self.get(column) else { continue };
            keys.extend(nulls(&types[keys.len()..place]));
            keys.push(normalize(&cast_or_fail(values, &types[place])?));
        }
        keys.extend(nulls(&types[keys.len()..]));
        Ok(keys)
    }

    /// Bytes that are equal for the rows that have one position in `placement`, found with no lookup.
    pub fn sort_keys(&self, placement: &Placement, table: &Table) -> Result<LargeBinaryArray> {
        if placement.inherited_columns() == 0 {
            self.positions(placement, table)
        } else {
            encode_keys(&self.columns(table, table.identity()))
        }
    }

    /// The bytes of each row's position in `placement`.
    pub fn positions(&self, placement: &Placement, table: &Table) -> Result<LargeBinaryArray> {
        let identity_columns = placement.member().identity(table);
        let keys = RowEncoder::exact(&self.keys(placement, table)?)?;
        let identity = RowEncoder::for_keys(&self.columns(table, &identity_columns))?;
        if let Some(positions) = RowEncoder::of_one_width(&keys, placement.member as u8, &identity, self.len()) {
            return Ok(positions);
        }
        let mut bytes = Vec::with_capacity(self.len() * 20);
        let mut offsets = Vec::with_capacity(self.len() + 1);
        offsets.push(0);
        for row in 0..self.len() {
            let start = bytes.len();
            keys.append(row, &mut bytes);
            bytes.push(placement.member as u8);
            identity.append(row, &mut bytes);
            if bytes.len() - start > MAX_KEY_BYTES {
                return Err(Error::invalid(format!(
                    "a key of table {} ({}) takes {} bytes, and the limit is {MAX_KEY_BYTES}",
                    table.name,
                    table.column_names(&[&placement.member().key[..], &identity_columns].concat()),
                    bytes.len() - start
                )));
            }
            offsets.push(bytes.len() as i64);
        }
        Ok(LargeBinaryArray::new(OffsetBuffer::new(offsets.into()), bytes.into(), None))
    }
}

pub(crate) fn unfit(table: &Table, column: ColumnId, cause: Error) -> Error {
    Error::invalid(format!("column {} of table {}: {cause}", table.column_name(column), table.name))
}

pub(crate) fn null_in(table: &Table, column: ColumnId) -> Error {
    let rule = if table.primary_key.contains(&column) { "PRIMARY KEY" } else { "NOT NULL" };
    let name = table.column_name(column);
    let message = format!("{rule} violation: column {name} of table {} cannot hold the value NULL", table.name);
    Error::violated(ConstraintKind::NotNull, &table.name, name, message)
}

/// `(a, b) = (1, x)`, for a message.
pub(crate) fn describe_values(table: &Table, ids: &[ColumnId], arrays: &[ArrayRef], row: usize) -> String {
    format!("({}) = ({})", table.column_names(ids), list_values(arrays, row))
}

pub(crate) fn list_values(arrays: &[ArrayRef], row: usize) -> String {
    let text = |array: &ArrayRef| match array.is_null(row) {
        true => "NULL".into(),
        false => array_value_to_string(array, row).unwrap_or_else(|_| "?".into()),
    };
    arrays.iter().map(text).collect::<Vec<_>>().join(", ")
}

pub(crate) fn differing_rows(
    old: &[ArrayRef],
    new: &[ArrayRef],
    encoder: fn(&[ArrayRef]) -> Result<RowEncoder>,
) -> Result<BooleanArray> {
    let (rows, old, new) = (old[0].len(), encoder(old)?, encoder(new)?);
    let (mut before, mut after) = (Vec::new(), Vec::new());
    let differs = (0..rows).map(|row| {
        before.clear();
        after.clear();
        old.append(row, &mut before);
        new.append(row, &mut after);
        before != after
    });
    Ok(BooleanArray::new(differs.collect(), None))
}
