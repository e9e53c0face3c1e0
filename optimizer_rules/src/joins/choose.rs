//! Picks the cheapest of the indexes that can serve a join, and the ordinary plan.

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DFSchemaRef, NullEquality, ScalarValue};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Join, Operator, binary_expr};
use merged_index_operators::{FETCH_COST, IndexRead, JoinRequest};
use merged_index_storage::{ColumnId, Placement};

use super::flatten::Input;
use super::{Refusal, Rewriter};

/// Costs are in rows scanned. This is for hashing one row, to build or to probe.
const HASH_COST: f64 = 5.0;
/// For setting up a hash join.
const HASH_OVERHEAD: f64 = 10_000.0;

/// A join whose inputs are stored tables.
pub(super) struct Candidate<'a> {
    pub join: &'a Join,
    pub inputs: [Input; 2],
    /// Columns that the rest of the query makes equal, beside those of the join's own condition.
    pub implied: Vec<[ColumnId; 2]>,
    pub filter: Option<Expr>,
    pub filter_schema: DFSchemaRef,
    pub schema: SchemaRef,
}

impl Rewriter<'_> {
    pub(super) fn choose(&self, candidate: &Candidate) -> Result<JoinRequest, Refusal> {
        let [left, right] = &candidate.inputs;
        let catalog = left.snapshot.catalog();
        if !left.snapshot.has_same_rows(&right.snapshot) {
            return Err("the tables are in different databases".into());
        }
        let mut usable = Vec::new();
        for first in catalog.placements(&left.read.table).filter(|place| place.index.name.is_some()) {
            for second in catalog.placements(&right.read.table).filter(|place| place.index.id == first.index.id) {
                if let Some((request, hides_keys)) = candidate.request([first.clone(), second]) {
                    let read = request
                        .plan(&left.snapshot, None, self.session.execution_props())
                        .map_err(|error| error.to_string())?;
                    // A hash join would never form the pairs that differ in the other keys.
                    let cost = read.cost() + if hides_keys { read.estimated_pairs() } else { 0.0 };
                    usable.push((cost, read, request));
                }
            }
        }
        let (cost, read, request) = usable
            .into_iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .ok_or("no merged index starts with these join keys")?;
        let ordinary = self.ordinary_cost(candidate, &read)?;
        if cost <= ordinary {
            return Ok(request);
        }
        let cause = match () {
            () if cost > 2.0 * read.cost() => "its key matches far more pairs of rows than the whole condition does",
            () if read.fetches() => "it lacks columns, which would be fetched for too many rows",
            () => "another index finds the few rows wanted",
        };
        Err(format!(
            "index {} would cost {:.1} times as much as the ordinary plan: {cause}",
            request.sides[0].0.index.name.as_deref().unwrap_or_default(),
            cost / ordinary
        ))
    }

    fn ordinary_cost(&self, candidate: &Candidate, merged: &IndexRead) -> Result<f64, Refusal> {
        let plan = |input: &Input| {
            IndexRead::of_table(&input.snapshot, &input.read, None, self.session.execution_props())
                .map_err(|error| error.to_string())
        };
        let reads = [plan(&candidate.inputs[0])?, plan(&candidate.inputs[1])?];
        let (left_filters, right_filters) = candidate.join.join_type.on_lr_is_preserved();
        let cost = |side: usize| {
            let (own, other) = (&reads[side], &reads[1 - side]);
            let scan = own.cost() + HASH_COST * own.estimated_rows();
            // The few keys that one side finds reach the other as a dynamic filter, and become seeks.
            let is_driven = other.seeks() && !merged.seeks() && [left_filters, right_filters][side];
            if is_driven { scan.min(FETCH_COST * other.estimated_rows()) } else { scan }
        };
        Ok(HASH_OVERHEAD + cost(0) + cost(1))
    }
}

impl Candidate<'_> {
    /// The join by `places`, and whether some of its equalities are left to the filter.
    fn request(&self, places: [Placement; 2]) -> Option<(JoinRequest, bool)> {
        let (join, [left, right]) = (self.join, &self.inputs);
        let columns = |(first, second): &(Expr, Expr)| Some([left.key_column(first)?, right.key_column(second)?]);
        let equalities: Vec<_> = join.on.iter().map(columns).collect();
        let is_joined = |pair: &[ColumnId; 2]| equalities.contains(&Some(*pair)) || self.implied.contains(pair);
        let is_fixed = |pair: &[ColumnId; 2]| {
            fixed_value(left, pair[0]).is_some_and(|value| Some(value) == fixed_value(right, pair[1]))
        };
        let key = places[0].member().key.iter().zip(&places[1].member().key).map(|(&first, &second)| [first, second]);
        let prefix: Vec<_> = key.take_while(|pair| is_joined(pair) || (is_fixed(pair) && !join.null_aware)).collect();
        prefix.iter().find(|pair| is_joined(pair))?;

        let nulls_match = join.null_equality == NullEquality::NullEqualsNull;
        let operator = if nulls_match { Operator::IsNotDistinctFrom } else { Operator::Eq };
        let rest = join.on.iter().zip(&equalities).filter(|(_, pair)| !pair.is_some_and(|pair| prefix.contains(&pair)));
        let rest: Vec<_> =
            rest.map(|((first, second), _)| binary_expr(first.clone(), operator, second.clone())).collect();
        let hides_keys = !rest.is_empty();
        let filter =
            conjunction(rest.into_iter().chain(self.filter.clone())).map(|filter| (filter, self.filter_schema.clone()));
        let [first, second] = places;
        let sides = [(first, left.read.clone()), (second, right.read.clone())];
        Some((
            JoinRequest {
                sides,
                join_type: join.join_type,
                prefix: prefix.len(),
                nulls_match,
                null_aware: join.null_aware,
                filter,
                schema: self.schema.clone(),
            },
            hides_keys,
        ))
    }
}

/// The constant that a filter of `input` sets `column` equal to.
fn fixed_value(input: &Input, column: ColumnId) -> Option<&ScalarValue> {
    input.read.filters.iter().flat_map(split_conjunction).find_map(|filter| match filter {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
            if left.try_as_col()?.name == input.read.table.column_name(column) =>
        {
            right.as_literal()
        }
        _ => None,
    })
}
