//! What one partition of a running read works with.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::{is_volatile, snapshot_physical_expr};
use merged_index_storage::{KeyRange, KeyRanges, Position, Scan, SelectedMember, Window};

use crate::expressions::Expression;
use crate::external;
use crate::index_read::IndexRead;
use crate::key_filter::KeyFilter;
use crate::metrics::ReadMetrics;
use crate::placed::{Placed, Sides};
use crate::side::Hint;
use crate::tree::Node;

/// Seeking one key costs about as much as testing this many rows for a join's keys.
const SEEK_COST: usize = 16_384;
/// So few keys are sought in a table of any size.
const FREE_SEEKS: usize = 8;

/// What operators above will drop themselves.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filters {
    /// DataFusion's, over the output.
    pub dynamic: Vec<Expression>,
    /// Each with a side, and the place of a column that it keeps.
    pub of_keys: Vec<(usize, usize, Arc<KeyFilter>)>,
}

pub(crate) struct Pass {
    pub read: Arc<IndexRead>,
    pub ranges: KeyRanges,
    pub descending: bool,
    pub batch_size: usize,
    /// For each side.
    pub hints: Vec<Vec<Hint>>,
    pub selected: Vec<SelectedMember>,
    domains: Vec<Vec<KeyRanges>>,
    /// The sides whose rows were found by the key of a lower level, each with where they are.
    pub level_ranges: Vec<(usize, KeyRanges)>,
    pub doubts: Vec<(usize, Doubt)>,
    pub memory: MemoryReservation,
    metrics: ReadMetrics,
}

impl Pass {
    /// `filters` are taken as they stand now.
    pub(crate) fn new(
        read: Arc<IndexRead>,
        part: KeyRange,
        filters: &Filters,
        batch_size: usize,
        memory: MemoryReservation,
        metrics: ReadMetrics,
    ) -> Result<Self> {
        let mut hints = vec![Vec::new(); read.sides.len()];
        for filter in &filters.dynamic {
            let filter = snapshot_physical_expr(filter.clone())?;
            for (side, filter) in split_conjunction(&filter).into_iter().filter_map(|part| onto_side(&read, part)) {
                hints[side].push(read.sides[side].hint(filter)?);
            }
        }
        for (side, column, filter) in &filters.of_keys {
            hints[*side].extend(filter.keys().map(|keys| Hint::of_keys(*column, keys)));
        }
        let mut ranges = read.ranges.intersect(&part.into());
        let mut domains: Vec<_> = read.sides.iter().map(|side| side.domains.clone()).collect();
        if hints.iter().any(|hints| !hints.is_empty()) {
            let rows: u64 = read.sides.iter().map(|side| read.snapshot.row_count(&side.table)).sum();
            let most_seeks = FREE_SEEKS.max(rows as usize / SEEK_COST);
            domains =
                read.sides.iter().zip(&hints).map(|(side, hints)| side.domains_under(hints, most_seeks)).collect();
            ranges = ranges.intersect(&read.ranges_for(&domains));
        }
        let selected = read.sides.iter().zip(&hints).map(|(side, hints)| side.selected(hints)).collect();
        let (level_ranges, doubts) = (Vec::new(), Vec::new());
        Ok(Self {
            read,
            ranges,
            descending: false,
            batch_size,
            hints,
            selected,
            domains,
            level_ranges,
            doubts,
            memory,
            metrics,
        })
    }

    pub(super) async fn look_up_levels(&self) -> Result<Vec<(usize, KeyRanges)>> {
        let (read, mut found) = (&self.read, Vec::new());
        for (side, domains) in self.domains.iter().enumerate() {
            for (level, domains) in read.sides[side].narrowed_levels(domains).collect::<Vec<_>>() {
                found.push((side, read.snapshot.ranges_at(&read.index, level, domains).await.map_err(external)?));
            }
        }
        Ok(found)
    }

    /// What those lookups leave of `ranges`, for one node.
    pub fn narrowed_to_levels(&self, node: &Node, ranges: KeyRanges) -> KeyRanges {
        if self.level_ranges.is_empty() {
            return ranges;
        }
        let of_side = |side: usize| {
            let own = self.level_ranges.iter().filter(|(of, _)| *of == side);
            own.fold(ranges.clone(), |ranges, (_, found)| ranges.intersect(found))
        };
        node.ranges(&of_side, &|ranges, join| ranges.widened(&self.read.index.key_types[..join.prefix]))
    }

    pub async fn next_window(&self, scan: &mut Scan) -> Result<Option<Window>> {
        let window = scan.next().await;
        self.metrics.record(scan.take_metrics());
        window.map_err(external)
    }
}

/// A filter of the output as a filter of one side, if it can be one.
fn onto_side(read: &IndexRead, filter: &Expression) -> Option<(usize, Expression)> {
    let kept = |column: &Column| {
        let (side, output) = read.root.origin(column.index())?;
        Some((side, read.sides[side].kept_output(output)?.0))
    };
    let sides = collect_columns(filter).iter().map(|column| Some(kept(column)?.0)).collect::<Option<Vec<_>>>()?;
    let side = *sides.first()?;
    if is_volatile(filter) || !read.root.can_drop_rows_of(side) || sides.iter().any(|&other| other != side) {
        return None;
    }
    let moved = filter.clone().transform_up(|node| {
        Ok(match node.downcast_ref::<Column>().and_then(kept) {
            Some((_, output)) => Transformed::yes(output.clone()),
            None => Transformed::no(node),
        })
    });
    Some((side, moved.ok()?.data))
}

/// Which rows may be in the list.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Doubt {
    Nulls,
    All,
}

pub(crate) enum Piece {
    Rows(Placed),
    /// In an ascending read, all the rows of the keys before this place have come.
    Passed(Position),
}

/// Which of a node's rows are asked for.
#[derive(Clone)]
pub(crate) struct Scope {
    /// They cut none of its groups.
    pub(super) ranges: KeyRanges,
    /// Those whose places are needed.
    pub(super) wanted: Sides,
    pub(super) foci: Vec<Focus>,
}

/// Says that rows are of use only if their row of `side` is in `ranges`, which cut no group of `prefix` columns.
#[derive(Clone)]
pub(super) struct Focus {
    pub side: usize,
    pub prefix: usize,
    pub ranges: KeyRanges,
}

impl Scope {
    pub fn of(ranges: KeyRanges) -> Self {
        Self { ranges, wanted: 0, foci: Vec::new() }
    }
}
