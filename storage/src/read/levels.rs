//! Turns bounds on the key of any level into ranges of the index.
//!
//! The rows of a lower level are not in the order of its key, so each value is looked up.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;
use merged_index_columns::Result;
use merged_index_columns::arrays::cast_or_fail;
use merged_index_columns::key::{
    KeyRange, KeyRanges, Position, decode_key, decode_keys, encode_key, encode_keys, narrowed,
};

use super::Snapshot;
use crate::block::Selection;
use crate::catalog::{Index, Member, Table};

/// Seeking one parent takes about as long as scanning this many, with their children.
const SEEK_COST: u64 = 512;
const SEEKS: std::ops::Range<u64> = 256..65536;

/// How to find the parents that have some values of a level's key.
enum Search<'a> {
    Everywhere,
    /// The values are few, and known.
    Keys(Vec<Vec<u8>>),
    /// Their primary key holds their own key, at the level above.
    Above(usize, Vec<KeyRanges>),
    /// In these ranges of their table's primary index.
    Primary(&'a Arc<Table>, KeyRanges),
}

impl Snapshot {
    /// Ranges that cover the rows whose columns at `level` each lie in their own set of `domains`.
    pub async fn ranges_at(&self, index: &Arc<Index>, level: usize, domains: &[KeyRanges]) -> Result<KeyRanges> {
        let columns = index.level(level);
        let own = KeyRanges::product(domains, &index.key_types[columns.clone()]);
        if level == 0 {
            return Ok(own);
        }
        let nulls = KeyRange::null_key(columns.start);
        let mut ranges: Vec<_> = own.as_slice().iter().map(|range| range.under(&nulls)).collect();
        match self.search(index, level, domains, &own) {
            Search::Everywhere => return Ok(KeyRanges::all()),
            Search::Keys(keys) => {
                let keys = decode_keys(&index.key_types[columns], keys.iter().map(Vec::as_slice))?;
                return Ok(self.places_of(index, level, keys).await?.into_iter().collect());
            }
            Search::Above(above, domains) => {
                ranges.extend(Box::pin(self.ranges_at(index, above, &domains)).await?.into_vec())
            }
            Search::Primary(table, wanted) => {
                let selection = Selection::of_member(&self.catalog().primary(table), table, table.primary_key.clone());
                let mut scan = self.scan(Arc::new(selection), wanted, false);
                while let Some(mut window) = scan.next().await? {
                    let rows = window.chunk.members.swap_remove(0);
                    if (ranges.len() + rows.row_count()) as u64 > self.most_seeks(table) {
                        return Ok(KeyRanges::all());
                    }
                    let keys = rows.columns.iter().zip(&index.key_types[columns.clone()]);
                    let keys = keys.map(|(values, to)| cast_or_fail(values, to)).collect::<Result<_>>()?;
                    ranges.extend(self.places_of(index, level, keys).await?);
                }
            }
        }
        Ok(ranges.into_iter().collect())
    }

    /// About what share of the index those ranges would be.
    pub fn share_at(&self, index: &Index, level: usize, domains: &[KeyRanges]) -> f64 {
        let own = KeyRanges::product(domains, &index.key_types[index.level(level)]);
        if level == 0 {
            return self.share_in(index, &own);
        }
        let parents = self.row_count(self.parent_of(index, level).1).max(1) as f64;
        match self.search(index, level, domains, &own) {
            Search::Everywhere => 1.0,
            Search::Keys(keys) => (keys.len() as f64 / parents).min(0.5),
            Search::Above(above, domains) => self.share_at(index, above, &domains),
            Search::Primary(table, wanted) => {
                let share = self.share_in(&self.catalog().primary(table).index, &wanted);
                // A range is never taken to be under half a block, however few its keys.
                let most = self.most_seeks(table) as f64 + self.environment.options.block_rows as f64;
                if share * parents > most { 1.0 } else { share }
            }
        }
    }

    fn search(&self, index: &Index, level: usize, domains: &[KeyRanges], own: &KeyRanges) -> Search<'_> {
        let ((parent, table), types) = (self.parent_of(index, level), &index.key_types[index.level(level)]);
        if domains.iter().all(KeyRanges::is_all) {
            return Search::Everywhere;
        }
        let keys = own.as_slice().iter().map(|range| range.as_prefix(types).map(<[u8]>::to_vec));
        if let Some(keys) = keys.collect::<Option<Vec<_>>>().filter(|keys| keys.len() as u64 <= self.most_seeks(table))
        {
            return Search::Keys(keys);
        }
        let domains_as = |columns: &[usize], wanted: &[DataType]| -> Vec<_> {
            let places = columns.iter().filter_map(|column| table.primary_key.iter().position(|own| own == column));
            let domain = |(place, to): (usize, _)| retyped(&domains[place], &types[place], to);
            places.zip(wanted).map(|column| domain(column).unwrap_or_else(KeyRanges::all)).collect()
        };
        if parent.is_placed_by_primary_key(table) {
            return Search::Above(parent.level, domains_as(&parent.key, &index.key_types[index.level(parent.level)]));
        }
        let stored = table.data_types(&table.primary_key);
        let wanted = KeyRanges::product(&domains_as(&table.primary_key, &stored), &stored);
        if wanted.is_all() { Search::Everywhere } else { Search::Primary(table, wanted) }
    }

    async fn places_of(&self, index: &Arc<Index>, level: usize, keys: Vec<ArrayRef>) -> Result<Vec<KeyRange>> {
        let prefixes = encode_keys(&[self.ancestry(index, level, keys.clone()).await?, keys].concat())?;
        Ok(prefixes.iter().flatten().map(KeyRange::prefix).collect())
    }

    /// The prefix of the index's key under which the rows with the encoded `key` at `level` are.
    pub async fn prefix_at(&self, index: &Arc<Index>, level: usize, key: &[u8]) -> Result<Vec<u8>> {
        let values = decode_key(&index.key_types[index.level(level)], key)?;
        Ok([&encode_key(&self.ancestry(index, level, values).await?, 0)?, key].concat())
    }

    fn parent_of<'a>(&self, index: &'a Index, level: usize) -> (&'a Member, &Arc<Table>) {
        let parent = &index.members[index.parent_of(level)];
        (parent, self.catalog().table_of(parent))
    }

    fn most_seeks(&self, parents: &Table) -> u64 {
        (self.row_count(parents) / SEEK_COST).clamp(SEEKS.start, SEEKS.end)
    }
}

/// The same values of one column, in another type. `None` if that cannot hold a bound.
fn retyped(domain: &KeyRanges, from: &DataType, to: &DataType) -> Option<KeyRanges> {
    if from == to {
        return Some(domain.clone());
    }
    let bound = |position: &Position| {
        let Some((value, is_after)) = position.value(from) else { return Some(position.clone()) };
        let value = decode_key(std::slice::from_ref(from), value).ok()?.pop()?;
        let other = narrowed(&value, to).ok().filter(|other| other.null_count() == value.null_count())?;
        encode_key(&[other], 0).ok().map(|key| if is_after { Position::after(&key) } else { Position::before(&key) })
    };
    domain
        .as_slice()
        .iter()
        .map(|range| Some(KeyRange { start: bound(&range.start)?, end: bound(&range.end)? }))
        .collect()
}
