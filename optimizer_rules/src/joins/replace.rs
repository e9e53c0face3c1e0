//! Builds the scan that takes the place of one join.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType, Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, Join, LogicalPlan, LogicalPlanBuilder, Projection, build_join_schema};
use merged_index_provider::{JoinProvider, is_self_contained};
use merged_index_storage::Index;

use super::Rewriter;
use super::choose::Candidate;
use super::flatten::{Input, Merger, flatten, list_tables};
use super::refusal::Refusal;

pub(super) struct Merged {
    pub plan: LogicalPlan,
    pub cost: f64,
}

/// The merged indexes that have all the tables of `plans`.
pub(super) fn common_indexes(plans: &[&LogicalPlan]) -> Vec<Arc<Index>> {
    let mut tables = Vec::new();
    let listed = plans.iter().rev().try_for_each(|plan| list_tables(plan, &mut tables));
    let has_all = |index: &&Arc<Index>| {
        index.name.is_some()
            && tables.iter().all(|(_, table)| index.members.iter().any(|member| member.table == table.id))
    };
    let indexes = listed.and(tables.first()).map_or(&[][..], |(snapshot, _)| snapshot.catalog().indexes());
    indexes.iter().filter(has_all).cloned().collect()
}

impl Rewriter<'_> {
    /// The join, with all those beneath it, as one scan.
    pub(super) fn replace(&self, join: &Join) -> Result<LogicalPlan, Refusal> {
        let refusal = match self.merge(join, &[], None) {
            Ok(merged) => return Ok(merged.plan),
            Err(refusal) => refusal,
        };
        let has_joins = [&join.left, &join.right].iter().any(|input| has_join(input));
        let indexes =
            if has_joins && !join.on.is_empty() { common_indexes(&[&join.left, &join.right]) } else { Vec::new() };
        let merged = indexes.iter().filter_map(|index| self.merge(join, &[], Some(index)).ok());
        merged.min_by(|a, b| a.cost.total_cmp(&b.cost)).map(|merged| merged.plan).ok_or(refusal)
    }

    /// `implied` lists pairs of a left and a right column that are known to be equal in any row that matters.
    /// The joins beneath it are merged too only in a given `index`.
    pub(super) fn merge(
        &self,
        join: &Join,
        implied: &[(Column, Column)],
        index: Option<&Index>,
    ) -> Result<Merged, Refusal> {
        use JoinType::*;
        let merge_beneath = |join: &Join| self.merge(join, &[], index).map(|merged| merged.plan);
        let merger = index.map(|_| &merge_beneath as Merger);
        let as_set = [
            matches!(join.join_type, RightSemi | RightAnti | RightMark),
            matches!(join.join_type, LeftSemi | LeftAnti | LeftMark),
        ];
        let mut inputs = [flatten(&join.left, as_set[0], merger)?, flatten(&join.right, as_set[1], merger)?];
        if join.null_aware && (join.join_type != LeftAnti || join.on.len() != 1 || join.filter.is_some()) {
            return Err("the NOT IN has a correlated subquery".into());
        }
        let (own, mut postponed): (Vec<_>, Vec<_>) =
            join.filter.iter().flat_map(split_conjunction).cloned().partition(is_self_contained);
        let keys_are_plain = join.on.iter().all(|(left, right)| is_self_contained(left) && is_self_contained(right));
        if !keys_are_plain || (join.join_type != Inner && !postponed.is_empty()) {
            return Err("the join condition has a volatile function or a subquery".into());
        }
        let column = |side: usize, column: &Column| inputs[side].key_column(&Expr::Column(column.clone()));
        let implied = implied.iter().filter_map(|(left, right)| Some([column(0, left)?, column(1, right)?])).collect();

        // A filter can wait until after the join only on a side whose rows come out as they are.
        let can_wait = [
            matches!(join.join_type, Inner | Left | LeftSemi | LeftAnti | LeftMark),
            matches!(join.join_type, Inner | Right | RightSemi | RightAnti | RightMark),
        ];
        let failed = |error: datafusion::error::DataFusionError| error.to_string();
        for (side, input) in inputs.iter_mut().enumerate() {
            if !input.postponed.is_empty() && !can_wait[side] {
                return Err("an input has a filter with a subquery".into());
            }
            postponed.extend(expose_postponed(input, side).map_err(failed)?);
        }
        let output = build_join_schema(&inputs[0].schema, &inputs[1].schema, &join.join_type).map_err(failed)?;
        let filter_schema = inputs[0].schema.join(&inputs[1].schema).map_err(failed)?.into();
        let snapshot = inputs[0].snapshot.clone();
        let candidate = Candidate {
            join,
            inputs,
            implied,
            filter: conjunction(own),
            filter_schema,
            schema: with_unique_names(&output).into(),
        };
        let (request, cost) = self.choose(&candidate, index)?;
        let plan = self.scan(
            JoinProvider { request: request.into(), snapshot, is_joined: false },
            &output,
            conjunction(postponed),
            join,
        );
        Ok(Merged { plan: plan.map_err(failed)?, cost })
    }

    fn scan(
        &self,
        provider: JoinProvider,
        output: &DFSchema,
        filter: Option<Expr>,
        join: &Join,
    ) -> Result<LogicalPlan> {
        self.scans.set(self.scans.get() + 1);
        let name =
            format!("{}_join_{}", provider.request.index().name.as_deref().unwrap_or_default(), self.scans.get());
        let mut plan =
            LogicalPlanBuilder::scan(TableReference::bare(name), provider_as_source(Arc::new(provider)), None)?
                .build()?;
        let columns = plan.schema().columns();
        if let Some(filter) = filter {
            let filter = filter.transform_up(|node| match node {
                Expr::Column(column) => {
                    Ok(Transformed::yes(Expr::Column(columns[output.index_of_column(&column)?].clone())))
                }
                other => Ok(Transformed::no(other)),
            })?;
            plan = LogicalPlan::Filter(Filter::try_new(filter.data, Arc::new(plan))?);
        }
        let is_postponed = |qualifier: &TableReference| qualifier.table().starts_with(POSTPONED);
        let own = output.iter().zip(columns).filter(|((qualifier, _), _)| !qualifier.is_some_and(is_postponed));
        let renamed = own
            .map(|(_, column)| column)
            .zip(join.schema.iter())
            .map(|(column, (qualifier, field))| Expr::Column(column).alias_qualified(qualifier.cloned(), field.name()));
        Ok(LogicalPlan::Projection(Projection::try_new_with_schema(
            renamed.collect(),
            Arc::new(plan),
            join.schema.clone(),
        )?))
    }
}

