//! Moves a `GROUP BY` of a level's key into the read beneath it.
//!
//! The rows of such a key are together, though below the first level in no order that DataFusion can be told of.
//! So the read finishes the groups itself, with no shuffle.

use std::sync::{Arc, OnceLock};

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, Statistics};
use datafusion::physical_expr::Partitioning;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PlanProperties};
use merged_index_vectors::Aggregation;

use super::order::Output;
use super::{IndexExec, MergedIndexJoinExec, MergedIndexScanExec};
use crate::Plan;
use crate::expressions::Expression;
use crate::grouping::Grouping;
use crate::placed::Step;

/// The read that takes the place of `plan`, if that is the last stage of an aggregate, as it is first planned.
pub fn group_in_read(plan: &Plan, partitions: usize, is_narrow: bool) -> Result<Option<Plan>> {
    let Some(top) = plan.downcast_ref::<AggregateExec>() else { return Ok(None) };
    let is_last = matches!(top.mode(), AggregateMode::Final | AggregateMode::FinalPartitioned);
    let first_stage = top.input().downcast_ref::<AggregateExec>().filter(|_| is_last && !top.group_expr().is_empty());
    let Some(first_stage) = first_stage.filter(|stage| *stage.mode() == AggregateMode::Partial) else {
        return Ok(None);
    };
    let (mut input, mut steps) = (first_stage.input(), Vec::new());
    loop {
        if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
            let columns = projection.expr().iter().map(|own| own.expr.clone()).collect();
            steps.insert(0, Step::project(columns, &projection.input().schema(), is_narrow)?);
        } else if let Some(filter) =
            input.downcast_ref::<FilterExec>().filter(|own| own.projection().is_none() && own.fetch().is_none())
        {
            steps.insert(0, Step::filter(filter.predicate().clone(), &input.schema(), is_narrow)?);
        } else {
            break;
        }
        input = input.children()[0];
    }
    match (input.downcast_ref::<MergedIndexJoinExec>(), input.downcast_ref::<MergedIndexScanExec>()) {
        (Some(join), _) => join.grouped(top, first_stage, steps, partitions),
        (_, Some(scan)) => scan.grouped(top, first_stage, steps, partitions),
        _ => Ok(None),
    }
}

impl<const JOINS: bool> IndexExec<JOINS> {
    fn grouped(
        &self,
        top: &AggregateExec,
        first_stage: &AggregateExec,
        steps: Vec<Step>,
        partitions: usize,
    ) -> Result<Option<Plan>> {
        let is_narrow = self.read.is_narrow();
        if !(is_narrow || self.read.index.is_hierarchy())
            || self.fetch.is_some()
            || self.grouping.is_some()
            || self.descending
        {
            return Ok(None);
        }
        let (rows, schema) = (self.read.output(), top.schema());
        let source = |key: &Expression| {
            let column = key.downcast_ref::<Column>()?.index();
            steps.iter().rev().try_fold(column, |column, step| step.source_of(column))
        };
        let key_sources: Vec<_> = first_stage.group_expr().input_exprs().iter().map(source).collect();
        let origins = key_sources.iter().map(|source| rows.origins[(*source)?]).collect();
        let mut groups = Output { read: &self.read, schema: &schema, origins, prefix: rows.prefix, is_grouped: true };
        let Some(level_end) = groups.level_end() else { return Ok(None) };
        groups.prefix = groups.prefix.min(level_end);
        let keeps_order = groups.sort_columns().iter().any(|copies| !copies.is_empty());
        let Some(aggregation) = Aggregation::new(first_stage, schema.clone(), true, keeps_order, is_narrow)? else {
            return Ok(None);
        };
        let whole_prefix = self.read.index.key_types[..groups.prefix].to_vec();
        let grouping = Grouping { steps, key_sources, aggregation: Arc::new(aggregation), whole_prefix };
        let (parts, properties) = groups.plan(partitions)?;
        let ungrouped = Self { parts: parts.into(), ..self.clone() };
        let statistics = Statistics::new_unknown(&schema).with_num_rows(Precision::Inexact(groups.count(level_end)));
        Ok(Some(Arc::new(Self {
            spilling_plan: Some(ungrouped.under_one_stage(first_stage)?),
            grouping: Some(Arc::new(grouping)),
            statistics: Arc::new(OnceLock::from(statistics)),
            properties,
            ..ungrouped
        })))
    }

    /// The whole aggregate of each of this read's partitions.
    fn under_one_stage(&self, stage: &AggregateExec) -> Result<Plan> {
        let partitioning = Partitioning::UnknownPartitioning(self.parts.len());
        let properties = Arc::new(PlanProperties::clone(&self.properties).with_partitioning(partitioning));
        let read: Plan = Arc::new(Self { properties, ..self.clone() });
        let replace =
            |node: Plan| Ok(if node.is::<Self>() { Transformed::yes(read.clone()) } else { Transformed::no(node) });
        let input = stage.input().clone().transform_up(replace)?.data;
        let (keys, calls, filters) =
            (stage.group_expr().clone(), stage.aggr_expr().to_vec(), stage.filter_expr().to_vec());
        Ok(Arc::new(AggregateExec::try_new(AggregateMode::Single, keys, calls, filters, input, stage.input_schema())?))
    }
}

impl Output<'_> {
    /// Where the lowest level ends of which the columns have the whole key.
    fn level_end(&self) -> Option<usize> {
        let (read, mut ends) = (self.read, Vec::new());
        // The rows that an outer join pads have a NULL key wherever they are.
        for side in read.root.sides().filter(|&side| !read.root.may_pad(side)) {
            let levels = read.sides[side].placement.member().levels(&read.sides[side].table);
            let held = levels.filter(|(_, key)| key.iter().all(|&column| self.origins.contains(&Some((side, column)))));
            ends.extend(held.map(|(level, _)| read.index.level(level).end));
        }
        ends.into_iter().max()
    }

    /// About how many groups there are.
    fn count(&self, level_end: usize) -> usize {
        let keys = |end| {
            let sides = self.read.sides.iter().filter(|side| self.read.index.key_end(side.placement.member) <= end);
            sides.map(|side| self.read.snapshot.distinct_prefixes(&side.placement, &side.table, end)).reduce(f64::max)
        };
        keys(level_end).unwrap_or(f64::MAX).min(self.read.estimated_rows()).ceil().max(1.0) as usize
    }
}
