//! Finds the rows of one table that have given values in some columns.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array};
use datafusion::arrow::compute::concat;
use merged_index_storage::{
    Catalog, ColumnId, Found, MemberRows, Placement, SelectedMember, Selection, Snapshot, Table, cast_or_fail,
    encode_keys,
};

use super::rows::{Stop, Tried, require};

/// With more rows than this at any step, a plan is about as fast.
pub(super) const MAX_ROWS: usize = 4096;

pub(super) struct Access {
    table: Arc<Table>,
    columns: Vec<ColumnId>,
    /// `None` for the primary key.
    prefix: Option<Prefix>,
}

struct Prefix {
    selection: Selection,
    level: usize,
    /// Whether the index lacks some of the columns, and gives the rows' addresses.
    fetches: bool,
}

/// Each index of `table` at each level, with those columns of its key that `is_known` allows a search by.
fn searches(
    catalog: &Catalog,
    table: &Table,
    is_known: &dyn Fn(ColumnId) -> bool,
) -> Vec<(Placement, usize, Vec<ColumnId>)> {
    let mut searches = Vec::new();
    for placement in catalog.placements(table) {
        for (level, key) in placement.member().levels(table) {
            let known: Vec<_> = key.iter().copied().take_while(|&column| is_known(column)).collect();
            if level == 0 || known.len() == key.len() {
                searches.push((placement.clone(), level, known));
            }
        }
        searches.push((placement, 0, Vec::new()));
    }
    searches
}

/// The known columns to find rows by. It is empty if there is no index for them.
pub(super) fn best_key(catalog: &Catalog, table: &Table, is_known: &dyn Fn(ColumnId) -> bool) -> Vec<ColumnId> {
    if !table.primary_key.is_empty() && table.primary_key.iter().all(|&column| is_known(column)) {
        return table.primary_key.clone();
    }
    let keys = searches(catalog, table, is_known).into_iter().map(|(.., key)| key);
    keys.max_by_key(|key| (table.has_key(key), key.len())).unwrap_or_default()
}

impl Access {
    /// `key` is from `best_key`.
    pub fn new(catalog: &Catalog, table: &Arc<Table>, key: &[ColumnId], columns: Vec<ColumnId>) -> Tried<Self> {
        if !key.is_empty() && key == table.primary_key {
            return Ok(Self { table: table.clone(), columns, prefix: None });
        }
        let fetches = |placement: &Placement| columns.iter().any(|&column| !placement.member().holds(table, column));
        let searches = searches(catalog, table, &|column| key.contains(&column)).into_iter().filter(|own| own.2 == key);
        let cheapest =
            searches.min_by_key(|(placement, level, _)| (fetches(placement), *level, placement.index.members.len()));
        let (placement, level, _) = cheapest.ok_or(Stop::Declined)?;
        let read = if fetches(&placement) { catalog.address_columns(table) } else { columns.clone() };
        let prefix =
            Prefix { selection: Selection::of_member(&placement, table, read), level, fetches: fetches(&placement) };
        Ok(Self { table: table.clone(), columns, prefix: Some(prefix) })
    }

    /// `keys` have `count` rows, in the types of the table's columns. One with a NULL finds nothing.
    pub async fn find(&self, snapshot: &Snapshot, keys: &[ArrayRef], count: usize) -> Tried<Found> {
        let Some(Prefix { selection, level, fetches }) = &self.prefix else {
            return Ok(snapshot.find_by_primary_key(&self.table, keys, &self.columns).await?);
        };
        let types = &selection.index.key_types[selection.index.level(*level)];
        let keys = keys.iter().zip(types).map(|(own, to)| cast_or_fail(own, to)).collect::<Result<Vec<_>, _>>()?;
        let prefixes = (!keys.is_empty()).then(|| encode_keys(&keys)).transpose()?;
        require(!keys.is_empty() || snapshot.row_count(&self.table) <= MAX_ROWS as u64)?;
        let (mut probes, mut parts) = (Vec::new(), Vec::new());
        for probe in (0..count).filter(|&probe| keys.iter().all(|values| values.is_valid(probe))) {
            let mut prefix = prefixes.as_ref().map_or(&[][..], |own| own.value(probe));
            let inherited;
            if *level > 0 {
                inherited = snapshot.prefix_at(&selection.index, *level, prefix).await?;
                prefix = &inherited;
            }
            let members = snapshot.few_rows_under(selection, prefix, MAX_ROWS - probes.len()).await?;
            let rows = members.and_then(|mut own| own.pop()).ok_or(Stop::Declined)?;
            probes.resize(probes.len() + rows.row_count(), probe as u32);
            require(probes.len() <= MAX_ROWS)?;
            parts.push(rows.columns);
        }
        let mut columns = match parts.len() {
            0 => self.table.data_types(&selection.members[0].columns).iter().map(new_empty_array).collect(),
            _ => concatenated(parts)?,
        };
        if *fetches {
            columns = Box::pin(snapshot.fetch(&self.table, columns, &self.columns)).await?;
        }
        Ok(Found { probes: UInt32Array::from(probes), columns })
    }
}

/// Two tables that share the first level of an index, so that one search finds a key's rows of both.
pub(super) struct Pair(Selection);

impl Pair {
    /// Each table comes with its key, whose columns are equal to the other's, in order.
    pub fn placements(catalog: &Catalog, tables: [(&Table, &[ColumnId]); 2]) -> Option<[Placement; 2]> {
        let [first, second] = tables.map(|(table, key)| {
            let fits =
                move |own: &Placement| own.member().level == 0 && own.member().key == key && own.member().holds_all();
            catalog.placements(table).filter(fits).collect::<Vec<_>>()
        });
        let partner =
            |own: &Placement| second.iter().find(|other| other.index.id == own.index.id && other.member != own.member);
        first.iter().find_map(|own| Some([own.clone(), partner(own)?.clone()]))
    }

    pub fn new(placements: &[Placement; 2], tables: [(&Arc<Table>, Vec<ColumnId>); 2]) -> Self {
        let members = placements
            .iter()
            .zip(tables)
            .map(|(placement, (table, columns))| SelectedMember::new(placement, table, columns));
        Self(Selection::new(&placements[0].index, members.collect()))
    }

    /// `key` is one row, with no NULL.
    pub async fn find(&self, snapshot: &Snapshot, key: &[ArrayRef]) -> Tried<[MemberRows; 2]> {
        let key = key.iter().zip(&self.0.index.key_types).map(|(own, to)| cast_or_fail(own, to));
        let prefix = encode_keys(&key.collect::<Result<Vec<_>, _>>()?)?;
        let members = snapshot.few_rows_under(&self.0, prefix.value(0), MAX_ROWS).await?;
        members.and_then(|own| own.try_into().ok()).ok_or(Stop::Declined)
    }
}

/// There is at least one part.
pub(super) fn concatenated(mut parts: Vec<Vec<ArrayRef>>) -> Tried<Vec<ArrayRef>> {
    if parts.len() == 1 {
        return Ok(parts.swap_remove(0));
    }
    let column = |place: usize| concat(&parts.iter().map(|own| &*own[place]).collect::<Vec<_>>());
    Ok((0..parts[0].len()).map(column).collect::<Result<_, _>>()?)
}
