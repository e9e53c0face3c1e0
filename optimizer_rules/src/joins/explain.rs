//! Says, for each join of a query, why it does or does not use a merged index.

use std::cell::Cell;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{Join, LogicalPlan};
use merged_index_operators::{JoinRequest, MergedIndexConfig, Relation};
use merged_index_provider::{JoinProvider, provider_of};

use super::advice::{Hierarchy, for_pair};
use super::flatten::flatten;
use super::origin::edges_of;
use super::refusal::{Excess, Refusal};
use super::{Rewriter, merge_joins};
use crate::pin_snapshot::pin_snapshot;

pub struct Verdict {
    pub join: String,
    /// The index that serves it.
    pub index: Option<String>,
    pub reason: String,
    /// A statement after which an index would.
    pub advice: Option<String>,
}

/// `plan` must be optimized.
pub fn explain_joins(plan: LogicalPlan, session: &dyn Session) -> Result<Vec<Verdict>> {
    let (plan, mut edges) = (pin_snapshot(plan, session)?.data, Vec::new());
    plan.apply_with_subqueries(|node| {
        edges.extend(if let LogicalPlan::Join(join) = node { edges_of(join) } else { Vec::new() });
        Ok(TreeNodeRecursion::Continue)
    })?;
    edges.reverse();
    let (hierarchy, mut verdicts) = (Hierarchy::best(&edges), Vec::new());
    merge_joins(plan, session)?.data.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) => {
                provider_of::<JoinProvider>(&*scan.source).inspect(|merged| add_served(&merged.request, &mut verdicts));
            }
            LogicalPlan::Join(join) => verdicts.push(declined(join, hierarchy.as_ref(), session)),
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    verdicts.reverse();
    Ok(verdicts)
}

fn add_served(request: &JoinRequest, verdicts: &mut Vec<Verdict>) {
    let (index, level) = (request.index(), request.index().level_of_prefix(request.prefix));
    let name = |input: usize, place: usize| {
        let (placement, read) = request.inputs[input].tables().swap_remove(request.anchors[input]);
        let column =
            placement.member().columns_at(&read.table, level).map_or("", |key| read.table.column_name(key[place]));
        format!("{}.{column}", read.table.name)
    };
    let places = 0..request.prefix - index.level(level).start;
    let keys: Vec<_> = places.map(|place| format!("{} = {}", name(0, place), name(1, place))).collect();
    let reason = match request.prefix == index.level(level).end {
        true if index.is_hierarchy() => "the join is on the key of one of the index's levels",
        true => "the join is on the index's key",
        false => "the join is on a prefix of the index's key",
    };
    verdicts.push(Verdict {
        join: format!("{} join on {}", request.join_type, keys.join(" AND ")),
        index: index.name.clone(),
        reason: reason.into(),
        advice: None,
    });
    for input in request.inputs.iter().rev() {
        if let Relation::Join(beneath) = &input.relation {
            add_served(beneath, verdicts);
        }
    }
}

fn declined(join: &Join, hierarchy: Option<&Hierarchy>, session: &dyn Session) -> Verdict {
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
        .replace(join)
        .err()
        .unwrap_or_else(|| "the statement writes to a table that is not stored".into());
    let (reason, edges) = (refusal.reason(), edges_of(join));
    if let Some(hierarchy) = hierarchy.filter(|hierarchy| edges.iter().any(|edge| hierarchy.serves(edge))) {
        return verdict("no merged index has all the tables that one could join here", Some(hierarchy.statement()));
    }
    let is_direct =
        [&join.left, &join.right].iter().all(|input| flatten(input, true, None).is_ok_and(|own| own.table().is_some()));
    let Some(edge) = edges.first() else {
        let computed = "a join key is computed, or cast to a type that cannot hold all its values";
        return verdict(if is_direct { computed } else { &reason }, None);
    };
    match (is_direct, edge.is_indexed()) {
        (true, true) if matches!(refusal, Refusal::TooCostly { excess: Excess::Pairs | Excess::Fetches, .. }) => {
            verdict(&reason, Some(for_pair(edge)))
        }
        (true, true) => verdict(&reason, None),
        (true, false) if matches!(refusal, Refusal::NoIndex) => verdict(&reason, Some(for_pair(edge))),
        (false, false) if edge.is_free => verdict(&Refusal::NoIndex.reason(), Some(for_pair(edge))),
        (false, true) if edge.is_free => {
            verdict("the index on these keys would cost more than the ordinary plan", None)
        }
        _ if has_merged_input(join) => verdict("one of its tables is already part of another merged join", None),
        _ => verdict(&reason, None),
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
