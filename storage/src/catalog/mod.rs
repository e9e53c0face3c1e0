//! What a database holds: its tables, the indexes that store their rows, and the objects that have none.

mod alter;
mod constraint;
mod declare;
mod declare_constraint;
mod declare_index;
mod ids;
mod index;
mod layout;
mod objects;
mod schema_as_ipc;
mod subscription;
mod table;
mod types_as_ipc;

use std::sync::Arc;

use merged_index_columns::{Error, Result};
use serde::{Deserialize, Serialize};

pub use constraint::{Action, Constraint, ForeignKey, Rule, Timing, Unique, are_same_columns};
pub use declare_index::{IndexDefinition, MemberDefinition};
pub(crate) use ids::Slot;
pub use ids::{ColumnId, ROW_ID, TableId};
pub use index::{Index, IndexId, Member};
pub use objects::{Domain, Objects, Sequence, UserType, View};
pub use subscription::{FollowedTable, SourceColumn, SourceKey, SourcePart, SourceTable, Subscription};
pub use table::{DECLARED_TYPE, Generated, Table};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Catalog {
    tables: Vec<Arc<Table>>,
    /// Users' indexes in order of creation, then the tables' primary indexes.
    indexes: Vec<Arc<Index>>,
    last_id: u32,
    #[serde(default)]
    objects: Arc<Objects>,
}

/// One member of one index.
#[derive(Clone, Debug)]
pub struct Placement {
    pub index: Arc<Index>,
    pub member: usize,
}

impl Placement {
    pub fn member(&self) -> &Member {
        &self.index.members[self.member]
    }

    /// How many of the key's first columns its rows have from their parents.
    pub fn inherited_columns(&self) -> usize {
        self.index.level(self.member().level).start
    }
}

impl Catalog {
    /// `indexes`, and those in which a read of them looks up columns or parents.
    pub(crate) fn with_those_they_need(&self, indexes: impl IntoIterator<Item = Arc<Index>>) -> Vec<Arc<Index>> {
        let (mut waiting, mut needed) = (Vec::from_iter(indexes), Vec::<Arc<Index>>::new());
        while let Some(index) = waiting.pop() {
            if needed.iter().all(|other| other.id != index.id) {
                let partial = index.members.iter().filter(|member| !member.holds_all());
                waiting.extend(partial.map(|member| self.home(self.table_of(member)).index));
                waiting.extend(self.primaries_of_parents(&index));
                needed.push(index);
            }
        }
        needed
    }

    pub(crate) fn primaries_of_parents(&self, index: &Index) -> impl Iterator<Item = Arc<Index>> {
        let parents = index.members.iter().filter(|member| member.child_level.is_some());
        parents.map(|member| self.primary(self.table_of(member)).index)
    }

    /// The tables of `wanted`, all their indexes, and the other tables of those.
    pub(crate) fn only(&self, wanted: &[Arc<Index>]) -> Self {
        let is_member =
            |table: &&Arc<Table>| wanted.iter().flat_map(|index| &index.members).any(|member| member.table == table.id);
        let tables: Vec<_> = self.tables.iter().filter(is_member).cloned().collect();
        let is_on_them = |other: &&Arc<Index>| {
            other.members.iter().any(|member| tables.iter().any(|table| table.id == member.table))
        };
        let indexes: Vec<_> = self.indexes.iter().filter(is_on_them).cloned().collect();
        let is_needed = |table: &&Arc<Table>| {
            indexes.iter().flat_map(|index| &index.members).any(|member| member.table == table.id)
        };
        let tables = self.tables.iter().filter(is_needed).cloned().collect();
        Self { tables, indexes, last_id: self.last_id, objects: Arc::default() }
    }

    pub fn objects(&self) -> &Objects {
        &self.objects
    }

    pub fn table_by_id(&self, id: TableId) -> Option<&Arc<Table>> {
        self.tables.iter().find(|table| table.id == id)
    }

    pub fn tables(&self) -> &[Arc<Table>] {
        &self.tables
    }

    pub fn indexes(&self) -> &[Arc<Index>] {
        &self.indexes
    }

    pub fn find_table(&self, name: &str) -> Option<&Arc<Table>> {
        self.tables.iter().find(|table| table.name == name)
    }

    pub fn table(&self, name: &str) -> Result<&Arc<Table>> {
        self.find_table(name).ok_or_else(|| Error::invalid(format!("table {name} does not exist in the database")))
    }

    pub fn find_index(&self, name: &str) -> Option<&Arc<Index>> {
        self.indexes.iter().find(|index| index.name.as_deref() == Some(name))
    }

    pub fn index(&self, name: &str) -> Result<&Arc<Index>> {
        self.find_index(name).ok_or_else(|| Error::invalid(format!("index {name} does not exist")))
    }

    pub(crate) fn has_index(&self, id: IndexId) -> bool {
        self.indexes.iter().any(|index| index.id == id)
    }

    /// The table of a member of one of this catalog's indexes.
    pub fn table_of(&self, member: &Member) -> &Arc<Table> {
        self.table_by_id(member.table).expect("an index is dropped with its table")
    }

    /// For people.
    pub fn describe(&self, index: &Index) -> String {
        index
            .name
            .as_ref()
            .map_or_else(|| format!("table {}", self.table_of(&index.members[0]).name), |name| format!("index {name}"))
    }

    /// Every placement that holds an entry for each row of `table`.
    pub fn placements(&self, table: &Table) -> impl Iterator<Item = Placement> {
        self.indexes.iter().flat_map(move |index| {
            let members = index.members.iter().enumerate().filter(move |(_, member)| member.table == table.id);
            members.map(|(member, _)| Placement { index: index.clone(), member })
        })
    }

    /// The placement that stores the rows of `table` whole.
    pub fn home(&self, table: &Table) -> Placement {
        self.placements(table)
            .find(|placement| placement.member().holds_all())
            .expect("the layout gives each table a home")
    }

    /// The placement where a primary key alone finds its row: the home if it can, or else the locator.
    pub fn primary(&self, table: &Table) -> Placement {
        let is_primary = |placement: &Placement| placement.index.name.is_none();
        self.placements(table).find(is_primary).unwrap_or_else(|| self.home(table))
    }

    /// The columns that find a row of `table` in its home. Every member holds them.
    pub fn address_columns(&self, table: &Table) -> Vec<ColumnId> {
        key_columns(table, [self.home(table)].into_iter())
    }

    /// The columns that find all the entries of a row of `table`.
    pub fn entry_columns(&self, table: &Table) -> Vec<ColumnId> {
        key_columns(table, self.placements(table))
    }

    fn new_id(&mut self) -> u32 {
        self.last_id += 1;
        self.last_id
    }
}

fn key_columns(table: &Table, placements: impl Iterator<Item = Placement>) -> Vec<ColumnId> {
    let mut columns = table.identity().to_vec();
    placements.for_each(|placement| columns.extend(&placement.member().key));
    columns.sort_unstable();
    columns.dedup();
    columns
}
