//! Builds a member's columns from single rows, each from wherever its newest version is.

use arrow::array::ArrayRef;
use merged_index_columns::key::{ColumnDecoder, NULL, skip_values};
use merged_index_columns::{Error, Result};

use crate::block::SelectedMember;
use crate::cache::Cached;
use crate::catalog::{ColumnId, Index};

pub(super) struct Collector<'a> {
    index: &'a Index,
    selected: &'a SelectedMember,
    columns: Vec<ColumnDecoder<'a>>,
    /// The columns of a delta's entry, ascending. Worked out on first use.
    stored: Option<Vec<ColumnId>>,
    pub rows: usize,
}

impl<'a> Collector<'a> {
    /// With room for `rows`.
    pub fn new(index: &'a Index, selected: &'a SelectedMember, rows: usize) -> Self {
        let mut columns: Vec<_> =
            selected.columns.iter().map(|&column| ColumnDecoder::new(selected.table.data_type(column))).collect();
        columns.iter_mut().for_each(|column| column.reserve(rows));
        Self { index, selected, columns, stored: None, rows: 0 }
    }

    /// A block's rows from `first` on, one for each of `keys`. Here and below, a key starts with the row's encoded key.
    pub fn push_stored<'k>(
        &mut self,
        keys: impl ExactSizeIterator<Item = &'k [u8]> + Clone,
        values: &[Option<Cached>],
        first: usize,
    ) -> Result<()> {
        let rows = first..first + keys.len();
        for (place, values) in values.iter().enumerate() {
            match values {
                Some(Cached::Array(array)) => self.columns[place].copy(array, rows.clone())?,
                Some(Cached::Packed(packed)) => self.columns[place].unpack(packed, rows.clone())?,
                None => self.push_absent(place, keys.clone())?,
            }
        }
        self.rows += rows.len();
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
                None => self.push_absent(place, [key].into_iter())?,
            }
        }
        self.stored = Some(stored);
        self.rows += 1;
        Ok(())
    }

    fn push_absent<'k>(&mut self, place: usize, mut keys: impl Iterator<Item = &'k [u8]>) -> Result<()> {
        let (table, column) = (&self.selected.table, self.selected.columns[place]);
        let key_place = self.index.key_copy_of(self.selected.member, table, column);
        keys.try_for_each(|mut key| {
            let mut value = match key_place {
                Some(before) => skip_values(&self.index.key_types[..before], &mut key).map(|_| key)?,
                None => table.backfills.get(&column).map_or(&[NULL][..], Vec::as_slice),
            };
            self.columns[place].read(&mut value)
        })
    }

    pub fn finish(self) -> Result<Vec<ArrayRef>> {
        self.columns.into_iter().map(ColumnDecoder::finish).collect()
    }
}
