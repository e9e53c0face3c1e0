//! Builds a member's columns from single rows, each from wherever its newest version is.

use arrow::array::ArrayRef;

use super::SelectedMember;
use crate::cache::Cached;
use crate::catalog::{ColumnId, Index};
use crate::error::{Error, Result};
use crate::key::{ColumnDecoder, NULL, skip_values};

pub(super) struct Collector<'a> {
    index: &'a Index,
    selected: &'a SelectedMember,
    columns: Vec<ColumnDecoder<'a>>,
    /// The columns of a delta's entry, ascending. Worked out on first use.
    stored: Option<Vec<ColumnId>>,
    pub rows: usize,
}

impl<'a> Collector<'a> {
    pub fn new(index: &'a Index, selected: &'a SelectedMember) -> Self {
        let columns = selected.columns.iter().map(|&column| ColumnDecoder::new(selected.table.data_type(column)));
        Self { index, selected, columns: columns.collect(), stored: None, rows: 0 }
    }

    /// `values` are a block's. Here and below, `key` starts with the row's encoded key.
    pub fn push_stored(&mut self, key: &[u8], values: &[Option<Cached>], row: usize) -> Result<()> {
        for (place, values) in values.iter().enumerate() {
            match values {
                Some(Cached::Array(array)) => self.columns[place].copy(array, row)?,
                Some(Cached::Packed(strings)) => self.columns[place].put_bytes(|out| strings.append(row, out)),
                None => self.push_absent(place, key)?,
            }
        }
        self.rows += 1;
        Ok(())
    }

    pub fn push_entry(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let SelectedMember { member, table, columns, .. } = self.selected;
        let stored = self.stored.take().unwrap_or_else(|| self.index.stored_columns(*member, table));
        let mut rest = value.get(1..).ok_or_else(|| Error::malformed("delta row"))?;
        let mut values = Vec::with_capacity(stored.len());
        // An entry written before a column was added ends before it.
        while let Some(&column) = stored.get(values.len()).filter(|_| !rest.is_empty()) {
            values.push(skip_values(std::slice::from_ref(table.data_type(column)), &mut rest)?);
        }
        for (place, column) in columns.iter().enumerate() {
            match stored.iter().position(|stored| stored == column).and_then(|found| values.get(found)) {
                Some(value) => self.columns[place].read(&mut &value[..])?,
                None => self.push_absent(place, key)?,
            }
        }
        self.stored = Some(stored);
        self.rows += 1;
        Ok(())
    }

    fn push_absent(&mut self, place: usize, mut key: &[u8]) -> Result<()> {
        let (table, column) = (&self.selected.table, self.selected.columns[place]);
        let mut value = match self.index.key_copy_of(self.selected.member, table, column) {
            Some(before) => skip_values(&self.index.key_types[..before], &mut key).map(|_| key)?,
            None => table.backfills.get(&column).map_or(&[NULL][..], Vec::as_slice),
        };
        self.columns[place].read(&mut value)
    }

    pub fn finish(self) -> Result<Vec<ArrayRef>> {
        self.columns.into_iter().map(ColumnDecoder::finish).collect()
    }
}
