//! Places and ranges in an index's order: by key, then member, then row identity.

use std::ops::Range;

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::value::{NULL, skip_values};
use crate::error::Result;

/// Sorts after whatever can follow a whole value: another value, or a member number.
const AFTER: u8 = 0xFF;

/// A place between two entries of an index.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub key: Vec<u8>,
    /// The member number and row identity, for a place among the rows of one key.
    pub within_key: Vec<u8>,
}

impl Position {
    /// Before every key that starts with the encoded values `prefix`.
    pub fn before(prefix: &[u8]) -> Self {
        Self { key: prefix.to_vec(), within_key: Vec::new() }
    }

    /// After every key that starts with the encoded values `prefix`.
    pub fn after(prefix: &[u8]) -> Self {
        Self { key: [prefix, &[AFTER]].concat(), within_key: Vec::new() }
    }

    /// The place just before an entry, from its bytes.
    pub fn parse(key_types: &[DataType], mut bytes: &[u8]) -> Result<Self> {
        Ok(Self { key: skip_values(key_types, &mut bytes)?.to_vec(), within_key: bytes.to_vec() })
    }

    /// The place just after the entry that `self` is just before.
    pub fn next(mut self) -> Self {
        self.within_key.push(0);
        self
    }

    /// Whether rows of one key may lie on both sides.
    pub fn splits_key(&self) -> bool {
        !self.within_key.is_empty()
    }

    /// The values of `types` that rows on both sides may start with.
    fn prefix_around(&self, types: &[DataType]) -> Option<&[u8]> {
        let mut rest = &self.key[..];
        let prefix = skip_values(types, &mut rest).ok()?;
        (self.splits_key() || !matches!(rest, [] | [AFTER])).then_some(prefix)
    }

    /// Whether rows that share their first key columns, of `types`, may lie on both sides.
    pub fn splits_group(&self, types: &[DataType]) -> bool {
        self.prefix_around(types).is_some()
    }

    /// The value in a bound on one key column, and whether the bound is after it. `None` at either end.
    pub fn value(&self, data_type: &DataType) -> Option<(&[u8], bool)> {
        let mut rest = &self.key[..];
        Some((skip_values(std::slice::from_ref(data_type), &mut rest).ok()?, !rest.is_empty()))
    }

    pub fn to_bytes(&self, prefix: &[u8]) -> Vec<u8> {
        [prefix, &self.key, &self.within_key].concat()
    }
}

/// The ranges that ascending encoded keys cut `whole` into.
pub fn ranges_between(whole: KeyRange, splits: &[Vec<u8>]) -> Vec<KeyRange> {
    let inner = splits.iter().map(|split| Position::before(split));
    let bounds: Vec<_> = [whole.start].into_iter().chain(inner).chain([whole.end]).collect();
    bounds.windows(2).map(|bounds| KeyRange { start: bounds[0].clone(), end: bounds[1].clone() }).collect()
}

/// The entries from `start` up to `end`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyRange {
    pub start: Position,
    pub end: Position,
}

impl KeyRange {
    pub fn all() -> Self {
        Self::prefix(&[])
    }

    /// Every key that starts with the encoded values `prefix`.
    pub fn prefix(prefix: &[u8]) -> Self {
        Self { start: Position::before(prefix), end: Position::after(prefix) }
    }

    /// In one key column, every value but NULL.
    pub fn not_null() -> Self {
        Self { start: Position::default(), end: Self::null().start }
    }

    /// In one key column, NULL alone.
    pub fn null() -> Self {
        Self::prefix(&[NULL])
    }

    /// The encoding of `columns` NULLs, which no other values of that many columns come after.
    pub fn null_key(columns: usize) -> Vec<u8> {
        vec![NULL; columns]
    }

    /// The encoded values, one of each of `types`, that every key in the range starts with.
    pub fn shared_prefix(&self, types: &[DataType]) -> Option<&[u8]> {
        let prefix = skip_values(types, &mut &self.start.key[..]).ok()?;
        Self::prefix(prefix).contains(self).then_some(prefix)
    }

