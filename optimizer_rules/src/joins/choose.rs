//! Picks the cheapest of the indexes that can serve a join, and the ordinary plan.

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DFSchemaRef, NullEquality, ScalarValue};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Join, Operator, binary_expr};
use merged_index_operators::{FETCH_COST, IndexRead, JoinInput, JoinRequest, Relation, TableRead};
use merged_index_storage::limits::MAX_MEMBERS;
use merged_index_storage::{ColumnId, Index, Placement};

use super::Rewriter;
use super::flatten::{Input, without_widening};
use super::refusal::{Excess, Refusal};

/// Costs are in rows scanned. This is for hashing one row, to build or to probe.
const HASH_COST: f64 = 5.0;
/// For setting up a hash join.
const HASH_OVERHEAD: f64 = 10_000.0;

/// For each input, the number of one of its tables, and a column of that.
type Equality = [(usize, ColumnId); 2];

/// A join whose inputs are stored tables, or merged joins of them.
pub(super) struct Candidate<'a> {
    pub join: &'a Join,
    pub inputs: [Input; 2],
    /// Columns that the rest of the query makes equal, beside those of the join's own condition.
    pub implied: Vec<Equality>,
    pub filter: Option<Expr>,
    pub filter_schema: DFSchemaRef,
    pub schema: SchemaRef,
}

/// A table of one input whose key could be the one that is compared.
struct Anchor {
    number: usize,
    placement: Placement,
    read: TableRead,
}

impl Rewriter<'_> {
    /// Returns its cost too. With `only`, no other index is tried.
    pub(super) fn choose(&self, candidate: &Candidate, only: Option<&Index>) -> Result<(JoinRequest, f64), Refusal> {
        let [left, right] = &candidate.inputs;
        if !left.snapshot.has_same_rows(&right.snapshot) {
            return Err("the tables are in different databases".into());
        }
        if left.read.table_count() + right.read.table_count() > MAX_MEMBERS {
            return Err(format!("a merged join has at most {MAX_MEMBERS} tables").into());
        }
        let ([firsts, seconds], mut usable) =
            (candidate.inputs.each_ref().map(|input| anchors(input, only)), Vec::new());
        for first in &firsts {
            for second in seconds.iter().filter(|second| second.placement.index.id == first.placement.index.id) {
                let levels = first.placement.member().levels(&first.read.table);
                for (request, hides_keys) in levels.filter_map(|(level, _)| candidate.request([first, second], level)) {
                    let read = request
                        .plan(&left.snapshot, None, self.session.execution_props())
                        .map_err(|error| error.to_string())?;
                    // A hash join would never form the pairs that differ in the other keys.
                    let cost = read.cost() + if hides_keys { read.estimated_pairs() } else { 0.0 };
                    usable.push((cost, read, request));
                }
            }
        }
        let (cost, read, request) =
            usable.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).ok_or(match left.table().and(right.table()) {
                Some(_) => Refusal::NoIndex,
                None => "an input is the result of another merged join".into(),
            })?;
        let ordinary = self.ordinary_cost(candidate, &request, &read)?;
        if cost <= ordinary {
            return Ok((request, cost));
        }
        let excess = match () {
            () if cost > 2.0 * read.cost() => Excess::Pairs,
            () if read.fetches() => Excess::Fetches,
            () => Excess::BetterIndex,
        };
        Err(Refusal::TooCostly {
            index: request.index().name.clone().unwrap_or_default(),
            ratio: cost / ordinary,
            excess,
        })
    }

    fn ordinary_cost(&self, candidate: &Candidate, request: &JoinRequest, merged: &IndexRead) -> Result<f64, Refusal> {
        let plan = |(_, read): (_, TableRead)| {
            IndexRead::of_table(&candidate.inputs[0].snapshot, &read, None, self.session.execution_props())
                .map_err(|error| error.to_string())
        };
        let reads = request.tables().into_iter().map(plan).collect::<Result<Vec<_>, _>>()?;
        let (left_filters, right_filters) = candidate.join.join_type.on_lr_is_preserved();
        let cost = |(number, own): (usize, &IndexRead)| {
            let can_filter = if number < request.inputs[0].table_count() { left_filters } else { right_filters };
            // The few keys that one table finds reach the others as a dynamic filter, and become seeks.
            let drivers = reads.iter().enumerate().filter(|(other, read)| *other != number && read.seeks());
            let driven =
                drivers.filter(|_| can_filter && !merged.seeks()).map(|(_, read)| FETCH_COST * read.estimated_rows());
            driven.fold(own.cost() + HASH_COST * own.estimated_rows(), f64::min)
        };
        Ok(HASH_OVERHEAD * (reads.len() - 1) as f64 + reads.iter().enumerate().map(cost).sum::<f64>())
    }
}

