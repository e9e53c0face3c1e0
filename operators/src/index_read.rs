//! One pass over an index, for a scan of one side or a join of two, with its estimated cost.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::context::ExecutionProps;
use merged_index_storage::{Index, KeyRange, KeyRanges, Placement, Selection, Snapshot, ranges_between};

use crate::external;
use crate::join::{Join, Kind};
use crate::side::{Hint, Side};
use crate::table_read::TableRead;

/// Finding one row by its key costs about as much as scanning this many.
pub const FETCH_COST: f64 = 100.0;
/// The share of rows that a filter is taken to pass, until a sample says otherwise.
const FILTER_GUESS: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct IndexRead {
    pub(crate) snapshot: Snapshot,
    pub(crate) index: Arc<Index>,
    /// In a join, the first is the side whose rows it keeps.
    pub(crate) sides: Vec<Side>,
    pub(crate) join: Option<Join>,
    pub(crate) output: Vec<Source>,
    pub(crate) schema: SchemaRef,
    /// No row outside these matters.
    pub(crate) ranges: KeyRanges,
    /// For each side, the share of its rows in `ranges` that pass its filters.
    pub(crate) selectivity: Vec<f64>,
}

/// Where a column of the output comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Side { side: usize, output: usize },
    Mark,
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
        let plan = |place| Self::of_place(snapshot, place, request, schema.clone(), props);
        let home = catalog.home(&request.table);
        let others = catalog
            .placements(&request.table)
            .filter(|place| (place.index.id, place.member) != (home.index.id, home.member));
        let mut best = plan(home.clone())?;
        for place in others.filter(|_| !request.filters.is_empty()) {
            let other = plan(place)?;
            if !other.ranges.is_all() && other.cost() < best.cost() {
                best = other;
            }
        }
        Ok(best)
    }

    pub fn of_place(
        snapshot: &Snapshot,
        place: Placement,
        request: &TableRead,
        schema: Option<SchemaRef>,
        props: &ExecutionProps,
    ) -> Result<Self> {
        let side = Side::new(snapshot.catalog(), place, request, props)?;
        let output = (0..request.columns.len()).map(|output| Source::Side { side: 0, output }).collect();
        let schema = schema.unwrap_or_else(|| side.schema.clone());
        Ok(Self::new(snapshot, vec![side], None, output, schema))
    }

    pub(crate) fn new(
        snapshot: &Snapshot,
        sides: Vec<Side>,
        join: Option<Join>,
        output: Vec<Source>,
        schema: SchemaRef,
    ) -> Self {
        let index = sides[0].place.index.clone();
        let mut read = Self {
            snapshot: snapshot.clone(),
            index,
            sides,
            join,
            output,
            schema,
            ranges: KeyRanges::all(),
            selectivity: Vec::new(),
        };
        read.ranges = read.ranges_for(&read.sides.iter().map(|side| side.domains.clone()).collect::<Vec<_>>());
        let guess = |side: &Side| {
            if side.has_filters() && (read.ranges.is_all() || !side.late_filters.is_empty()) {
                FILTER_GUESS
            } else {
                1.0
            }
        };
        read.selectivity = read.sides.iter().map(guess).collect();
        read
    }

    /// Narrows the read to whole keys in `ranges`.
    pub fn within(mut self, ranges: &KeyRanges) -> Self {
        self.ranges = self.ranges.intersect(ranges);
        self
    }

    /// Where the first side is read.
    pub fn place(&self) -> &Placement {
        &self.sides[0].place
    }

    /// At most `parts` ranges of about equal weight, which together cover the read and cut no group.
    pub fn split(&self, parts: usize) -> Vec<KeyRange> {
        ranges_between(KeyRange::all(), &self.snapshot.split_keys(&self.index, &self.ranges, self.prefix(), parts))
    }

    pub(crate) fn kind(&self) -> Option<Kind> {
        self.join.as_ref().map(|join| join.kind)
    }

    /// How many leading key columns the rows are grouped by. Seeks and partitions never cut a group.
    pub(crate) fn prefix(&self) -> usize {
        self.join.as_ref().map_or(self.index.key_types.len(), |join| join.prefix)
    }

    /// For each column of the prefix, the values that the output can have, given each side's.
    pub(crate) fn combine(&self, sides: &[Vec<KeyRanges>]) -> Vec<KeyRanges> {
        let combine = |column: usize| match self.kind() {
            Some(Kind::Inner | Kind::Semi) => sides[0][column].intersect(&sides[1][column]),
            Some(Kind::Full) => sides[0][column].union(&sides[1][column]),
            _ => sides[0][column].clone(),
        };
        (0..self.prefix()).map(combine).collect()
    }

    pub(crate) fn ranges_for(&self, sides: &[Vec<KeyRanges>]) -> KeyRanges {
        KeyRanges::product(&self.combine(sides), &self.index.key_types)
    }

    /// Whether dropping a row of `side` drops its rows of the output, and changes no others.
    pub(crate) fn can_drop_rows_of(&self, side: usize) -> bool {
        match self.kind() {
            Some(Kind::Inner) => true,
            Some(Kind::Full) => false,
            _ => side == 0,
        }
    }

    /// The rows of `side` that the read passes over.
    pub(crate) fn scanned_rows(&self, side: usize) -> f64 {
        self.snapshot.row_count(&self.sides[side].table) as f64 * self.snapshot.share_in(&self.index, &self.ranges)
    }

    /// In rows scanned.
    pub fn cost(&self) -> f64 {
        let cost = |(number, side): (usize, &Side)| {
            let has_other_filters = !side.early_filters.is_empty() && self.ranges.is_all();
            // A side whose rows count only with a partner is fetched only where the other has rows left.
            let partnered = self.kind().is_some_and(|kind| kind.needs_partner(number));
            let share = if has_other_filters { FILTER_GUESS } else { 1.0 }
                * if partnered { self.selectivity[1 - number] } else { 1.0 };
            self.scanned_rows(number) * if side.fetched.is_empty() { 1.0 } else { 1.0 + FETCH_COST * share }
        };
        self.sides.iter().enumerate().map(cost).sum()
    }

    pub fn fetches(&self) -> bool {
        self.sides.iter().any(|side| !side.fetched.is_empty())
    }

    pub fn seeks(&self) -> bool {
        !self.ranges.is_all()
    }

    fn passing_rows(&self, side: usize) -> f64 {
        self.scanned_rows(side) * self.selectivity[side]
    }

    /// The pairs of rows that share a join key.
    pub fn estimated_pairs(&self) -> f64 {
        let keys = self
            .sides
            .iter()
            .map(|side| self.snapshot.distinct_prefixes(&side.place, &side.table, self.prefix()))
            .fold(1.0, f64::max);
        self.passing_rows(0) * self.passing_rows(1)
            / (keys * self.snapshot.share_in(&self.index, &self.ranges)).max(1.0)
    }

    pub fn estimated_rows(&self) -> f64 {
        let rows = |side: usize| self.passing_rows(side);
        let Some(kind) = self.kind() else { return rows(0) };
        let partners = self.estimated_pairs() / rows(0).max(f64::EPSILON);
        match kind {
            Kind::Inner => rows(0) * partners,
            Kind::Left => rows(0) * partners.max(1.0),
            Kind::Full => (rows(0) * partners.max(1.0)).max(rows(1)),
            Kind::Semi => rows(0) * partners.min(1.0),
            Kind::Anti => rows(0) * (1.0 - partners).max(0.25),
            Kind::Mark => rows(0),
        }
    }

    /// Replaces the guesses at the filters' selectivity by a test of a few blocks.
    pub async fn sampled(mut self) -> Self {
        const MIN_ROWS: f64 = 4096.0;
        for side in 0..self.sides.len() {
            if self.sides[side].has_filters()
                && self.sides[side].fetched.is_empty()
                && self.scanned_rows(side) > MIN_ROWS
            {
                // An error here is for the query to report, if it gets to these rows.
                self.selectivity[side] = self.sample(&self.sides[side]).await.unwrap_or(self.selectivity[side]);
            }
        }
        self
    }

    async fn sample(&self, side: &Side) -> Result<f64> {
        const BLOCKS: usize = 3;
        let mut selected = side.selected(&[]);
        selected.filter = None;
        let selection = Arc::new(Selection { index: self.index.clone(), members: vec![selected], keys: false });
        let splits = self.snapshot.split_keys(&self.index, &self.ranges, self.index.key_types.len(), BLOCKS);
        let (mut seen, mut passed) = (1, 0.5);
        for part in ranges_between(KeyRange::all(), &splits) {
            let mut scan = self.snapshot.scan(selection.clone(), self.ranges.intersect(&part.into()), false);
            if let Some(mut window) = scan.next().await.map_err(external)? {
                let rows = window.chunk.members.swap_remove(0);
                seen += rows.row_count();
                passed += side.evaluate(&self.snapshot, rows, None, &mut [] as &mut [Hint]).await?.len() as f64;
            }
        }
        Ok(passed / seen as f64)
    }
}
