//! The statement that would make an index for a join, or one hierarchy for several.

use std::sync::Arc;

use datafusion::common::utils::quote_identifier;
use merged_index_storage::limits::MAX_MEMBERS;
use merged_index_storage::{Catalog, ColumnId, Table};

use super::origin::Edge;

/// A root with fewer rows than one for this many of a child's saves no work, and makes huge groups.
const MAX_FAN_OUT: u64 = 1000;

pub(super) fn for_pair(edge: &Edge) -> String {
    let member = |side: usize| {
        let key: Vec<_> =
            edge.columns[side].iter().map(|&column| quote_identifier(edge.tables[side].column_name(column))).collect();
        format!("{} ({})", quote_identifier(&edge.tables[side].name), key.join(", "))
    };
    format!("{} {}, {}", opening(edge.snapshot.catalog(), edge.tables.iter()), member(0), member(1))
}

/// Three tables or more that one index could join. Each link is an edge, and the side of it that came earlier.
pub(super) struct Hierarchy<'a>(Vec<(&'a Edge, usize)>);

impl<'a> Hierarchy<'a> {
    /// The one that takes the most rows out of hash joins, if no index has all its tables yet.
    pub fn best(edges: &'a [Edge]) -> Option<Self> {
        let roots = edges.iter().flat_map(|edge| [(edge, 1), (edge, 0)]).filter(|&(edge, root)| {
            let [above, below] = [root, 1 - root].map(|side| edge.snapshot.row_count(&edge.tables[side]));
            edge.tables[0].id != edge.tables[1].id && below <= above.max(1).saturating_mul(MAX_FAN_OUT)
        });
        let weight = |own: &Self| {
            let (edge, root) = own.0[0];
            let rows: u64 = own.tables().map(|table| 1 + edge.snapshot.row_count(table)).sum();
            (rows, is_same_set(&edge.columns[root], &edge.tables[root].primary_key))
        };
        let best = roots.map(|root| Self::grown(root, edges)).filter(|own| own.0.len() > 1).max_by_key(weight)?;
        let catalog = best.0[0].0.snapshot.catalog();
        let is_there = catalog
            .indexes()
            .iter()
            .any(|index| best.tables().all(|table| index.members.iter().any(|member| member.table == table.id)));
        (!is_there).then_some(best)
    }

    fn grown(first: (&'a Edge, usize), edges: &'a [Edge]) -> Self {
        let mut own = Self(vec![first]);
        while own.0.len() + 1 < MAX_MEMBERS
            && let Some(next) =
                edges.iter().flat_map(|edge| [(edge, 0), (edge, 1)]).find(|&(edge, earlier)| own.takes(edge, earlier))
        {
            own.0.push(next);
        }
        own
    }

    /// Each with the key that places it.
    fn members(&self) -> impl Iterator<Item = (&'a Arc<Table>, &'a [ColumnId])> {
        let later = self.0.iter().map(|&(edge, earlier)| (edge, 1 - earlier));
        [self.0[0]].into_iter().chain(later).map(|(edge, side)| (&edge.tables[side], &edge.columns[side][..]))
    }

    fn tables(&self) -> impl Iterator<Item = &'a Arc<Table>> {
        self.members().map(|(table, _)| table)
    }

    fn takes(&self, edge: &Edge, earlier: usize) -> bool {
        let is_key = |key: &[ColumnId]| is_same_set(key, &edge.columns[earlier]);
        self.tables().all(|table| table.id != edge.tables[1 - earlier].id)
            && self
                .members()
                .any(|(table, key)| table.id == edge.tables[earlier].id && (is_key(key) || is_key(&table.primary_key)))
    }

    pub fn serves(&self, edge: &Edge) -> bool {
        let is_same = |own: &Edge| {
            (0..2).all(|side| own.tables[side].id == edge.tables[side].id && own.columns[side] == edge.columns[side])
        };
        self.0.iter().any(|(own, _)| is_same(own))
    }

    pub fn statement(&self) -> String {
        let join = |&(edge, earlier): &(&Edge, usize)| {
            let column = |side: usize, place: usize| {
                let table = &edge.tables[side];
                format!(
                    "{}.{}",
                    quote_identifier(&table.name),
                    quote_identifier(table.column_name(edge.columns[side][place]))
                )
            };
            let equalities = (0..edge.columns[0].len())
                .map(|place| format!("{} = {}", column(1 - earlier, place), column(earlier, place)));
            format!(
                " JOIN {} ON {}",
                quote_identifier(&edge.tables[1 - earlier].name),
                equalities.collect::<Vec<_>>().join(" AND ")
            )
        };
        let ((first, root), joins) = (self.0[0], self.0.iter().map(join).collect::<String>());
        format!(
            "{} {}{joins}",
            opening(first.snapshot.catalog(), self.tables()),
            quote_identifier(&first.tables[root].name)
        )
    }
}

fn is_same_set(first: &[ColumnId], second: &[ColumnId]) -> bool {
    first.len() == second.len() && first.iter().all(|column| second.contains(column))
}

/// With a name that is free.
fn opening<'a>(catalog: &Catalog, tables: impl Iterator<Item = &'a Arc<Table>>) -> String {
    let mut name = tables.map(|table| table.name.as_str()).collect::<Vec<_>>().join("_");
    while catalog.find_index(&name).is_some() || catalog.find_table(&name).is_some() {
        name.push_str("_2");
    }
    format!("CREATE MERGED INDEX {} ON", quote_identifier(&name))
}
