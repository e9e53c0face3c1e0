//! Inner, semi and anti joins that commute with each other, taken apart into relations and conditions.
//!
//! The relations' columns are numbered through, and all expressions here are over those numbers. A join with a
//! condition that can fail is not taken apart, since in another place the condition would meet other rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result, internal_datafusion_err};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode, SortMergeJoinExec,
};
use datafusion::physical_plan::projection::ProjectionExec;
use merged_index_operators::{Estimate, Spread};
use merged_index_vectors::{Expression, can_fail};

use crate::physical::Plan;

const GROUP_WEIGHT: f64 = 4.0;

/// A bit for each relation.
pub(super) type Set = u64;
/// The joins beneath these are a graph of their own.
const MAX_JOINS: usize = Set::BITS as usize - 1;

#[derive(Default)]
pub(super) struct Graph {
    pub relations: Vec<Relation>,
    /// Each with its relation.
    pub columns: Vec<(usize, FieldRef)>,
    /// Of equal values, no two of which have a relation in common.
    pub classes: Vec<Vec<Term>>,
    pub tests: Vec<Term>,
    /// The columns of the whole.
    pub output: Vec<usize>,
    /// That which DataFusion gave its hash joins.
    pub mode: Option<PartitionMode>,
    /// Whether it has sort-merge joins instead, as on a cluster.
    pub merges: bool,
    joins: usize,
}

pub(super) struct Relation {
    pub input: Ordered,
    pub first_column: usize,
    /// If it is the input of a semi or anti join whose rows do not come out.
    pub sieve: Option<Sieve>,
}

pub(super) struct Sieve {
    pub is_anti: bool,
    /// Of the other relations, and its own.
    pub on: Vec<[Term; 2]>,
    pub tests: Vec<Term>,
    /// The other relations that those name.
    pub needs: Set,
}

#[derive(Clone)]
pub(super) struct Term {
    pub expression: Expression,
    pub relations: Set,
    pub spread: Spread,
}

/// What DataFusion's joins have in common.
struct Parts<'a> {
    join_type: JoinType,
    on: &'a [(Expression, Expression)],
    filter: Option<&'a JoinFilter>,
    projection: Option<&'a [usize]>,
}

impl Graph {
    /// `None` unless `root` is such a join. `order` does the work on each relation.
    pub fn of(root: &Plan, order: &dyn Fn(&Plan) -> Result<Ordered>) -> Result<Option<Self>> {
        let mut graph = Self::default();
        if parts_of(root).is_none() {
            return Ok(None);
        }
        graph.output = graph.add(root, order)?;
        Ok(Some(graph))
    }

    /// Returns the plan's columns.
    #[recursive::recursive]
    fn add(&mut self, plan: &Plan, order: &dyn Fn(&Plan) -> Result<Ordered>) -> Result<Vec<usize>> {
        if let Some((picks, input)) =
            picks_of(plan).filter(|_| self.joins < MAX_JOINS && parts_of(under_picks(plan)).is_some())
        {
            let columns = self.add(input, order)?;
            return Ok(picks.into_iter().map(|pick| columns[pick]).collect());
        }
        let Some(join) = parts_of(plan).filter(|_| self.joins < MAX_JOINS) else {
            return Ok(self.add_relation(order(plan)?));
        };
        self.joins += 1;
        self.mode = self.mode.or(plan.downcast_ref::<HashJoinExec>().map(|join| join.mode));
        self.merges |= plan.is::<SortMergeJoinExec>();
        let tested = match join.join_type {
            JoinType::Inner => None,
            JoinType::LeftSemi | JoinType::LeftAnti => Some(1),
            _ => Some(0),
        };
        let (mut inputs, mut sieve_at) = ([Vec::new(), Vec::new()], 0);
        for (side, input) in plan.children().into_iter().enumerate() {
            inputs[side] = if tested == Some(side) {
                sieve_at = self.relations.len();
                self.add_relation(order(input)?)
            } else {
                self.add(input, order)?
            };
        }
        let on = join.on.iter().map(|(left, right)| Ok([self.term(left, &inputs[0])?, self.term(right, &inputs[1])?]));
        let on = on.collect::<Result<Vec<_>>>()?;
        let mut tests = Vec::new();
        if let Some(filter) = join.filter {
            let columns =
                filter.column_indices().iter().map(|own| inputs[usize::from(own.side == JoinSide::Right)][own.index]);
            let columns: Vec<_> = columns.collect();
            tests = split_conjunction(filter.expression())
                .into_iter()
                .map(|part| self.term(part, &columns))
                .collect::<Result<_>>()?;
        }
        let columns = match tested {
            Some(side) => {
                let on: Vec<_> =
                    on.into_iter().map(|[left, right]| if side == 1 { [left, right] } else { [right, left] }).collect();
                let needs =
                    on.iter().flatten().chain(&tests).fold(0, |set, term| set | term.relations) & !(1 << sieve_at);
                let is_anti = matches!(join.join_type, JoinType::LeftAnti | JoinType::RightAnti);
                self.relations[sieve_at].sieve = Some(Sieve { is_anti, on, tests, needs });
                std::mem::take(&mut inputs[1 - side])
            }
            None => {
                on.into_iter().for_each(|pair| self.add_equality(pair));
                self.tests.extend(tests);
                inputs.concat()
            }
        };
        Ok(join.projection.map(|picks| picks.iter().map(|&pick| columns[pick]).collect()).unwrap_or(columns))
    }

