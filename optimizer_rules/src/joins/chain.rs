//! Joins that commute with each other, taken apart into inputs and conditions, and put together again.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, JoinConstraint, JoinType, NullEquality, Result, internal_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Join, LogicalPlan};

use super::flatten::{flatten, without_widening};

#[derive(Clone)]
pub(super) enum Tree {
    Leaf(usize),
    /// An inner join. If the last field names a leaf, it was a semi join against that leaf, which
    /// has one row for each key. DataFusion makes these of inner joins, and they are the same.
    Join(Box<Tree>, Box<Tree>, Option<usize>),
    /// Any other semi or anti join, as a filter of the side that it keeps.
    Filter(Box<Tree>, Box<Join>),
}

#[derive(Clone)]
pub(super) enum Condition {
    /// An equality that a hash join can use.
    Key(Expr, Expr),
    Other(Expr),
}

#[derive(Default)]
pub(super) struct Chain {
    pub leaves: Vec<Arc<LogicalPlan>>,
    pub conditions: Vec<Condition>,
    pub joins: usize,
    pub cross_joins: usize,
    /// Columns with the same number are equal.
    classes: HashMap<Column, usize>,
}

impl Chain {
    /// A semi or anti join that `is_mergeable` as it stands is left whole.
    pub fn of(root: &LogicalPlan, is_mergeable: &dyn Fn(&Join) -> bool) -> (Self, Tree) {
        let mut chain = Self::default();
        let tree = chain.add(&Arc::new(root.clone()), is_mergeable);
        (chain, tree)
    }

    fn add(&mut self, plan: &Arc<LogicalPlan>, is_mergeable: &dyn Fn(&Join) -> bool) -> Tree {
        if let LogicalPlan::Join(join) = &**under_picks(plan)
            && !conditions_of(join).any(Expr::is_volatile)
        {
            let (kept, tested) = (kept_side(join), kept_side(join).map(|kept| 1 - kept));
            let is_lookup = matches!(join.join_type, JoinType::LeftSemi | JoinType::RightSemi)
                && tested.is_some_and(|side| is_unique_on_keys(join, side));
            if (join.join_type == JoinType::Inner || is_lookup) && join.null_equality == NullEquality::NullEqualsNothing
            {
                let sides = [&join.left, &join.right].map(|side| Box::new(self.add(side, is_mergeable)));
                let lookup =
                    tested.and_then(|side| if let Tree::Leaf(leaf) = *sides[side] { Some(leaf) } else { None });
                self.add_conditions(join);
                let [left, right] = sides;
                return Tree::Join(left, right, lookup);
            }
            if let Some(kept) = kept.filter(|_| !is_mergeable(join)) {
                self.joins += 1;
                return Tree::Filter(
                    Box::new(self.add([&join.left, &join.right][kept], is_mergeable)),
                    Box::new(join.clone()),
                );
            }
        }
        self.leaves.push(plan.clone());
        Tree::Leaf(self.leaves.len() - 1)
    }

    fn add_conditions(&mut self, join: &Join) {
        self.joins += 1;
        self.cross_joins += usize::from(join.on.is_empty());
        for (left, right) in &join.on {
            if let (Expr::Column(first), Expr::Column(second)) =
                (without_widening(left, join.left.schema()), without_widening(right, join.right.schema()))
            {
                let [kept, dropped] = [first, second].map(|column| {
                    let fresh = self.classes.len();
                    *self.classes.entry(column.clone()).or_insert(fresh)
                });
                self.classes.values_mut().filter(|class| **class == dropped).for_each(|class| *class = kept);
            }
            self.conditions.push(Condition::Key(left.clone(), right.clone()));
        }
        self.conditions.extend(join.filter.iter().flat_map(split_conjunction).cloned().map(Condition::Other));
    }

    pub fn equal_columns(&self, first: &LogicalPlan, second: &LogicalPlan) -> Vec<(Column, Column)> {
        let [firsts, seconds] = [first, second].map(|plan| -> Vec<_> {
            plan.schema()
                .columns()
                .into_iter()
                .filter_map(|column| Some((*self.classes.get(&column)?, column)))
                .collect()
        });
        let pairs = firsts.iter().flat_map(|(class, left)| {
            seconds.iter().filter(move |(other, _)| other == class).map(|(_, right)| (left.clone(), right.clone()))
        });
        pairs.collect()
    }
}

impl Tree {
    /// `None` if that would leave a filter with nothing to filter, and `Some(None)` if nothing is left.
    pub fn replacing(&self, old: usize, new: usize, removed: &[usize]) -> Option<Option<Self>> {
        let inner = |tree: &Self| tree.replacing(old, new, removed);
        Some(match self {
            Self::Leaf(leaf) => (!removed.contains(leaf)).then_some(Self::Leaf(if *leaf == old { new } else { *leaf })),
            Self::Filter(kept, join) => Some(Self::Filter(Box::new(inner(kept)??), join.clone())),
            Self::Join(left, right, lookup) => match (inner(left)?, inner(right)?) {
                (Some(left), Some(right)) => {
                    Some(Self::Join(Box::new(left), Box::new(right), lookup.filter(|&leaf| leaf != old)))
                }
                (left, right) => left.or(right),
            },
        })
    }

