//! One pass over an index, for a scan of one side or a join of several.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::context::ExecutionProps;
use merged_index_storage::{Index, KeyRange, KeyRanges, Placement, Snapshot, ranges_between};

use crate::sample::Sample;
use crate::side::Side;
use crate::table_read::TableRead;
use crate::tree::Node;

#[derive(Clone, Debug)]
pub struct IndexRead {
    pub(crate) snapshot: Snapshot,
    pub(crate) index: Arc<Index>,
    pub(crate) sides: Vec<Side>,
    pub(crate) root: Node,
    pub(crate) schema: SchemaRef,
    /// No row outside these matters.
    pub(crate) ranges: KeyRanges,
    /// About what share of the index is left by the filters on lower levels' keys, which are looked up as it runs.
    pub(crate) level_share: f64,
    /// For each side, the share of its rows in those that pass its filters.
    pub(crate) selectivity: Vec<f64>,
    /// For each side, if it has been sampled.
    pub(crate) samples: Vec<Option<Arc<Sample>>>,
}

impl IndexRead {
    /// The cheapest way to answer `request` from one of the table's indexes.
    pub fn of_table(
        snapshot: &Snapshot,
        request: &TableRead,
        schema: Option<SchemaRef>,
        props: &ExecutionProps,
    ) -> Result<Self> {
        let catalog = snapshot.catalog();
        let plan = |placement| Self::of_placement(snapshot, placement, request, schema.clone(), props);
        let home = catalog.home(&request.table);
        let others = catalog
            .placements(&request.table)
            .filter(|placement| (placement.index.id, placement.member) != (home.index.id, home.member));
        let mut best = plan(home.clone())?;
        for placement in others.filter(|_| !request.filters.is_empty()) {
            let other = plan(placement)?;
            if other.seeks() && other.cost() < best.cost() {
                best = other;
            }
        }
        Ok(best)
    }

    pub fn of_placement(
        snapshot: &Snapshot,
        placement: Placement,
        request: &TableRead,
        schema: Option<SchemaRef>,
        props: &ExecutionProps,
    ) -> Result<Self> {
        let side = Side::new(snapshot.catalog(), placement, request, props)?;
        let schema = schema.unwrap_or_else(|| side.schema.clone());
        Ok(Self::new(snapshot, vec![side], Node::Side(0), schema))
    }

    pub(crate) fn new(snapshot: &Snapshot, sides: Vec<Side>, root: Node, schema: SchemaRef) -> Self {
        let (index, snapshot, ranges) = (sides[0].placement.index.clone(), snapshot.clone(), KeyRanges::all());
        let (samples, selectivity) = (vec![None; sides.len()], Vec::new());
        let mut read = Self { snapshot, index, sides, root, schema, ranges, level_share: 1.0, selectivity, samples };
        read.ranges = read.ranges_for(&read.sides.iter().map(|side| side.domains.clone()).collect::<Vec<_>>());
        read.with_guesses()
    }

    /// Narrows the read to whole keys in `ranges`.
    pub fn within(mut self, ranges: &KeyRanges) -> Self {
        self.ranges = self.ranges.intersect(ranges);
        self
    }

    /// Where the first side is read.
    pub fn placement(&self) -> &Placement {
        &self.sides[0].placement
    }

    /// At most `parts` ranges of about equal weight, which together cover the read and cut no group.
    pub fn split(&self, parts: usize) -> Vec<KeyRange> {
        ranges_between(KeyRange::all(), &self.snapshot.split_keys(&self.index, &self.ranges, self.prefix(), parts))
    }

    /// How many leading key columns the rows are grouped by. Seeks and partitions never cut a group.
    pub(crate) fn prefix(&self) -> usize {
        self.root.as_join().map_or(self.index.key_types.len(), |join| join.prefix)
    }

    /// What the first level's key leaves of the index, given the values that each side's columns can have.
    pub(crate) fn ranges_for(&self, sides: &[Vec<KeyRanges>]) -> KeyRanges {
        let domain = |column: usize| self.root.ranges(&|side| sides[side][column].clone(), &|ranges, _| ranges);
        let domains: Vec<_> = (0..self.prefix().min(self.index.level(0).end)).map(domain).collect();
        KeyRanges::product(&domains, &self.index.key_types)
    }

    pub(crate) fn is_narrow(&self) -> bool {
        self.sides[0].is_narrow
    }

    pub fn fetches(&self) -> bool {
        self.sides.iter().any(|side| !side.fetched.is_empty())
    }

    pub fn seeks(&self) -> bool {
        !self.ranges.is_all() || self.level_share < 1.0
    }
}
