//! The order of a read's output, and its division into key ranges.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue, SplitPoint};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, Partitioning, PhysicalSortExpr, RangePartitioning,
};
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use merged_index_storage::{ColumnId, KeyRange, Position, decode_key, ranges_between};

use crate::index_read::IndexRead;
use crate::side::{Expression, Side, stored_values};
use crate::tree::Kind;

const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };

/// What a read puts out: its rows, or groups of them.
pub(super) struct Output<'a> {
    pub read: &'a IndexRead,
    pub schema: &'a SchemaRef,
    /// For each column, the side and its column whose order it has.
    pub origins: Vec<Option<(usize, ColumnId)>>,
    /// No partition may part rows that share this many key columns.
    pub prefix: usize,
    pub is_grouped: bool,
}

impl IndexRead {
    pub(super) fn output(&self) -> Output<'_> {
        let origin = |column| {
            let (side, output) = self.root.origin(column)?;
            Some((side, self.sides[side].output_order(output)?))
        };
        let origins = (0..self.schema.fields().len()).map(origin).collect();
        Output { read: self, schema: &self.schema, origins, prefix: self.prefix(), is_grouped: false }
    }
}

impl Output<'_> {
    /// The copies of a side's column. A float is left out: its two zeros are one key.
    fn copies_of(&self, side: usize, column: ColumnId) -> Vec<Expression> {
        let is_float = self.read.sides[side].table.data_type(column).is_floating();
        let copies =
            (0..self.origins.len()).filter(|&position| self.origins[position] == Some((side, column)) && !is_float);
        copies.map(|position| Arc::new(Column::new(self.schema.field(position).name(), position)) as _).collect()
    }

    /// How many leading columns of the first level it is sorted by. Each join keeps the order of its first input's
    /// groups, save that a full one adds rows out of turn.
    fn sorted_columns(&self) -> usize {
        let is_shuffled = self.read.root.path_to(0).any(|(join, _)| join.kind == Kind::Full);
        if is_shuffled { 0 } else { self.prefix.min(self.read.index.level(0).end) }
    }

    /// For each column that it is sorted by, the columns that hold it.
    pub fn sort_columns(&self) -> Vec<Vec<Expression>> {
        let IndexRead { root, sides, .. } = self.read;
        let copies = |place: usize| {
            let holders = root.sides().filter(|&side| sides[side].placement.member().level == 0 && !root.may_pad(side));
            holders.flat_map(|side| self.copies_of(side, sides[side].placement.member().key[place])).collect()
        };
        let mut columns: Vec<_> = (0..self.sorted_columns()).map(copies).collect();
        let Side { placement, table, .. } = &sides[0];
        if !self.is_grouped
            && placement.member().level == 0
            && root.path_to(0).all(|(join, _)| !join.kind.outputs_pairs())
        {
            let key = placement.index.key_columns(placement.member, table).map(|(_, column)| column);
            let rest = key.chain(placement.member().identity(table)).skip(columns.len());
            columns.extend(rest.map(|column| self.copies_of(0, column)));
        }
        columns
    }

    /// How many leading key columns have one value throughout.
    fn constant_columns(&self) -> usize {
        let (ranges, types) = (self.read.ranges.as_slice(), &self.read.index.key_types);
        let (Some(first), Some(last)) = (ranges.first(), ranges.last()) else { return 0 };
        let whole = KeyRange { start: first.start.clone(), end: last.end.clone() };
        let is_constant =
            |&columns: &usize| !types[columns - 1].is_floating() && whole.shared_prefix(&types[..columns]).is_some();
        (1..=self.sorted_columns()).take_while(is_constant).count()
    }

    /// The ranges of about `partitions` partitions, and what an ascending read of them declares.
    pub fn plan(&self, partitions: usize) -> Result<(Vec<KeyRange>, Arc<PlanProperties>)> {
        let ((parts, partitioning), equivalences) = (self.partitions(partitions.max(1)), self.equivalences(false)?);
        let properties =
            PlanProperties::new(equivalences, partitioning, EmissionType::Incremental, Boundedness::Bounded);
        Ok((parts, Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative))))
    }

    pub fn equivalences(&self, descending: bool) -> Result<EquivalenceProperties> {
        let mut properties = EquivalenceProperties::new(self.schema.clone());
        let columns = self.sort_columns();
        let has_same_type =
            |a: &Expression, b: &Expression| a.data_type(self.schema).ok() == b.data_type(self.schema).ok();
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
    fn partitions(&self, target: usize) -> (Vec<KeyRange>, Partitioning) {
        let split = |columns| self.read.snapshot.split_keys(&self.read.index, &self.read.ranges, columns, target);
        let finest = split(self.prefix);
        let columns = self.sort_columns();
        // The ranges are declared on the key's columns from the last constant one that the output lacks.
        let constant =
            columns[..self.constant_columns()].iter().rposition(Vec::is_empty).map_or(0, |absent| absent + 1);
        let declared = columns.iter().take(self.sorted_columns()).skip(constant).map_while(|copies| copies.first());
        let ordering = LexOrdering::new(declared.map(|column| PhysicalSortExpr::new(column.clone(), ASCENDING)));
        let width = constant + ordering.as_ref().map_or(0, |ordering| ordering.len());
        let mut splits = if width == self.prefix || ordering.is_none() { finest.clone() } else { split(width) };
        let Some(ordering) = ordering.filter(|_| splits.len() >= finest.len()) else {
            let mut parts = ranges_between(KeyRange::all(), &finest);
            // With fewer, DataFusion would deal the batches out again, to no gain.
            parts.resize(target, KeyRange { start: Position::default(), end: Position::default() });
            return (parts, Partitioning::UnknownPartitioning(target));
        };

        // DataFusion repartitions an input with too few parts. The greatest key makes one more.
        let leading = self
            .read
            .ranges
            .as_slice()
            .first()
            .and_then(|range| range.shared_prefix(&self.read.index.key_types[..constant]));
        let greatest = [leading.unwrap_or_default(), &KeyRange::null_key(width - constant)].concat();
        if splits.len() + 1 < target && splits.last() != Some(&greatest) {
            splits.push(greatest);
        }
        // A split may not fit a member's own type, which can be narrower than the key's.
        let point = |split: &Vec<u8>| {
            let values = decode_key(&self.read.index.key_types[..width], split).ok()?;
            let typed = values[constant..].iter().zip(&ordering).map(|(value, sort)| {
                ScalarValue::try_from_array(&stored_values(value, &sort.expr.data_type(self.schema).ok()?)?, 0).ok()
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
