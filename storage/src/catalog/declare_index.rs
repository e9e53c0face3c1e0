//! Checks the definition of an index, and works out its levels.

use std::sync::Arc;

use arrow::datatypes::DataType;
use merged_index_columns::key::common_key_type;
use merged_index_columns::limits::MAX_MEMBERS;
use merged_index_columns::{Error, Result};

use super::declare::check_key;
use super::ids::ColumnId;
use super::{Catalog, Index, Member, Table};

#[derive(Clone, Debug)]
pub struct IndexDefinition {
    pub name: String,
    pub members: Vec<MemberDefinition>,
}

#[derive(Clone, Debug)]
pub struct MemberDefinition {
    pub table: String,
    pub key: Vec<String>,
    /// `None` for all columns.
    pub include: Option<Vec<String>>,
    /// The earlier member, and its columns, that `key` is equal to. `None` for the first member's key.
    pub partner: Option<(usize, Vec<String>)>,
}

impl Catalog {
    pub fn with_index(&self, definition: &IndexDefinition) -> Result<Self> {
        self.check_name_is_free(&definition.name)?;
        if !(1..=MAX_MEMBERS).contains(&definition.members.len()) {
            let count = definition.members.len();
            return Err(Error::invalid(format!("an index has from 1 to {MAX_MEMBERS} tables: this names {count}")));
        }
        let mut members = Vec::new();
        for member in &definition.members {
            let member = self.resolve(member, &mut members)?;
            members.push(member);
        }
        let (mut key_types, mut level_starts) = (Vec::new(), Vec::new());
        for level in 0..level_count(&members) {
            level_starts.extend((level > 0).then_some(key_types.len()));
            key_types.extend(self.types_of_level(&members, level)?);
        }
        let is_repeated =
            |(place, own): &(usize, &Member)| members[..*place].iter().any(|other| other.table == own.table);
        if let Some((_, twice)) = members.iter().enumerate().find(is_repeated).filter(|_| !level_starts.is_empty()) {
            return Err(Error::invalid(format!(
                "table {} is named twice, which an index can have only if all its tables share one key: make an index \
                 of its own for one of the joins",
                self.table_of(twice).name
            )));
        }
        let (mut next, name) = (self.clone(), Some(definition.name.clone()));
        next.indexes.push(Arc::new(Index { id: 0, name, key_types, members, level_starts }));
        next.lay_out(self);
        Ok(next)
    }

    /// What would declare `index` again. `None` for a primary index.
    pub(super) fn definition_of(&self, index: &Index) -> Option<IndexDefinition> {
        let member = |(number, member): (usize, &Member)| {
            let (table, partner) = (self.table_of(member), &index.members[member.joined_to]);
            let other = self.table_of(partner);
            let equal = partner.columns_at(other, member.level).filter(|_| number > 0);
            MemberDefinition {
                table: table.name.clone(),
                key: table.names_of(&member.key),
                include: member.include.as_ref().map(|columns| table.names_of(columns)),
                partner: equal.map(|columns| (member.joined_to, other.names_of(columns))),
            }
        };
        let members = index.members.iter().enumerate().map(member).collect();
        Some(IndexDefinition { name: index.name.clone()?, members })
    }

    /// Makes its partner a parent, if it is joined to that one's primary key.
    fn resolve(&self, definition: &MemberDefinition, earlier: &mut [Member]) -> Result<Member> {
        let table = self.table(&definition.table)?;
        let key = columns_of(table, &definition.key)?;
        if key.is_empty() {
            return Err(Error::invalid(format!("the key of {} needs at least one column", table.name)));
        }
        check_key(table, &key)?;
        let include = definition.include.as_deref().map(|names| columns_of(table, names)).transpose()?;
        let Some((joined_to, names)) = &definition.partner else { return Ok(Member::new(table.id, key, include)) };

        let next_level = level_count(earlier);
        let partner = earlier.get_mut(*joined_to).ok_or_else(|| Error::malformed("index definition"))?;
        let other = self.table_of(partner);
        let equal = columns_of(other, names)?;
        let in_order_of = |columns: &[ColumnId]| {
            let own = columns.iter().map(|column| key.get(equal.iter().position(|equal| equal == column)?).copied());
            own.collect::<Option<Vec<_>>>().filter(|own| own.len() == key.len())
        };
        let (key, level) = match (in_order_of(&partner.key), in_order_of(&other.primary_key)) {
            (Some(key), _) => (key, partner.level),
            (None, Some(key)) => (key, *partner.child_level.get_or_insert(next_level)),
            (None, None) => return Err(misplaced(table, other, &partner.key, &equal)),
        };
        Ok(Member { level, joined_to: *joined_to, ..Member::new(table.id, key, include) })
    }

    fn types_of_level(&self, members: &[Member], level: usize) -> Result<Vec<DataType>> {
        let mut keys = members.iter().filter_map(|member| {
            let table = self.table_of(member);
            Some((table, member.columns_at(table, level)?))
        });
        let (a, first) = keys.next().expect("a level has a member");
        let common_with = |types: Vec<DataType>, (b, second): (&Arc<Table>, &[ColumnId])| {
            if first.len() != second.len() {
                return Err(Error::invalid(format!(
                    "cannot merge on {} ({}) and {} ({}): the key lists differ in length, and must have the same number of columns",
                    a.name,
                    a.column_names(first),
                    b.name,
                    b.column_names(second),
                )));
            }
            let describe = |table: &Table, column| {
                format!("{}.{} ({})", table.name, table.column_name(column), table.data_type(column))
            };
            let common = types.iter().zip(first.iter().zip(second)).map(|(so_far, (&x, &y))| {
                common_key_type(so_far, b.data_type(y)).ok_or_else(|| {
                    let (x, y) = (describe(a, x), describe(b, y));
                    Error::invalid(format!("cannot merge on {x} and {y}: key types must match"))
                })
            });
            common.collect()
        };
        keys.try_fold(a.data_types(first), common_with)
    }
}

fn level_count(members: &[Member]) -> usize {
    1 + members.iter().filter(|member| member.child_level.is_some()).count()
}

fn columns_of(table: &Table, names: &[String]) -> Result<Vec<ColumnId>> {
    names.iter().map(|name| table.column(name)).collect()
}

fn misplaced(table: &Table, other: &Table, key: &[ColumnId], equal: &[ColumnId]) -> Error {
    let (name, other_name, equal) = (&table.name, &other.name, other.column_names(equal));
    let (primary_key, remedy) = match &other.primary_key[..] {
        [] => ("it has no primary key".into(), format!("Create {other_name} with PRIMARY KEY ({equal})")),
        columns => (format!("its primary key is ({})", other.column_names(columns)), "Join on one of those".into()),
    };
    Error::invalid(format!(
        "cannot place {name} by {other_name} ({equal}): a table joins an earlier one on the key that places that one, or on \
         its primary key. {other_name} is placed by ({}), and {primary_key}. {remedy}, or make a separate merged index \
         for {other_name} and {name}",
        other.column_names(key),
    ))
}
