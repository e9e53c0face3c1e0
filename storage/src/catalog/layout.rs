//! Derives the stored indexes from the declared ones, so that each row is stored whole once.

use std::sync::Arc;

use super::ids::{ColumnId, TableId};
use super::{Catalog, Index, Member, Table};

impl Catalog {
    /// Adds the primary indexes and home keys that the declarations call for. An index whose
    /// contents differ from those in `before` gets a new id, which tells the caller to build it.
    pub(super) fn lay_out(&mut self, before: &Catalog) {
        let mut indexes: Vec<Index> =
            self.indexes.iter().filter(|index| index.name.is_some()).map(|index| Index::clone(index)).collect();
        for table in &self.tables {
            let members = || indexes.iter().flat_map(|index| &index.members).filter(|member| member.table == table.id);
            let home = members().find(|member| member.holds_all());
            let home_key = home.map_or_else(|| table.identity().to_vec(), |home| home.key.clone());
            // A child finds where its parent is by one lookup, which leads to no other index.
            let mut placing: Vec<_> =
                members().filter(|member| member.child_level.is_some()).flat_map(|member| member.key.clone()).collect();
            placing.retain(|column| !table.primary_key.contains(column) && !home_key.contains(column));
            let needs_locator = !table.primary_key.is_empty()
                && home_key.iter().chain(&placing).any(|column| !table.primary_key.contains(column));
            if home.is_none() {
                indexes.push(primary_index(table, None));
            } else if needs_locator {
                indexes.push(primary_index(table, Some(placing)));
            }
            for member in indexes.iter_mut().flat_map(|index| &mut index.members) {
                if member.table == table.id && !member.holds_all() {
                    member.home_key =
                        home_key.iter().copied().filter(|column| !table.identity().contains(column)).collect();
                }
            }
        }
        for index in &mut indexes {
            let unchanged = before.indexes.iter().find(|old| old.name == index.name && old.members == index.members);
            index.id = unchanged.map_or_else(|| self.new_id(), |old| old.id);
        }
        self.indexes = indexes.into_iter().map(Arc::new).collect();
    }

    /// Gives new ids to the indexes that hold rows of `table`.
    pub(crate) fn renew_indexes_of(&mut self, table: TableId) {
        for place in 0..self.indexes.len() {
            if self.indexes[place].members.iter().any(|member| member.table == table) {
                let id = self.new_id();
                Arc::make_mut(&mut self.indexes[place]).id = id;
            }
        }
    }
}

fn primary_index(table: &Table, include: Option<Vec<ColumnId>>) -> Index {
    let key = table.identity().to_vec();
    Index {
        id: 0,
        name: None,
        key_types: table.data_types(&key),
        members: vec![Member::new(table.id, key, include)],
        level_starts: Vec::new(),
    }
}