    pub fn build(
        &self,
        leaves: &[Arc<LogicalPlan>],
        conditions: &mut Vec<Condition>,
        cross_joins: &mut usize,
    ) -> Result<Arc<LogicalPlan>> {
        let join = match self {
            Self::Leaf(leaf) => return Ok(leaves[*leaf].clone()),
            Self::Filter(kept, join) => {
                let kept = kept.build(leaves, conditions, cross_joins)?;
                let (left, right) =
                    if kept_side(join) == Some(0) { (kept, join.right.clone()) } else { (join.left.clone(), kept) };
                let both = left.schema().join(right.schema())?;
                if !conditions_of(join).all(|condition| covers(&both, condition)) {
                    return internal_err!("a table has moved out from under a filter on it");
                }
                retyped(Join { left, right, ..Join::clone(join) }, join.join_type)?
            }
            Self::Join(left, right, lookup) => {
                let join = join_on(
                    left.build(leaves, conditions, cross_joins)?,
                    right.build(leaves, conditions, cross_joins)?,
                    conditions,
                )?;
                *cross_joins += usize::from(join.on.is_empty());
                let side = lookup.map(|leaf| usize::from(Arc::ptr_eq(&leaves[leaf], &join.right)));
                let is_wanted_later = |side: usize| {
                    let later = conditions.iter().flat_map(|condition| match condition {
                        Condition::Key(left, right) => [left, right],
                        Condition::Other(filter) => [filter, filter],
                    });
                    later
                        .flat_map(Expr::column_refs)
                        .any(|column| has_column([&join.left, &join.right][side].schema(), column))
                };
                match side.filter(|&side| is_unique_on_keys(&join, side) && !is_wanted_later(side)) {
                    Some(side) => retyped(join, [JoinType::RightSemi, JoinType::LeftSemi][side])?,
                    None => join,
                }
            }
        };
        Ok(Arc::new(LogicalPlan::Join(join)))
    }
}

/// Joins on those of `conditions` that need no other input, and takes them off the list. It fails
/// if the inputs share a column name, which a projection between them had hidden.
pub(super) fn join_on(
    left: Arc<LogicalPlan>,
    right: Arc<LogicalPlan>,
    conditions: &mut Vec<Condition>,
) -> Result<Join> {
    let both = left.schema().join(right.schema())?;
    let (mut on, mut filters) = (Vec::new(), Vec::new());
    conditions.retain(|condition| {
        match condition {
            Condition::Key(a, b) if covers(left.schema(), a) && covers(right.schema(), b) => {
                on.push((a.clone(), b.clone()))
            }
            Condition::Key(a, b) if covers(left.schema(), b) && covers(right.schema(), a) => {
                on.push((b.clone(), a.clone()))
            }
            Condition::Key(a, b) if covers(&both, a) && covers(&both, b) => filters.push(a.clone().eq(b.clone())),
            Condition::Other(filter) if covers(&both, filter) => filters.push(filter.clone()),
            _ => return true,
        }
        false
    });
    Join::try_new(
        left,
        right,
        on,
        conjunction(filters),
        JoinType::Inner,
        JoinConstraint::On,
        NullEquality::NullEqualsNothing,
        false,
    )
}

/// With its schema worked out again.
pub(super) fn retyped(join: Join, join_type: JoinType) -> Result<Join> {
    Join::try_new(
        join.left,
        join.right,
        join.on,
        join.filter,
        join_type,
        join.join_constraint,
        join.null_equality,
        join.null_aware,
    )
}

/// Of a semi or anti join.
fn kept_side(join: &Join) -> Option<usize> {
    match join.join_type {
        JoinType::LeftSemi | JoinType::LeftAnti => Some(0),
        JoinType::RightSemi | JoinType::RightAnti => Some(1),
        _ => None,
    }
}

/// Whether a side is a stored table that is joined on all of its primary key.
fn is_unique_on_keys(join: &Join, side: usize) -> bool {
    flatten([&join.left, &join.right][side], false, None).is_ok_and(|input| {
        let keys: Vec<_> = join.on.iter().filter_map(|(left, right)| input.key_column([left, right][side])).collect();
        let primary_key = input.table().map_or(&[][..], |table| &table.primary_key);
        !primary_key.is_empty() && primary_key.iter().all(|&column| keys.contains(&(0, column)))
    })
}

pub(super) fn conditions_of(join: &Join) -> impl Iterator<Item = &Expr> {
    join.on.iter().flat_map(|(left, right)| [left, right]).chain(&join.filter)
}

/// The input of a projection that only picks columns.
pub(super) fn under_picks(plan: &Arc<LogicalPlan>) -> &Arc<LogicalPlan> {
    match &**plan {
        LogicalPlan::Projection(picks) if picks.expr.iter().all(|pick| matches!(pick, Expr::Column(_))) => {
            under_picks(&picks.input)
        }
        _ => plan,
    }
}

pub(super) fn covers(schema: &DFSchema, expression: &Expr) -> bool {
    expression.column_refs().into_iter().all(|column| has_column(schema, column))
}

pub(super) fn has_column(schema: &DFSchema, column: &Column) -> bool {
    schema.iter().any(|(qualifier, field)| qualifier == column.relation.as_ref() && *field.name() == column.name)
}
