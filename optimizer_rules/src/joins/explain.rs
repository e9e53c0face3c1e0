//! Says, for each join of a query, why it does or does not use a merged index.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::utils::quote_identifier;
use datafusion::logical_expr::{Expr, Join, LogicalPlan};
use merged_index_operators::JoinRequest;
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, provider_of};
use merged_index_storage::{Catalog, ColumnId, Table};

use super::flatten::{flatten, without_widening};
use super::{Rewriter, merge_joins};
use crate::config::MergedIndexConfig;
use crate::pin_snapshot::pin_snapshot;

pub struct Verdict {
    pub join: String,
    /// The index that serves it.
    pub index: Option<String>,
    pub reason: String,
    /// A statement after which an index would.
    pub advice: Option<String>,
}

/// A column of a stored table that a join key comes from.
struct Origin {
    catalog: Arc<Catalog>,
    table: Arc<Table>,
    column: ColumnId,
    /// Whether only inner joins lie between, so that the table could be brought to its partner.
    is_free: bool,
}

/// `plan` must be optimized.
pub fn explain_joins(plan: LogicalPlan, session: &dyn Session) -> Result<Vec<Verdict>> {
    let plan = merge_joins(pin_snapshot(plan, session)?.data, session)?.data;
    let mut verdicts = Vec::new();
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) => {
                verdicts.extend(provider_of::<JoinProvider>(&*scan.source).map(|merged| served(&merged.request)))
            }
            LogicalPlan::Join(join) => verdicts.push(declined(join, session)),
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    verdicts.reverse();
    Ok(verdicts)
}

fn served(request: &JoinRequest) -> Verdict {
    let name = |side: usize, place: usize| {
        let (placement, read) = &request.sides[side];
        format!("{}.{}", read.table.name, read.table.column_name(placement.member().key[place]))
    };
    let keys: Vec<_> = (0..request.prefix).map(|place| format!("{} = {}", name(0, place), name(1, place))).collect();
    let index = &request.sides[0].0.index;
    let reason = if request.prefix == index.key_types.len() {
        "the join is on the index's key"
    } else {
        "the join is on a prefix of the index's key"
    };
    Verdict {
        join: format!("{} join on {}", request.join_type, keys.join(" AND ")),
        index: index.name.clone(),
        reason: reason.into(),
        advice: None,
    }
}

fn declined(join: &Join, session: &dyn Session) -> Verdict {
    let keys: Vec<_> = join.on.iter().map(|(left, right)| format!("{left} = {right}")).collect();
    let description = if keys.is_empty() {
        format!("{} join", join.join_type)
    } else {
        format!("{} join on {}", join.join_type, keys.join(" AND "))
    };
    let verdict =
        |reason: &str, advice| Verdict { join: description.clone(), index: None, reason: reason.into(), advice };
    if !MergedIndexConfig::is_enabled(session.config_options()) {
        return verdict("merged_index.enabled is false", Some("SET merged_index.enabled = true".into()));
    }
    if join.on.is_empty() {
        return verdict("the join has no equality between its two sides", None);
    }
    let refusal = Rewriter { session, scans: Cell::new(0) }
        .replace(join, &[])
        .err()
        .unwrap_or_else(|| "the statement writes to a table that is not stored".into());
    let origins: Vec<_> = join
        .on
        .iter()
        .filter_map(|(left, right)| Some([origin(&join.left, left)?, origin(&join.right, right)?]))
        .collect();
    let is_direct = flatten(&join.left, true).is_ok() && flatten(&join.right, true).is_ok();
    let Some([left, right]) = origins.first() else {
        let computed = "a join key is computed, or cast to a type that cannot hold all its values";
        return verdict(if is_direct { computed } else { &refusal }, None);
    };
    let is_movable = join.join_type == datafusion::common::JoinType::Inner && left.is_free && right.is_free;
    let pairs: Vec<_> = origins
        .iter()
        .filter(|[a, b]| a.table.id == left.table.id && b.table.id == right.table.id)
        .map(|[a, b]| [a.column, b.column])
        .collect();
    match (is_direct, is_indexed(left, right, &pairs)) {
        (true, true) => verdict(
            &refusal,
            (refusal.contains("would cost") && !refusal.contains("another index")).then(|| advice(left, right, &pairs)),
        ),
        (true, false) if refusal.starts_with("no merged index") => verdict(&refusal, Some(advice(left, right, &pairs))),
        (false, false) if is_movable => {
            verdict("no merged index starts with these join keys", Some(advice(left, right, &pairs)))
        }
        (false, true) if is_movable => verdict("the index on these keys would cost more than the ordinary plan", None),
        _ if has_merged_input(join) => verdict("one of its tables is already part of another merged join", None),
        _ => verdict(&refusal, None),
    }
}

