//! Finds the rows of a table that have any of some values in a key, by the best index that there is.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, LargeBinaryArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::filter;
use arrow::datatypes::DataType;
use merged_index_columns::Result;
use merged_index_columns::arrays::cast_or_fail;
use merged_index_columns::key::{KeyRange, KeyRanges, Position, encode_keys, narrowed};

use super::{Scan, Snapshot};
use crate::block::Selection;
use crate::catalog::{ColumnId, Constraint, Index, Placement, Table, Unique, are_same_columns};
use crate::rows::Rows;
use crate::sort::Keyed;

/// One scan serves several prefixes if it passes fewer entries than this for each.
const ENTRIES_PER_SEEK: f64 = 1000.0;

/// How the rows of a table give their values in one key.
#[derive(Clone)]
pub(crate) struct KeyOf {
    pub table: Arc<Table>,
    /// Empty if the key is computed.
    pub columns: Vec<ColumnId>,
    /// Those in which the columns are compared.
    pub types: Vec<DataType>,
    unique: Unique,
}

impl KeyOf {
    pub fn columns(table: &Arc<Table>, columns: &[ColumnId], types: Vec<DataType>) -> Self {
        Self { table: table.clone(), columns: columns.to_vec(), types, unique: Unique::default() }
    }

    pub fn unique(table: &Arc<Table>, constraint: &Constraint, unique: &Unique) -> Self {
        let columns = if unique.expressions.is_empty() { &constraint.columns[..] } else { &[] };
        Self { unique: unique.clone(), ..Self::columns(table, columns, table.data_types(columns)) }
    }

    pub fn has_sql(&self) -> bool {
        !self.unique.expressions.is_empty() || self.unique.condition.is_some()
    }

    /// The columns that `values` reads.
    pub fn inputs(&self) -> Vec<ColumnId> {
        if self.has_sql() { self.table.user_columns() } else { self.columns.clone() }
    }

    pub fn names(&self) -> String {
        if self.columns.is_empty() {
            self.unique.expressions.join(", ")
        } else {
            self.table.column_names(&self.columns)
        }
    }

    pub fn column_values(&self, rows: &Rows) -> Result<Vec<ArrayRef>> {
        let columns = rows.columns(&self.table, &self.columns);
        columns.iter().zip(&self.types).map(|(values, to)| cast_or_fail(values, to)).collect()
    }

    /// Each row's values, and whether it has a key at all.
    pub fn values(&self, rows: &Rows, snapshot: &Snapshot) -> Result<(Vec<ArrayRef>, BooleanBuffer)> {
        let evaluate =
            |sql: &str, to| snapshot.evaluate(sql, to, &self.table, &rows.columns(&self.table, &self.inputs()));
        let mut values = self.column_values(rows)?;
        for sql in &self.unique.expressions {
            values.push(evaluate(sql, None)?);
        }
        let mut has_key = if self.unique.nulls_are_equal { BooleanBuffer::new_set(rows.len()) } else { whole(&values) };
        if let Some(condition) = &self.unique.condition {
            let counts = evaluate(condition, Some(&DataType::Boolean))?;
            has_key = &(&has_key & counts.as_boolean().values()) & &whole(&[counts]);
        }
        Ok((values, has_key))
    }
}

/// Which rows have no NULL.
pub(crate) fn whole(values: &[ArrayRef]) -> BooleanBuffer {
    let nulls = values.iter().fold(None, |nulls, own| NullBuffer::union(nulls.as_ref(), own.logical_nulls().as_ref()));
    nulls.map_or_else(|| BooleanBuffer::new_set(values[0].len()), NullBuffer::into_inner)
}

impl Keyed {
    /// The rows `kept` of `columns`, by the first `key_columns`.
    pub fn of_key(mut columns: Vec<ArrayRef>, key_columns: usize, kept: BooleanBuffer) -> Result<Self> {
        if kept.count_set_bits() < kept.len() {
            let kept = BooleanArray::from(kept);
            columns = columns.iter().map(|values| filter(values, &kept)).collect::<Result<_, _>>()?;
        }
        Ok(Self { keys: encode_keys(&columns[..key_columns])?, columns })
    }
}

pub(crate) struct TableRows {
    scan: Scan,
    columns: Vec<ColumnId>,
}

impl TableRows {
    pub async fn next(&mut self) -> Result<Option<Rows>> {
        let window = self.scan.next().await?;
        Ok(window.map(|mut window| Rows::new(self.columns.clone(), window.chunk.members.swap_remove(0).columns)))
    }
}

pub(crate) struct Matches<'a> {
    snapshot: &'a Snapshot,
    key: &'a KeyOf,
    wanted: Vec<ColumnId>,
    places: HashMap<&'a [u8], u32, foldhash::fast::RandomState>,
    /// The answer, if lookups have given it.
    found: Option<(UInt32Array, Rows)>,
    candidates: Option<TableRows>,
}

impl Matches<'_> {
    /// Some rows, never none, each with the place of its key among those sought.
    pub async fn next(&mut self) -> Result<Option<(UInt32Array, Rows)>> {
        let (key, snapshot) = (self.key, self.snapshot);
        while let Some(candidates) = &mut self.candidates
            && let Some(rows) = candidates.next().await?
        {
            let rows = snapshot.completed(&key.table, rows, &key.inputs()).await?;
            let (values, has_key) = key.values(&rows, snapshot)?;
            let keys = encode_keys(&values)?;
            let matched =
                has_key.set_indices().filter_map(|row| Some((*self.places.get(keys.value(row))?, row as u32)));
            let (places, picks): (Vec<_>, Vec<_>) = matched.unzip();
            if !places.is_empty() {
                let rows = snapshot.completed(&key.table, rows.take(&picks.into())?, &self.wanted).await?;
                return Ok(Some((places.into(), rows)));
            }
        }
        Ok(self.found.take().filter(|(places, _)| !places.is_empty()))
    }
}

