//! Sorts the source's changes by the tables here, and gathers them until they are written.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use merged_index_storage::{Catalog, FollowedTable, SortMemory, Table, TableId, Transaction};

use super::client::Client;
use super::conninfo::Conninfo;
use super::fault::{Fault, Result, stop};
use super::net_change::NetChange;
use super::pgoutput::{Cell, Edit, Relation, Tuple};
use super::published::root_of;
use super::store::store;

/// Of the changes in memory. Beyond it they are written to the transaction, which spills.
const MAX_BYTES: usize = 32 << 20;

/// Where the changes of one relation go.
struct Route {
    table: Arc<Table>,
    /// The column here of each of its own. `None` for one that is computed here.
    places: Vec<Option<usize>>,
    identity: Vec<usize>,
}

enum Step {
    Truncate,
    Change(NetChange),
}

pub struct Applier {
    followed: Vec<FollowedTable>,
    catalog: Arc<Catalog>,
    /// Through it unknown relations are looked up. `None` if it is certain that they are not followed.
    source: Option<Conninfo>,
    /// Those that no change has needed yet. The source also describes relations whose changes it does not send.
    described: HashMap<u32, Relation>,
    routes: HashMap<u32, Option<Route>>,
    steps: BTreeMap<TableId, (Arc<Table>, Vec<Step>)>,
    bytes: usize,
}

impl Applier {
    pub fn new(followed: Vec<FollowedTable>, catalog: Arc<Catalog>, source: Option<Conninfo>) -> Self {
        let (described, routes, steps) = Default::default();
        Self { followed, catalog, source, described, routes, steps, bytes: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.bytes > MAX_BYTES
    }

    pub async fn add(&mut self, edit: Edit) -> Result<()> {
        let (oid, old, new) = match edit {
            Edit::Relation(relation) => {
                self.described.insert(relation.oid, relation);
                return Ok(());
            }
            Edit::Truncate(oids) => return Box::pin(self.truncate(&oids)).await,
            Edit::Insert(oid, new) => (oid, None, Some(new)),
            Edit::Delete(oid, old) => (oid, Some(Some(old)), None),
            Edit::Update(oid, old, new) => (oid, Some(old), Some(new)),
        };
        if self.described.contains_key(&oid) {
            Box::pin(self.resolve(oid)).await?;
        }
        let Some(route) = self.routes.get(&oid) else {
            return stop!("the source has changed a table that it has not described");
        };
        let Some(Route { table, places, identity }) = route else { return Ok(()) };
        if old.is_some() && identity.is_empty() {
            let cause =
                format!("table {} has no REPLICA IDENTITY at the source, though its partitions have", table.name);
            return Err(Fault::Diverged(table.id, cause));
        }
        let mut placed = |cells: Tuple| {
            let mut row = vec![Cell::Null; table.schema.fields().len()];
            self.bytes += size_of_val(&row[..]) + 64;
            for (cell, place) in cells.into_iter().zip(places).filter_map(|(cell, place)| Some((cell, (*place)?))) {
                self.bytes += if let Cell::Text(text) = &cell { text.len() } else { 0 };
                row[place] = cell;
            }
            row
        };
        let steps = &mut self.steps.entry(table.id).or_insert_with(|| (table.clone(), Vec::new())).1;
        if !matches!(steps.last(), Some(Step::Change(last)) if last.identity == *identity) {
            steps.push(Step::Change(NetChange::new(identity.clone())));
        }
        match (steps.last_mut(), old.map(|old| old.map(&mut placed)), new.map(&mut placed)) {
            (Some(Step::Change(net)), None, Some(new)) => net.insert(new),
            (Some(Step::Change(net)), Some(old), Some(new)) => net.update(old, new),
            (Some(Step::Change(net)), Some(Some(old)), None) => net.delete(old),
            _ => {}
        }
        Ok(())
    }

    async fn truncate(&mut self, oids: &[u32]) -> Result<()> {
        for &oid in oids {
            self.resolve(oid).await?;
            let Some(Some(Route { table, .. })) = self.routes.get(&oid) else { continue };
            let mut parts = self.followed.iter().filter(|own| own.table == table.id).flat_map(|own| &own.source.parts);
            if !parts.all(|part| oids.contains(&part.oid)) {
                return Err(Fault::Diverged(
                    table.id,
                    format!("a partition of table {} has been truncated", table.name),
                ));
            }
            self.steps.insert(table.id, (table.clone(), vec![Step::Truncate]));
        }
        Ok(())
    }

    async fn resolve(&mut self, oid: u32) -> Result<()> {
        let Some(relation) = self.described.remove(&oid) else { return Ok(()) };
        let route = match self.followed.iter().find(|own| own.source.parts.iter().any(|part| part.oid == oid)) {
            Some(followed) => Some(route_to(followed, &relation, &self.catalog)?),
            None => self.check_is_not_followed(&relation).await.map(|()| None)?,
        };
        self.routes.insert(oid, route);
        Ok(())
    }

    /// It could be a new partition of a followed table, or have replaced one.
    async fn check_is_not_followed(&mut self, relation: &Relation) -> Result<()> {
        let Some(source) = &self.source else { return Ok(()) };
        let root = root_of(&mut Client::connect(source, false).await?, relation.oid).await?;
        let is_its_table = |own: &&FollowedTable| {
            Some(own.source.oid) == root || (&own.source.schema, &own.source.name) == (&relation.schema, &relation.name)
        };
        self.followed
            .iter()
            .find(is_its_table)
            .map_or(Ok(()), |own| Err(Fault::Diverged(own.table, format!("{} is new at the source", relation.name))))
    }

    pub async fn write(&mut self, transaction: &mut Transaction, memory: &SortMemory) -> Result<()> {
        self.bytes = 0;
        for (table, steps) in std::mem::take(&mut self.steps).into_values() {
            for step in steps {
                let written = match step {
                    Step::Truncate => transaction.truncate(&table.name, &[], memory).await.map(drop),
                    Step::Change(net) => store(transaction, &table, net, memory).await,
                };
                written.map_err(|error| Fault::of_table(table.id, error))?;
            }
        }
        Ok(())
    }
}

fn route_to(followed: &FollowedTable, relation: &Relation, catalog: &Catalog) -> Result<Route> {
    let changed =
        || Fault::Diverged(followed.table, format!("the columns of table {} have changed", followed.source.name));
    let table = catalog.table_by_id(followed.table).ok_or_else(changed)?.clone();
    let (mut places, mut identity, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
    for sent in &relation.columns {
        let known = followed
            .source
            .columns
            .iter()
            .find(|own| (&own.name, own.type_oid, own.modifier) == (&sent.name, sent.type_oid, sent.modifier));
        let known = known.ok_or_else(changed)?;
        let place = known.generated.is_none().then(|| table.column(&sent.name)).transpose()?;
        identity.extend(place.filter(|_| sent.identifies));
        places.push(place);
        numbers.push(known.number);
    }
    // Another order shows a column that was dropped and added again. Partitions have orders of their own.
    let is_in_order = relation.oid != followed.source.oid || numbers.is_sorted();
    identity.sort_unstable();
    match is_in_order && places.iter().flatten().count() + table.generated.len() == table.schema.fields().len() {
        true => Ok(Route { table, places, identity }),
        false => Err(changed()),
    }
}