fn anchors(input: &Input, only: Option<&Index>) -> Vec<Anchor> {
    let mut anchors = Vec::new();
    for (number, (placement, read)) in input.read.tables().into_iter().enumerate() {
        let placements = match input.table() {
            Some(table) => input.snapshot.catalog().placements(table).collect(),
            None => vec![placement.clone()],
        };
        anchors.extend(placements.into_iter().map(|placement| Anchor { number, placement, read: read.clone() }));
    }
    anchors.retain(|Anchor { placement, .. }| {
        placement.index.name.is_some() && only.is_none_or(|only| only.id == placement.index.id)
    });
    anchors
}

impl Candidate<'_> {
    /// The join by the anchors' keys at one level, and whether some of its equalities are left to the filter.
    fn request(&self, anchors: [&Anchor; 2], level: usize) -> Option<(JoinRequest, bool)> {
        let (join, [left, right], [first, second]) = (self.join, &self.inputs, anchors);
        let columns = |(first, second): &(Expr, Expr)| Some([left.key_column(first)?, right.key_column(second)?]);
        let equalities: Vec<_> = join.on.iter().map(columns).collect();
        let is_joined = |pair: &Equality| equalities.contains(&Some(*pair)) || self.implied.contains(pair);
        let is_fixed = |pair: &Equality| {
            fixed_value(&first.read, pair[0].1).is_some_and(|value| Some(value) == fixed_value(&second.read, pair[1].1))
        };
        let [firsts, seconds] = anchors.map(|anchor| anchor.placement.member().columns_at(&anchor.read.table, level));
        let key = firsts?.iter().zip(seconds?).map(|(&a, &b)| [(first.number, a), (second.number, b)]);
        let prefix: Vec<_> = key.take_while(|pair| is_joined(pair) || (is_fixed(pair) && !join.null_aware)).collect();
        prefix.iter().find(|pair| is_joined(pair))?;
        // Rows that share only a part of a lower level's key have different parents.
        let columns = first.placement.index.level(level);
        let nulls_match = join.null_equality == NullEquality::NullEqualsNull;
        if level > 0 && prefix.len() < columns.len()
            || nulls_match && (left.read.may_pad(first.number) || right.read.may_pad(second.number))
        {
            return None;
        }
        let tested = || left.schema.index_of_column(without_widening(&join.on[0].0, &left.schema).try_as_col()?).ok();
        let null_aware = if join.null_aware { Some(right.table().and_then(|_| tested())?) } else { None };

        let operator = if nulls_match { Operator::IsNotDistinctFrom } else { Operator::Eq };
        let rest = join.on.iter().zip(&equalities).filter(|(_, pair)| !pair.is_some_and(|pair| prefix.contains(&pair)));
        let rest: Vec<_> =
            rest.map(|((first, second), _)| binary_expr(first.clone(), operator, second.clone())).collect();
        let hides_keys = !rest.is_empty();
        let filter =
            conjunction(rest.into_iter().chain(self.filter.clone())).map(|filter| (filter, self.filter_schema.clone()));
        let input = |input: &Input, anchor: &Anchor| match &input.read.relation {
            Relation::Member(..) => JoinInput::of_member(anchor.placement.clone(), anchor.read.clone()),
            Relation::Join(_) => input.read.clone(),
        };
        let request = JoinRequest {
            inputs: [input(left, first), input(right, second)],
            anchors: [first.number, second.number],
            join_type: join.join_type,
            prefix: columns.start + prefix.len(),
            schema: self.schema.clone(),
            nulls_match,
            null_aware,
            filter,
        };
        Some((request, hides_keys))
    }
}

/// The constant that a filter of `read` sets `column` equal to.
fn fixed_value(read: &TableRead, column: ColumnId) -> Option<&ScalarValue> {
    read.filters.iter().flat_map(split_conjunction).find_map(|filter| match filter {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
            if left.try_as_col()?.name == read.table.column_name(column) =>
        {
            right.as_literal()
        }
        _ => None,
    })
}
