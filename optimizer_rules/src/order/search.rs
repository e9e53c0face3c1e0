//! Finds a cheap tree of joins: the cheapest for a few relations, and for more the smallest result first.

use std::rc::Rc;

use datafusion::common::JoinType;
use merged_index_operators::Estimate;

use super::graph::{Graph, Set, Term};

/// Up to this many relations, all trees without needless cross joins are tried.
const EXHAUSTIVE: usize = 9;
/// Beside one for each row that a join gives. A read drops most probing rows that have no partner.
const HELD_ROW_COST: f64 = 3.0;
const PROBING_ROW_COST: f64 = 0.2;

pub(super) struct Tree {
    pub set: Set,
    pub rows: f64,
    cost: f64,
    /// Of a semi or anti join, the kept input is the first.
    pub inputs: Option<[Rc<Tree>; 2]>,
}

pub(super) fn best_tree(graph: &Graph) -> Rc<Tree> {
    let leaf = |(number, relation): (usize, &super::graph::Relation)| {
        Rc::new(Tree { set: 1 << number, rows: relation.input.estimate.rows, cost: 0.0, inputs: None })
    };
    let leaves: Vec<_> = graph.relations.iter().enumerate().map(leaf).collect();
    (leaves.len() <= EXHAUSTIVE).then(|| cheapest(graph, &leaves)).flatten().unwrap_or_else(|| greedy(graph, leaves))
}

/// `None` if the graph is in pieces.
fn cheapest(graph: &Graph, leaves: &[Rc<Tree>]) -> Option<Rc<Tree>> {
    let mut best: Vec<Option<Rc<Tree>>> = vec![None; 1 << leaves.len()];
    leaves.iter().for_each(|leaf| best[leaf.set as usize] = Some(leaf.clone()));
    for set in (1..best.len()).filter(|set| !set.is_power_of_two()) {
        let parts = std::iter::successors(Some((set - 1) & set), |part| Some(part.wrapping_sub(1) & set));
        let trees = parts.take_while(|&part| part > set - part).filter_map(|part| {
            joined(graph, best[part].as_ref()?, best[set - part].as_ref()?).filter(|(_, has_key)| *has_key)
        });
        best[set] = trees.map(|(tree, _)| tree).min_by(|a, b| a.cost.total_cmp(&b.cost)).map(Rc::new);
    }
    best.pop()?
}

fn greedy(graph: &Graph, leaves: Vec<Rc<Tree>>) -> Rc<Tree> {
    let (mut trees, mut candidates) = (Vec::<Rc<Tree>>::new(), Vec::new());
    let mut waiting = leaves;
    loop {
        for tree in waiting.drain(..) {
            candidates.extend(trees.iter().filter_map(|other| joined(graph, other, &tree)));
            trees.push(tree);
        }
        let rank = |place: &usize| (!candidates[*place].1, candidates[*place].0.rows.to_bits());
        let Some(place) = (0..candidates.len()).min_by_key(rank) else { return trees.swap_remove(0) };
        let (tree, _) = candidates.swap_remove(place);
        trees.retain(|other| other.set & tree.set == 0);
        candidates.retain(|(other, _)| other.set & tree.set == 0);
        waiting.push(Rc::new(tree));
    }
}

/// And whether the join has a key. `None` if a semi or anti join cannot be done yet.
fn joined(graph: &Graph, first: &Rc<Tree>, second: &Rc<Tree>) -> Option<(Tree, bool)> {
    let inputs = if graph.sieve_of(first.set).is_some() { [second, first] } else { [first, second] };
    let rows = inputs.map(|input| input.rows);
    let estimate = |join_type, keys: &[[&Term; 2]], tests| {
        let keys: Vec<_> = keys.iter().map(|key| key.map(|term| &term.spread)).collect();
        (Estimate::of_join(join_type, rows, &keys, tests), !keys.is_empty())
    };
    let (joined, has_key) = match graph.sieve_of(inputs[1].set) {
        Some(sieve) if sieve.needs & !inputs[0].set != 0 || graph.sieve_of(inputs[0].set).is_some() => return None,
        Some(sieve) => {
            let join_type = if sieve.is_anti { JoinType::LeftAnti } else { JoinType::LeftSemi };
            estimate(join_type, &sieve.on.iter().map(<[Term; 2]>::each_ref).collect::<Vec<_>>(), sieve.tests.len())
        }
        None => {
            let (keys, equalities, tests) = graph.between(inputs.map(|input| input.set));
            estimate(JoinType::Inner, &keys, equalities.len() + tests.len())
        }
    };
    let own = joined + HELD_ROW_COST * rows[0].min(rows[1]) + PROBING_ROW_COST * rows[0].max(rows[1]);
    let (set, cost) = (first.set | second.set, first.cost + second.cost + own);
    Some((Tree { set, rows: joined, cost, inputs: Some(inputs.map(Rc::clone)) }, has_key))
}