    fn add_relation(&mut self, input: Ordered) -> Vec<usize> {
        let (first_column, number) = (self.columns.len(), self.relations.len());
        self.columns.extend(input.plan.schema().fields().iter().map(|field| (number, field.clone())));
        self.relations.push(Relation { input, first_column, sieve: None });
        (first_column..self.columns.len()).collect()
    }

    /// What is equal to one of the two is equal to the other, so those may be joined first.
    fn add_equality(&mut self, pair: [Term; 2]) {
        let class_of = |term: &Term| {
            self.classes.iter().position(|class| class.iter().any(|own| *own.expression == *term.expression))
        };
        let places = pair.each_ref().map(class_of);
        let [first, second] =
            [0, 1].map(|side| places[side].map_or(vec![pair[side].clone()], |place| self.classes[place].clone()));
        let relations = |class: &[Term]| class.iter().fold(0, |set, term| set | term.relations);
        let is_simple = first.iter().chain(&second).all(|term| term.relations.is_power_of_two());
        if !is_simple || relations(&first) & relations(&second) != 0 {
            return self.classes.push(pair.into());
        }
        let mut place = 0;
        self.classes.retain(|_| {
            !places.contains(&Some(place)) & {
                place += 1;
                true
            }
        });
        self.classes.push([first, second].concat());
    }

    /// `expression` is over `columns`.
    fn term(&self, expression: &Expression, columns: &[usize]) -> Result<Term> {
        let expression = renumbered(expression, &|column| columns.get(column).map(|&own| (own, &self.columns[own].1)))?;
        let used = columns_in(&expression);
        let relations = used.iter().fold(0, |set, &column| set | 1 << self.columns[column].0);
        let spread_of = |&column: &usize| {
            let relation = &self.relations[self.columns[column].0];
            relation.input.estimate.columns[column - relation.first_column].clone()
        };
        let spread = used.iter().map(spread_of).max_by(|a, b| a.table_rows.total_cmp(&b.table_rows));
        Ok(Term {
            spread: spread.unwrap_or_else(|| Estimate::new(1.0, vec![None]).columns.remove(0)),
            expression,
            relations,
        })
    }

    /// The keys, and the other conditions, that apply when these two sets are joined. A condition that names no
    /// more than one relation applies with the first join that has it.
    pub fn between(&self, sets: [Set; 2]) -> (Vec<[&Term; 2]>, Vec<[&Term; 2]>, Vec<&Term>) {
        let both = sets[0] | sets[1];
        let is_new = |relations: Set| {
            let relations = if relations == 0 { 1 << self.first_kept() } else { relations };
            relations & !both == 0 && sets.iter().all(|&set| relations & !set != 0 || !self.has_inner_join(set))
        };
        let (mut keys, mut equalities) = (Vec::new(), Vec::new());
        for class in &self.classes {
            let within = |set: Set| class.iter().find(|term| term.relations != 0 && term.relations & !set == 0);
            match (within(sets[0]), within(sets[1]), &class[..]) {
                (Some(left), Some(right), _) => keys.push([left, right]),
                (_, _, [first, second]) if is_new(first.relations | second.relations) => {
                    equalities.push([first, second])
                }
                _ => {}
            }
        }
        (keys, equalities, self.tests.iter().filter(|test| is_new(test.relations)).collect())
    }