fn has_merged_input(join: &Join) -> bool {
    fn is_merged(plan: &LogicalPlan) -> bool {
        match plan {
            LogicalPlan::TableScan(scan) => provider_of::<JoinProvider>(&*scan.source).is_some(),
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Join(_) => plan.inputs().into_iter().any(is_merged),
            _ => false,
        }
    }
    is_merged(&join.left) || is_merged(&join.right)
}

fn origin(plan: &LogicalPlan, key: &Expr) -> Option<Origin> {
    let position = plan.schema().index_of_column(without_widening(key, plan.schema()).try_as_col()?).ok()?;
    let below = |input: &LogicalPlan, position: usize| {
        origin(input, &Expr::Column(input.schema().columns().get(position)?.clone()))
    };
    match plan {
        LogicalPlan::TableScan(scan) => {
            let stored = provider_of::<MergedIndexTableProvider>(&*scan.source)?;
            let column = stored.table().column(plan.schema().field(position).name()).ok()?;
            Some(Origin {
                catalog: stored.snapshot()?.catalog().clone(),
                table: stored.table().clone(),
                column,
                is_free: scan.fetch.is_none(),
            })
        }
        LogicalPlan::Projection(projection) => origin(&projection.input, &projection.expr[position]),
        LogicalPlan::SubqueryAlias(alias) => below(&alias.input, position),
        LogicalPlan::Filter(filter) if !filter.predicate.is_volatile() => below(&filter.input, position),
        LogicalPlan::Join(join) => {
            let found = [&join.left, &join.right].into_iter().find_map(|input| origin(input, key))?;
            Some(Origin { is_free: found.is_free && join.join_type == datafusion::common::JoinType::Inner, ..found })
        }
        _ => None,
    }
}

fn is_indexed(left: &Origin, right: &Origin, pairs: &[[ColumnId; 2]]) -> bool {
    left.catalog.placements(&left.table).filter(|first| first.index.name.is_some()).any(|first| {
        let mut seconds = left.catalog.placements(&right.table);
        seconds.any(|second| {
            second.index.id == first.index.id && pairs.contains(&[first.member().key[0], second.member().key[0]])
        })
    })
}

fn advice(left: &Origin, right: &Origin, pairs: &[[ColumnId; 2]]) -> String {
    // A column can be in a key only once.
    let is_new = |(place, pair): &(usize, &[ColumnId; 2])| {
        pairs[..*place].iter().all(|other| other[0] != pair[0] && other[1] != pair[1])
    };
    let member = |table: &Table, side: usize| {
        let key: Vec<_> = pairs
            .iter()
            .enumerate()
            .filter(is_new)
            .map(|(_, pair)| quote_identifier(table.column_name(pair[side])))
            .collect();
        format!("{} ({})", quote_identifier(&table.name), key.join(", "))
    };
    let mut name = format!("{}_{}", left.table.name, right.table.name);
    while left.catalog.find_index(&name).is_some() || left.catalog.find_table(&name).is_some() {
        name.push_str("_2");
    }
    format!(
        "CREATE MERGED INDEX {} ON {}, {}",
        quote_identifier(&name),
        member(&left.table, 0),
        member(&right.table, 1)
    )
}