fn has_join(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Join(_)) || matches!(plan.inputs()[..], [input] if has_join(input))
}

const POSTPONED: &str = "__postponed_";

/// Adds the columns of the input's postponed filters to its output, and returns the filters over them.
fn expose_postponed(input: &mut Input, side: usize) -> Result<Vec<Expr>> {
    let qualifier = TableReference::bare(format!("{POSTPONED}{side}"));
    let filters = std::mem::take(&mut input.postponed);
    let mut expose = |column: Column| -> Result<Expr> {
        let exposed = Column::new(Some(qualifier.clone()), &column.name);
        if !input.schema.has_column(&exposed) {
            let field = input.relation_schema.field_with_name(&column.name)?.clone();
            input.schema = input
                .schema
                .join(&DFSchema::try_from_qualified_schema(qualifier.clone(), &Schema::new(vec![field]))?)?
                .into();
            input.read.columns.push(Expr::Column(column));
        }
        Ok(Expr::Column(exposed))
    };
    let mut rewrite = |node| {
        if let Expr::Column(column) = node { expose(column).map(Transformed::yes) } else { Ok(Transformed::no(node)) }
    };
    filters.into_iter().map(|filter| Ok(filter.transform_up(&mut rewrite)?.data)).collect()
}

fn with_unique_names(schema: &DFSchema) -> Schema {
    let mut taken = HashSet::new();
    let fields = schema.fields().iter().map(|field| {
        let mut name = field.name().clone();
        while !taken.insert(name.clone()) {
            name.push('_');
        }
        field.as_ref().clone().with_name(name)
    });
    Schema::new(fields.collect::<Vec<_>>())
}