    fn first_kept(&self) -> usize {
        self.relations.iter().position(|relation| relation.sieve.is_none()).unwrap_or_default()
    }

    fn has_inner_join(&self, set: Set) -> bool {
        members(set).filter(|&relation| self.relations[relation].sieve.is_none()).nth(1).is_some()
    }

    /// If the set is one relation, which is the other input of a semi or anti join.
    pub fn sieve_of(&self, set: Set) -> Option<&Sieve> {
        self.relations[set.trailing_zeros() as usize].sieve.as_ref().filter(|_| set.is_power_of_two())
    }
}

fn members(set: Set) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(set), |set| Some(set & set.wrapping_sub(1)))
        .take_while(|&set| set != 0)
        .map(|set| set.trailing_zeros() as usize)
}

pub(super) fn columns_in(expression: &Expression) -> Vec<usize> {
    let mut columns: Vec<_> = collect_columns(expression).iter().map(Column::index).collect();
    columns.sort_unstable();
    columns
}

pub(super) fn renumbered<'a>(
    expression: &Expression,
    place_of: &dyn Fn(usize) -> Option<(usize, &'a FieldRef)>,
) -> Result<Expression> {
    let renumber = |part: Expression| {
        let Some(column) = part.downcast_ref::<Column>() else { return Ok(Transformed::no(part)) };
        let (place, field) =
            place_of(column.index()).ok_or_else(|| internal_datafusion_err!("a join has lost {column}"))?;
        Ok(Transformed::yes(Arc::new(Column::new(field.name(), place)) as _))
    };
    Ok(expression.clone().transform_up(renumber)?.data)
}

/// Of a projection that only picks columns.
fn picks_of(plan: &Plan) -> Option<(Vec<usize>, &Plan)> {
    let projection = plan.downcast_ref::<ProjectionExec>()?;
    let picks = projection.expr().iter().map(|own| own.expr.downcast_ref::<Column>().map(Column::index));
    Some((picks.collect::<Option<_>>()?, projection.input()))
}

fn under_picks(plan: &Plan) -> &Plan {
    picks_of(plan).map_or(plan, |(_, input)| under_picks(input))
}

/// `None` unless it is a join that may move.
fn parts_of(plan: &Plan) -> Option<Parts<'_>> {
    use JoinType::*;
    let parts = if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        (!join.null_aware && join.null_equality == NullEquality::NullEqualsNothing).then_some(())?;
        Parts { join_type: join.join_type, on: &join.on, filter: join.filter(), projection: join.projection.as_deref() }
    } else if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
        (join.null_equality == NullEquality::NullEqualsNothing).then_some(())?;
        Parts { join_type: join.join_type, on: &join.on, filter: join.filter.as_ref(), projection: None }
    } else if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>().filter(|join| *join.join_type() == Inner) {
        Parts { join_type: Inner, on: &[], filter: join.filter(), projection: join.projection().as_deref() }
    } else {
        plan.is::<CrossJoinExec>().then_some(Parts { join_type: Inner, on: &[], filter: None, projection: None })?
    };
    let schemas: Vec<_> = plan.children().iter().map(|input| input.schema()).collect();
    let may_fail = parts.on.iter().any(|(left, right)| can_fail(left, &schemas[0]) || can_fail(right, &schemas[1]))
        || parts.filter.is_some_and(|filter| can_fail(filter.expression(), filter.schema()));
    let commutes = matches!(parts.join_type, Inner | LeftSemi | LeftAnti | RightSemi | RightAnti);
    (commutes && !may_fail && plan.fetch().is_none()).then_some(parts)
}

#[derive(Clone)]
pub(super) struct Ordered {
    pub plan: Plan,
    pub estimate: Estimate,
    pub has_read: bool,
}

impl Ordered {
    /// The lighter input of a join is held. Groups weigh more: if the other is held, its keys spare most of their rows.
    pub(super) fn weight(&self) -> f64 {
        fn only_input<'a>(plan: &&'a Plan) -> Option<&'a Plan> {
            if let [input] = plan.children()[..] { Some(input) } else { None }
        }
        let mut beneath =
            std::iter::successors(Some(&self.plan), only_input).take_while(|plan| !plan.is::<FilterExec>());
        self.estimate.rows * if beneath.any(|plan| plan.is::<AggregateExec>()) { GROUP_WEIGHT } else { 1.0 }
    }
}
