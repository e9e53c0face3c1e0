//! The order of a read's output, and its division into key ranges.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::{Result, ScalarValue, SplitPoint};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, Partitioning, PhysicalSortExpr, RangePartitioning,
};
use merged_index_storage::{ColumnId, KeyRange, Position, decode_key, ranges_between};

use crate::index_read::{IndexRead, Source};
use crate::join::Kind;
use crate::side::{Expression, stored_values};

const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };

impl IndexRead {
    /// The output's copies of a side's column. A float is left out: its two zeros are one key.
    fn outputs_of(&self, side: usize, column: ColumnId) -> Vec<Expression> {
        let is_copy = |source: &Source| match *source {
            Source::Side { side: of, output } => of == side && self.sides[side].output_order(output) == Some(column),
            Source::Mark => false,
        };
        let copies = self
            .output
            .iter()
            .enumerate()
            .filter(|(_, source)| is_copy(source) && !self.sides[side].table.data_type(column).is_floating());
        copies.map(|(position, _)| Arc::new(Column::new(self.schema.field(position).name(), position)) as _).collect()
    }

    /// For each column that the output is sorted by, the output columns that hold it.
    fn sort_columns(&self) -> Vec<Vec<Expression>> {
        let key = |side: usize| &self.sides[side].place.member().key;
        let mut columns = key(0).clone();
        match self.kind() {
            Some(Kind::Full) => columns.clear(),
            Some(Kind::Inner | Kind::Left) => columns.truncate(self.prefix()),
            _ => columns.extend(self.sides[0].place.member().identity(&self.sides[0].table)),
        }
        let copies = |(place, &column): (usize, &ColumnId)| {
            let mut copies = self.outputs_of(0, column);
            if self.kind() == Some(Kind::Inner) {
                copies.extend(self.outputs_of(1, key(1)[place]));
            }
            copies
        };
        columns.iter().enumerate().map(copies).collect()
    }

    /// How many leading key columns have one value throughout.
    fn constant_columns(&self) -> usize {
        let ranges = self.ranges.as_slice();
        let (Some(first), Some(last)) = (ranges.first(), ranges.last()) else { return 0 };
        let whole = KeyRange { start: first.start.clone(), end: last.end.clone() };
        let is_constant = |&columns: &usize| {
            !self.index.key_types[columns - 1].is_floating()
                && whole.shared_prefix(&self.index.key_types[..columns]).is_some()
        };
        if self.kind() == Some(Kind::Full) { 0 } else { (1..=self.prefix()).take_while(is_constant).count() }
    }

    pub(super) fn equivalences(&self, descending: bool) -> Result<EquivalenceProperties> {
        let mut properties = EquivalenceProperties::new(self.schema.clone());
        let columns = self.sort_columns();
        let has_same_type =
            |a: &Expression, b: &Expression| a.data_type(&self.schema).ok() == b.data_type(&self.schema).ok();
        for pair in columns.iter().flat_map(|copies| copies.windows(2)).filter(|pair| has_same_type(&pair[0], &pair[1]))
        {
            properties.add_equal_conditions(pair[0].clone(), pair[1].clone())?;
        }
        let options = if descending { !ASCENDING } else { ASCENDING };
        // Constants are declared as further orders: DataFusion can drop a sort for a constant, and
        // then lose sight of it.
        for (skipped, pick) in (0..=self.constant_columns())
            .flat_map(|skipped| [(skipped, <[Expression]>::first as fn(_) -> _), (skipped, <[Expression]>::last)])
        {
            properties.add_ordering(
                columns[skipped..]
                    .iter()
                    .map_while(|copies| pick(copies))
                    .map(|column| PhysicalSortExpr::new(column.clone(), options)),
            );
        }
        Ok(properties)
    }

    /// `Hash` must never be declared: a hash join above would pair the wrong partitions.
    pub(super) fn partitions(&self, target: usize) -> (Vec<KeyRange>, Partitioning) {
        let split = |columns| self.snapshot.split_keys(&self.index, &self.ranges, columns, target);
        let finest = split(self.prefix());
        let columns = self.sort_columns();
        // The ranges are declared on the key's columns from the last constant one that the output lacks.
        let constant =
            columns[..self.constant_columns()].iter().rposition(Vec::is_empty).map_or(0, |absent| absent + 1);
        let declared = columns.iter().take(self.prefix()).skip(constant).map_while(|copies| copies.first());
        let ordering = LexOrdering::new(declared.map(|column| PhysicalSortExpr::new(column.clone(), ASCENDING)));
        let width = constant + ordering.as_ref().map_or(0, |ordering| ordering.len());
        let mut splits = if width == self.prefix() || ordering.is_none() { finest.clone() } else { split(width) };
        let Some(ordering) = ordering.filter(|_| splits.len() >= finest.len()) else {
            let mut parts = ranges_between(KeyRange::all(), &finest);
            // With fewer, DataFusion would deal the batches out again, to no gain.
            parts.resize(target, KeyRange { start: Position::default(), end: Position::default() });
            return (parts, Partitioning::UnknownPartitioning(target));
        };

        // DataFusion repartitions an input with too few parts. The greatest key makes one more.
        let leading =
            self.ranges.as_slice().first().and_then(|range| range.shared_prefix(&self.index.key_types[..constant]));
        let greatest = [leading.unwrap_or_default(), &KeyRange::null_key(width - constant)].concat();
        if splits.len() + 1 < target && splits.last() != Some(&greatest) {
            splits.push(greatest);
        }
        // A split may not fit a member's own type, which can be narrower than the key's.
        let point = |split: &Vec<u8>| {
            let values = decode_key(&self.index.key_types[..width], split).ok()?;
            let typed = values[constant..].iter().zip(&ordering).map(|(value, sort)| {
                ScalarValue::try_from_array(&stored_values(value, &sort.expr.data_type(&self.schema).ok()?)?, 0).ok()
            });
            typed.collect::<Option<_>>().map(SplitPoint::new)
        };
        let points = splits.iter().map(point).collect::<Option<_>>();
        let ranges = points.and_then(|points| RangePartitioning::try_new(ordering, points).ok());
        (
            ranges_between(KeyRange::all(), &splits),
            ranges.map_or(Partitioning::UnknownPartitioning(splits.len() + 1), Partitioning::Range),
        )
    }
}