    /// The same, if the range is all the keys that start with them.
    pub fn as_prefix(&self, types: &[DataType]) -> Option<&[u8]> {
        self.shared_prefix(types).filter(|prefix| *self == Self::prefix(prefix))
    }

    /// The same range of the later columns, among the keys that start with `prefix`.
    pub fn under(&self, prefix: &[u8]) -> Self {
        let under = |position: &Position| Position::before(&[prefix, &position.key].concat());
        Self { start: under(&self.start), end: under(&self.end) }
    }

    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    pub fn contains(&self, other: &Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.start < other.end && other.start < self.end
    }

    /// The places of those of `items` that overlap it. Their extents ascend.
    pub fn overlapping<T>(&self, items: &[T], extent: impl Fn(&T) -> &Self) -> Range<usize> {
        let first = items.partition_point(|item| extent(item).end <= self.start);
        first..first + items[first..].partition_point(|item| extent(item).start < self.end)
    }

    pub fn intersect(&self, other: &Self) -> Self {
        Self { start: (&self.start).max(&other.start).clone(), end: (&self.end).min(&other.end).clone() }
    }
}

/// A set of entries, as ranges that are sorted, disjoint and not empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyRanges(Vec<KeyRange>);

impl KeyRanges {
    pub fn all() -> Self {
        KeyRange::all().into()
    }

    /// Covers the keys whose leading columns each lie in their own set of `domains`.
    pub fn product(domains: &[KeyRanges], key_types: &[DataType]) -> Self {
        const MAX_COMBINATIONS: usize = 1 << 16;
        if domains.iter().any(|domain| domain.0.is_empty()) {
            return Self(Vec::new());
        }
        let mut ranges = Self::all();
        for (column, domain) in domains.iter().enumerate() {
            if column > 0 && ranges.0.len() * domain.0.len() > MAX_COMBINATIONS {
                break;
            }
            let narrow = |range: &KeyRange| match range.as_prefix(&key_types[..column]) {
                None => vec![range.clone()],
                Some(prefix) => domain.0.iter().map(|inner| inner.under(prefix)).collect(),
            };
            ranges = ranges.0.iter().flat_map(narrow).collect();
        }
        ranges
    }

    /// With all the rows that share their first key columns, of `types`, with one of its rows.
    pub fn widened(&self, types: &[DataType]) -> Self {
        let widen = |KeyRange { start, end }: &KeyRange| KeyRange {
            start: start.prefix_around(types).map_or_else(|| start.clone(), Position::before),
            end: end.prefix_around(types).map_or_else(|| end.clone(), Position::after),
        };
        self.0.iter().map(widen).collect()
    }

    pub fn is_all(&self) -> bool {
        *self == Self::all()
    }

    pub fn as_slice(&self) -> &[KeyRange] {
        &self.0
    }

    pub fn into_vec(self) -> Vec<KeyRange> {
        self.0
    }

    pub fn overlaps(&self, range: &KeyRange) -> bool {
        !range.overlapping(&self.0, |own| own).is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.0.iter().chain(&other.0).cloned().collect()
    }

    pub fn intersect(&self, other: &Self) -> Self {
        let overlaps = self.0.iter().flat_map(|range| {
            let first = other.0.partition_point(|candidate| candidate.end <= range.start);
            let candidates = other.0[first..].iter().take_while(|candidate| candidate.start < range.end);
            candidates.map(|candidate| candidate.intersect(range))
        });
        overlaps.collect()
    }
}

impl From<KeyRange> for KeyRanges {
    fn from(range: KeyRange) -> Self {
        std::iter::once(range).collect()
    }
}

impl FromIterator<KeyRange> for KeyRanges {
    fn from_iter<I: IntoIterator<Item = KeyRange>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches && next.end > kept.end {
                kept.end = std::mem::take(&mut next.end);
            }
            touches
        });
        Self(ranges)
    }
}
