//! Lets a read drop the rows that a hash join above has no partner for.

use std::sync::Arc;

use super::{IndexExec, MergedIndexJoinExec, MergedIndexScanExec};
use crate::Plan;
use crate::key_filter::KeyFilter;

/// `None` unless `plan` is a read that can apply the filter to this column of its output.
pub fn with_key_filter(plan: &Plan, column: usize, filter: &Arc<KeyFilter>) -> Option<Plan> {
    match (plan.downcast_ref::<MergedIndexJoinExec>(), plan.downcast_ref::<MergedIndexScanExec>()) {
        (Some(join), _) => join.with_key_filter(column, filter),
        (_, scan) => scan?.with_key_filter(column, filter),
    }
}

impl<const JOINS: bool> IndexExec<JOINS> {
    fn with_key_filter(&self, column: usize, filter: &Arc<KeyFilter>) -> Option<Plan> {
        let (side, output) = self.read.root.origin(self.read_column(column)?)?;
        let (own, (value, position)) = (&self.read.sides[side], self.read.sides[side].kept_output(output)?);
        let (stored, given) = (own.read_schema.field(position).data_type(), value.data_type(&own.read_schema).ok()?);
        let has_same_digits = *stored == given || stored.is_integer() && given.is_integer();
        // Under a limit, dropping rows would let others in.
        (has_same_digits && self.fetch.is_none() && self.read.root.can_drop_rows_of(side)).then(|| {
            let mut filtered = self.clone();
            filtered.filters.of_keys.retain(|own| (own.0, own.1) != (side, position) || !Arc::ptr_eq(&own.2, filter));
            filtered.filters.of_keys.push((side, position, filter.clone()));
            Arc::new(filtered) as Plan
        })
    }

    /// The read's column that one of the output has the values of.
    pub(super) fn read_column(&self, column: usize) -> Option<usize> {
        self.grouping.as_ref().map_or(Some(column), |grouping| *grouping.key_sources.get(column)?)
    }
}