impl Snapshot {
    /// `columns` is not empty.
    pub(crate) fn all_rows(&self, table: &Arc<Table>, columns: Vec<ColumnId>) -> TableRows {
        self.rows_in(&self.catalog().home(table), table, columns, KeyRanges::all())
    }

    fn rows_in(
        &self,
        placement: &Placement,
        table: &Arc<Table>,
        columns: Vec<ColumnId>,
        ranges: KeyRanges,
    ) -> TableRows {
        TableRows {
            scan: self.scan(Arc::new(Selection::of_member(placement, table, columns.clone())), ranges, false),
            columns,
        }
    }

    /// `sought` starts with the key's values, and has no key twice.
    pub(crate) async fn matching<'a>(
        &'a self,
        key: &'a KeyOf,
        sought: &'a Keyed,
        wanted: &[ColumnId],
    ) -> Result<Matches<'a>> {
        let (table, wanted) = (&key.table, wanted.to_vec());
        let mut matches =
            Matches { snapshot: self, key, wanted, places: HashMap::default(), found: None, candidates: None };
        if sought.len() == 0 || self.row_count(table) == 0 {
            return Ok(matches);
        }
        let is_sparse = (sought.len() as u64) < self.row_count(table).max(1000) / 8;
        if is_sparse && !key.has_sql() && are_same_columns(&key.columns, &table.primary_key) {
            let keys = in_own_types(key, &sought.columns, &table.primary_key)?;
            let found = self.find_by_primary_key(table, &keys, &matches.wanted).await?;
            matches.found = Some((found.probes, Rows::new(matches.wanted.clone(), found.columns)));
            return Ok(matches);
        }
        let mut needed = [key.inputs(), matches.wanted.clone()].concat();
        let holds_all = |placement: &Placement| needed.iter().all(|&column| placement.member().holds(table, column));
        let known = |placement: &Placement| {
            let own = &placement.member().key;
            let known = own.iter().take_while(|column| key.columns.contains(column)).count();
            if placement.member().level == 0 || known == own.len() { known } else { 0 }
        };
        let placement =
            self.catalog().placements(table).max_by_key(|placement| (known(placement), holds_all(placement)));
        let placement = placement.unwrap_or_else(|| self.catalog().home(table));
        let ranges = match &placement.member().key[..known(&placement)] {
            [] => KeyRanges::all(),
            leading => self.ranges_of(&placement, in_own_types(key, &sought.columns, leading)?).await?,
        };
        if !holds_all(&placement) {
            needed.retain(|&column| placement.member().holds(table, column));
            needed.extend(self.catalog().address_columns(table));
        }
        needed.sort_unstable();
        needed.dedup();
        matches.places = sought.keys.iter().flatten().zip(0..).collect();
        matches.candidates = Some(self.rows_in(&placement, table, needed, ranges));
        Ok(matches)
    }

    /// `values` are of the first columns of the member's key.
    async fn ranges_of(&self, placement: &Placement, values: Vec<ArrayRef>) -> Result<KeyRanges> {
        let (index, level) = (&placement.index, placement.member().level);
        let mut prefix = if level == 0 { Vec::new() } else { self.ancestry(index, level, values.clone()).await? };
        for (values, to) in values.iter().zip(&index.key_types[index.level(level)]) {
            prefix.push(cast_or_fail(values, to)?);
        }
        Ok(self.ranges_under(index, &encode_keys(&prefix)?))
    }

    /// Ranges that cover the keys under `prefixes`, of which there is at least one.
    pub(crate) fn ranges_under(&self, index: &Index, prefixes: &LargeBinaryArray) -> KeyRanges {
        const FEW: usize = 16;
        let all = || prefixes.iter().flatten();
        let (least, greatest) = (all().min().unwrap_or_default(), all().max().unwrap_or_default());
        let span = KeyRange { start: Position::before(least), end: Position::after(greatest) };
        let entries = || self.share_in(index, &span.clone().into()) * self.summary(index).run_entries as f64;
        if prefixes.len() > FEW && entries() < ENTRIES_PER_SEEK * prefixes.len() as f64 {
            return span.into();
        }
        all().map(KeyRange::prefix).collect()
    }

    /// `rows` have their address columns if they lack any of `columns`.
    async fn completed(&self, table: &Arc<Table>, rows: Rows, columns: &[ColumnId]) -> Result<Rows> {
        let missing: Vec<_> = columns.iter().copied().filter(|&column| rows.get(column).is_none()).collect();
        if missing.is_empty() {
            return Ok(rows);
        }
        let fetched = self.fetch(table, rows.columns(table, &self.catalog().address_columns(table)), &missing).await?;
        Ok(missing.into_iter().zip(fetched).fold(rows, |rows, (column, values)| rows.with(column, values)))
    }
}

/// Some of the key's `columns`. A value that its column cannot hold becomes NULL, which is in no primary key.
fn in_own_types(key: &KeyOf, values: &[ArrayRef], columns: &[ColumnId]) -> Result<Vec<ArrayRef>> {
    let places = columns.iter().filter_map(|column| key.columns.iter().position(|own| own == column));
    places.map(|place| narrowed(&values[place], key.table.data_type(key.columns[place]))).collect()
}
