//! Brings the tables of one index together, wherever they stand in a chain of joins. DataFusion never
//! re-associates joins. The rest of the chain keeps the order in which it was written.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use merged_index_storage::Index;

use super::Rewriter;
use super::chain::{Chain, Condition, join_on, under_picks};
use super::flatten::list_tables;
use super::replace::{Merged, common_indexes};

/// The work grows with the fourth power of a chain's length. Of a longer one, the start is regrouped.
const MAX_JOINS: usize = 32;

/// Some of a chain's leaves, as one merged join.
struct Group {
    /// Ascending.
    leaves: Vec<usize>,
    plan: Arc<LogicalPlan>,
    /// Those of the chain that are left.
    conditions: Vec<Condition>,
    cost: f64,
}

impl Rewriter<'_> {
    pub(super) fn regroup(&self, root: &LogicalPlan) -> Option<LogicalPlan> {
        let mut joins_left = MAX_JOINS;
        count_joins(root, &mut joins_left)?;
        let (mut chain, mut tree) = Chain::of(root, &|join| self.replace(join).is_ok());
        let (sizes, mut regrouped, mut taken) = (sizes_of(&chain), None, Vec::new());
        for (first, second) in pairs_by_size(&chain, &sizes) {
            if taken.contains(&first) || taken.contains(&second) {
                continue;
            }
            let others: Vec<_> =
                (0..sizes.len()).filter(|leaf| sizes[*leaf].is_some() && !taken.contains(leaf)).collect();
            let indexes = common_indexes(&[&chain.leaves[first], &chain.leaves[second]]);
            let mut groups: Vec<_> =
                indexes.iter().flat_map(|index| self.grow(&chain, [first, second], &others, index)).collect();
            groups.sort_by(|a, b| b.leaves.len().cmp(&a.leaves.len()).then(a.cost.total_cmp(&b.cost)));
            // A group takes the place of its earliest table, unless that cuts the chain in two.
            let attempt = |group: &Group, stays: usize| {
                let leaves = [&chain.leaves[..], std::slice::from_ref(&group.plan)].concat();
                let going: Vec<_> = group.leaves.iter().copied().filter(|&leaf| leaf != stays).collect();
                let tree = tree.replacing(stays, leaves.len() - 1, &going)??;
                let (mut rest, mut cross_joins) = (group.conditions.clone(), 0);
                let plan = tree.build(&leaves, &mut rest, &mut cross_joins).ok()?;
                (rest.is_empty() && cross_joins <= chain.cross_joins).then_some((tree, plan, leaves))
            };
            let placed = |group: Group| Some((group.leaves.iter().find_map(|&stays| attempt(&group, stays))?, group));
            if let Some(((new_tree, plan, leaves), group)) = groups.into_iter().find_map(placed) {
                (tree, regrouped, chain.leaves, chain.conditions) = (new_tree, Some(plan), leaves, group.conditions);
                taken.extend(group.leaves);
            }
        }
        let columns = root.schema().columns().into_iter().map(Expr::Column).collect();
        Projection::try_new_with_schema(columns, regrouped?, root.schema().clone()).ok().map(LogicalPlan::Projection)
    }

    /// The pair as one index joins it, and then with more and more of the `others`.
    fn grow(&self, chain: &Chain, [first, second]: [usize; 2], others: &[usize], index: &Index) -> Vec<Group> {
        let with = |group: &Group, leaf: usize| {
            let (mut conditions, implied) =
                (group.conditions.clone(), chain.equal_columns(&group.plan, &chain.leaves[leaf]));
            let is_member = || common_indexes(&[&group.plan, &chain.leaves[leaf]]).iter().any(|own| own.id == index.id);
            (!group.leaves.contains(&leaf) && !implied.is_empty() && is_member()).then_some(())?;
            let join = join_on(group.plan.clone(), chain.leaves[leaf].clone(), &mut conditions).ok()?;
            let Merged { plan, cost } = self.merge(&join, &implied, Some(index)).ok()?;
            let mut leaves = [&group.leaves[..], &[leaf]].concat();
            leaves.sort_unstable();
            Some(Group { leaves, plan: Arc::new(plan), conditions, cost })
        };
        let alone = Group {
            leaves: vec![first],
            plan: chain.leaves[first].clone(),
            conditions: chain.conditions.clone(),
            cost: 0.0,
        };
        std::iter::successors(with(&alone, second), |group| others.iter().find_map(|&leaf| with(group, leaf))).collect()
    }
}

/// `None` if the chain has more than are `left`.
fn count_joins(plan: &LogicalPlan, left: &mut usize) -> Option<()> {
    let LogicalPlan::Join(join) = plan else { return Some(()) };
    *left = left.checked_sub(1)?;
    [&join.left, &join.right].into_iter().try_for_each(|side| count_joins(under_picks(side), left))
}

/// The rows of each leaf's largest table. `None` for a leaf that cannot be merged with another.
fn sizes_of(chain: &Chain) -> Vec<Option<u64>> {
    // One join alone has been tried as it stands.
    // Conditions find their leaves by name, so a name that two leaves have rules out any move.
    let mut names = HashSet::new();
    let are_distinct = chain.leaves.iter().flat_map(|leaf| leaf.schema().columns()).all(|column| names.insert(column));
    let leaves = if chain.joins > 1 && are_distinct { &chain.leaves[..] } else { &[] };
    let size = |leaf: &Arc<LogicalPlan>| {
        let mut tables = Vec::new();
        list_tables(leaf, &mut tables).filter(|()| !common_indexes(&[leaf]).is_empty())?;
        tables.iter().map(|(snapshot, table)| snapshot.row_count(table)).max()
    };
    leaves.iter().map(size).collect()
}

/// The pairs of leaves that share a key, those whose smaller table is largest first: that is the hash table
/// which a merged join saves.
fn pairs_by_size(chain: &Chain, rows: &[Option<u64>]) -> Vec<(usize, usize)> {
    let all = (0..rows.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let share_a_key =
        |first: usize, second: usize| !chain.equal_columns(&chain.leaves[first], &chain.leaves[second]).is_empty();
    let mut pairs: Vec<_> =
        all.filter(|&(first, second)| rows[first].and(rows[second]).is_some() && share_a_key(first, second)).collect();
    pairs.sort_by_key(|&(first, second)| std::cmp::Reverse(rows[first].min(rows[second])));
    pairs
}
