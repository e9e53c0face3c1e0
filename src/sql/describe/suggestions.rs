//! `SUGGEST MERGED INDEXES`. A table's rows can lie in one order, so each table chooses one of its foreign keys.
//! The chosen keys make trees, and each tree is an index.

use std::cmp::Reverse;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use merged_index_storage::{
    Action, Catalog, Constraint, FollowedTable, ForeignKey, IndexDefinition, MemberDefinition, Rule, Snapshot,
    SourceKey, Subscription, Table, TableId, Timing, are_same_columns,
};

use crate::runner::Runner;
use crate::sql::spelling::definitions::index_definition;

/// A hash table of fewer rows stays in the processor's cache.
const SMALL_TABLE: u64 = 1000;
/// Such a table is left out if its child is this many times as large.
const LOOKUP_RATIO: u64 = 100;

#[derive(Clone, Copy)]
struct Link<'a> {
    child: &'a Arc<Table>,
    parent: &'a Arc<Table>,
    constraint: &'a Constraint,
    key: &'a ForeignKey,
}

impl Link<'_> {
    /// Whether the child's rows are parts of the parent's: they are numbered within it, or go with it.
    fn is_owning(&self) -> bool {
        let leading = self.child.primary_key.get(..self.constraint.columns.len());
        leading.is_some_and(|leading| are_same_columns(leading, &self.constraint.columns))
            || self.key.on_delete == Action::Cascade
    }

    fn is_required(&self) -> bool {
        self.constraint.columns.iter().all(|&column| !self.child.schema.field(column).is_nullable())
    }
}

pub(crate) fn suggest_indexes(runner: &Runner) -> Result<DataFrame> {
    let snapshot = runner.connection.snapshot();
    let at_sources = keys_at_sources(snapshot.catalog());
    let (mut catalog, mut waiting, mut rows) =
        (Catalog::clone(snapshot.catalog()), chosen_links(&snapshot, &at_sources), Vec::new());
    while let Some(first) =
        waiting.iter().find(|link| waiting.iter().all(|other| other.child.id != link.parent.id)).copied()
    {
        let wanted = format!("{}_merged", first.parent.name);
        let is_free = |name: &String| catalog.find_index(name).is_none() && catalog.find_table(name).is_none();
        let name =
            (1..).map(|number| if number == 1 { wanted.clone() } else { format!("{wanted}{number}") }).find(is_free);
        let key = first.parent.names_of(&first.key.parent_columns);
        let root = MemberDefinition { table: first.parent.name.clone(), key, include: None, partner: None };
        let (mut definition, mut reasons) =
            (IndexDefinition { name: name.unwrap_or(wanted), members: vec![root] }, Vec::new());
        let place_of = |definition: &IndexDefinition, link: &Link| {
            definition.members.iter().position(|own| own.table == link.parent.name)
        };
        while let Some(link) =
            waiting.iter().position(|link| place_of(&definition, link).is_some()).map(|own| waiting.remove(own))
        {
            let partner =
                place_of(&definition, &link).map(|place| (place, link.parent.names_of(&link.key.parent_columns)));
            let key = link.child.names_of(&link.constraint.columns);
            definition.members.push(MemberDefinition { table: link.child.name.clone(), key, include: None, partner });
            match catalog.with_index(&definition) {
                Ok(_) => reasons.push(reason(&link, &snapshot)),
                Err(_) => drop(definition.members.pop()),
            }
        }
        if let Some(next) = catalog.with_index(&definition).ok().filter(|_| !reasons.is_empty()) {
            let copy =
                is_merged(&catalog, first.parent).then(|| format!("It holds a second copy of {}.", first.parent.name));
            catalog = next;
            let statement = catalog.find_index(&definition.name).and_then(|index| index_definition(&catalog, index));
            rows.push([statement, Some(reasons.into_iter().chain(copy).collect::<Vec<_>>().join(" "))]);
        }
    }
    runner.text_result(["statement", "reason"], rows)
}

fn is_merged(catalog: &Catalog, table: &Table) -> bool {
    catalog.placements(table).any(|placement| placement.index.members.len() > 1)
}

/// The foreign keys between followed tables, each after its table. They are not enforced here.
fn keys_at_sources(catalog: &Catalog) -> Vec<(Arc<Table>, Constraint)> {
    let declared = |all: &[FollowedTable], child: &FollowedTable, key: &SourceKey| {
        let parent = all.iter().find(|own| own.source.oid == key.parent)?;
        let (child, parent) = (catalog.table_by_id(child.table)?, catalog.table_by_id(parent.table)?);
        let places =
            |table: &Table, names: &[String]| names.iter().map(|own| table.column(own).ok()).collect::<Option<_>>();
        let rule = Rule::Foreign(ForeignKey {
            parent: parent.id,
            parent_columns: places(parent, &key.parent_columns)?,
            on_delete: if key.cascades { Action::Cascade } else { Action::NoAction },
            on_update: Action::NoAction,
            matches_fully: false,
        });
        let (name, columns) = (key.name.clone(), places(child, &key.columns)?);
        Some((child.clone(), Constraint { name, columns, rule, timing: Timing::Immediate, is_validated: false }))
    };
    let mut keys = Vec::new();
    for Subscription { tables, .. } in catalog.objects().subscriptions.values() {
        for child in tables {
            keys.extend(child.source.foreign_keys.iter().filter_map(|key| declared(tables, child, key)));
        }
    }
    keys
}

/// At most one for each child, and none that closes a circle. Those of the largest children come first.
fn chosen_links<'a>(snapshot: &'a Snapshot, at_sources: &'a [(Arc<Table>, Constraint)]) -> Vec<Link<'a>> {
    let (catalog, rows) = (snapshot.catalog(), |table: &Table| snapshot.row_count(table));
    let all = catalog.tables().iter().flat_map(|parent| {
        catalog.references_to(parent.id).map(move |(child, constraint, key)| Link { child, parent, constraint, key })
    });
    let all = all.chain(at_sources.iter().filter_map(|(child, constraint)| {
        constraint.foreign_key().map(|key| Link { child, parent: catalog.parent_of(key), constraint, key })
    }));
    let is_lookup =
        |link: &Link| rows(link.parent) < SMALL_TABLE && rows(link.child) > LOOKUP_RATIO * rows(link.parent);
    let mut all: Vec<_> = all.filter(|link| !is_merged(catalog, link.child) && !is_lookup(link)).collect();
    all.sort_by_key(|link| Reverse((rows(link.child), link.is_owning(), link.is_required(), rows(link.parent))));
    let mut chosen: Vec<Link> = Vec::new();
    for link in all {
        let parent_of = |table: &TableId| chosen.iter().find(|own| own.child.id == *table).map(|own| own.parent.id);
        let mut ancestors = std::iter::successors(Some(link.parent.id), parent_of);
        if parent_of(&link.child.id).is_none() && !ancestors.any(|own| own == link.child.id) {
            chosen.push(link);
        }
    }
    chosen
}

fn reason(link: &Link, snapshot: &Snapshot) -> String {
    let Link { child, parent, constraint, .. } = link;
    let has_choice = child.constraints.iter().filter(|own| own.foreign_key().is_some()).count() > 1;
    let why = match (has_choice, link.is_owning()) {
        (false, _) => "",
        (true, true) => ", the key of its owner",
        (true, false) => ", its largest parent that fits",
    };
    let rows = [child, parent].map(|table| snapshot.row_count(table));
    format!(
        "{} ({} rows) refers to {} ({} rows) by {}{why}.",
        child.name, rows[0], parent.name, rows[1], constraint.name
    )
}
