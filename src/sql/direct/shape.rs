//! Takes a plan apart into its tables, their conditions and what is done with their rows, in numbered columns.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, JoinType, NullEquality, internal_datafusion_err};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, FetchType, Join, LogicalPlan, SkipType, SortExpr, TableScan};
use merged_index_provider::{MergedIndexTableProvider, provider_of};
use merged_index_storage::{Catalog, Connection, Table};

use super::compiler::{Compiler, column, number_of};
use super::finish::Grouping;
use super::rows::{ColumnNumber, Stop, Tried, require};

pub(super) struct Joined {
    pub table: Arc<Table>,
    /// A column beyond the table's own is its row id.
    pub columns: Range<ColumnNumber>,
    /// If it is the right side of a left join.
    pub on: Option<Vec<Expr>>,
}

/// The fields are in the order in which they apply.
#[derive(Default)]
pub(super) struct Shape {
    pub tables: Vec<Joined>,
    pub conditions: Vec<Expr>,
    pub grouping: Option<Grouping>,
    pub having: Vec<Expr>,
    pub order: Vec<SortExpr>,
    /// How many rows to skip, and how many to keep.
    pub limit: Option<(usize, usize)>,
    pub outputs: Vec<Expr>,
}

/// What a statement's tables must belong to.
#[derive(Clone, Copy)]
pub(super) struct Home<'a> {
    pub connection: &'a Arc<Connection>,
    pub catalog: &'a Catalog,
}

/// `value` names columns of `schema`, which are `outputs`.
pub(super) fn in_terms_of(value: &Expr, schema: &DFSchema, outputs: &[Expr]) -> Tried<Expr> {
    let replace = |part: Expr| match &part {
        Expr::Column(own) => {
            let place = schema.maybe_index_of_column(own).ok_or_else(|| internal_datafusion_err!("no column {own}"))?;
            Ok(Transformed::yes(outputs[place].clone()))
        }
        _ => Ok(Transformed::no(part)),
    };
    Ok(value.clone().unalias_nested().data.transform_up(replace)?.data)
}

impl Shape {
    pub fn of(plan: &LogicalPlan, home: Home, compiler: &mut Compiler) -> Tried<Self> {
        let input = match plan {
            LogicalPlan::TableScan(scan) => return Self::of_table(scan, home, compiler),
            LogicalPlan::Join(join) => return Self::of_join(join, home, compiler),
            LogicalPlan::EmptyRelation(own) if own.produce_one_row && own.schema.fields().is_empty() => {
                return Ok(Self::default());
            }
            other => *other.inputs().first().ok_or(Stop::Declined)?,
        };
        let mut shape = Self::of(input, home, compiler)?;
        let outputs = std::mem::take(&mut shape.outputs);
        let own = |value: &Expr| in_terms_of(value, input.schema(), &outputs);
        let all = |values: &[Expr]| values.iter().map(own).collect::<Tried<Vec<_>>>();
        let mut replaced = None;
        match plan {
            LogicalPlan::SubqueryAlias(_) => {}
            LogicalPlan::Projection(projection) => replaced = Some(all(&projection.expr)?),
            LogicalPlan::Filter(filter) if shape.limit.is_none() => {
                let conditions = if shape.grouping.is_some() { &mut shape.having } else { &mut shape.conditions };
                conditions.extend(split_conjunction_owned(own(&filter.predicate)?));
            }
            LogicalPlan::Aggregate(own) if shape.is_plain() => {
                let grouping = Grouping::new(all(&own.group_expr)?, all(&own.aggr_expr)?, compiler)?;
                replaced = Some(grouping.results.clone().map(column).collect());
                shape.grouping = Some(grouping);
            }
            LogicalPlan::Sort(sort) if shape.limit.is_none() && sort.fetch.is_none() => {
                shape.order = sort.expr.iter().map(|key| Ok(key.with_expr(own(&key.expr)?))).collect::<Tried<_>>()?;
            }
            LogicalPlan::Limit(limit) if shape.limit.is_none() => {
                // This finds any parameter unfit.
                for count in limit.skip.iter().chain(&limit.fetch) {
                    compiler.with_slots(Expr::clone(count))?;
                }
                if compiler.unfit.is_empty() {
                    let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
                        (limit.get_skip_type()?, limit.get_fetch_type()?)
                    else {
                        return Err(Stop::Declined);
                    };
                    shape.limit = Some((skip, fetch.unwrap_or(usize::MAX)));
                }
            }
            _ => return Err(Stop::Declined),
        }
        shape.outputs = replaced.unwrap_or(outputs);
        Ok(shape)
    }

    pub fn is_plain(&self) -> bool {
        self.grouping.is_none() && self.order.is_empty() && self.limit.is_none()
    }

    fn of_table(scan: &TableScan, home: Home, compiler: &mut Compiler) -> Tried<Self> {
        let provider = provider_of::<MergedIndexTableProvider>(&*scan.source).ok_or(Stop::Declined)?;
        let table = provider.table().clone();
        require(Arc::ptr_eq(provider.connection(), home.connection) && provider.snapshot().is_none())?;
        require(home.catalog.table_by_id(table.id).is_some_and(|own| Arc::ptr_eq(own, &table)))?;
        require(scan.projection.is_none() && scan.filters.is_empty() && scan.fetch.is_none())?;
        let first = compiler.fields.len();
        let outputs: Vec<_> =
            scan.projected_schema.fields().iter().map(|own| column(compiler.add_column(own))).collect();
        let tables = vec![Joined { table, columns: first..first + outputs.len(), on: None }];
        Ok(Self { tables, outputs, ..Self::default() })
    }

    fn of_join(join: &Join, home: Home, compiler: &mut Compiler) -> Tried<Self> {
        let (mut left, mut right) = (Self::of(&join.left, home, compiler)?, Self::of(&join.right, home, compiler)?);
        require(left.is_plain() && right.is_plain() && join.null_equality == NullEquality::NullEqualsNothing)?;
        left.outputs.extend(right.outputs.iter().cloned());
        let equalities = join.on.iter().map(|(left, right)| left.clone().eq(right.clone()));
        for condition in equalities.chain(join.filter.clone()) {
            right.conditions.extend(split_conjunction_owned(in_terms_of(&condition, &join.schema, &left.outputs)?));
        }
        match (join.join_type, &mut right.tables[..]) {
            (JoinType::Inner, _) => left.conditions.append(&mut right.conditions),
            (JoinType::Left, [only]) if !left.tables.is_empty() => {
                // They are computed after the padding, so they must be NULL where their column is.
                let is_strict =
                    |own: &Expr| number_of(if let Expr::Cast(cast) = own { &cast.expr } else { own }).is_some();
                require(right.outputs.iter().all(is_strict))?;
                only.on = Some(right.conditions);
            }
            _ => return Err(Stop::Declined),
        }
        left.tables.append(&mut right.tables);
        Ok(left)
    }
}
