//! Brings all of a subscription's tables to one new moment of the source, in one transaction here. Those that are new,
//! or that changes cannot bring there, are copied. The others catch up from the slot.

use std::collections::BTreeSet;

use merged_index_storage::{Database, FollowedTable, SortMemory, SourceTable, Subscription, TableId, Transaction};

use super::applier::Applier;
use super::column_types::local_name;
use super::copy::Copier;
use super::fault::{Fault, Result, stop};
use super::published::{self, Published};
use super::slot::Publisher;
use super::stream::{Stream, position_in};

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Create,
    /// Follow what is published now.
    Refresh,
    /// Follow the same tables, of which this one has diverged.
    Repair(TableId),
}

/// Returns its notes.
pub async fn synchronize(
    database: &Database,
    name: &str,
    subscription: &Subscription,
    goal: Goal,
) -> Result<Vec<String>> {
    let mut stale = BTreeSet::from_iter(if let Goal::Repair(table) = goal { Some(table) } else { None });
    loop {
        match attempt(database, name, subscription.clone(), goal, &stale).await {
            Err(Fault::Diverged(table, _)) if stale.insert(table) => {}
            outcome => return outcome,
        }
    }
}

pub fn slot_of(subscription: &Subscription) -> Result<String> {
    subscription.slot.clone().map_or(stop!("the subscription has given up its slot: drop it, and create it again"), Ok)
}

pub async fn record(transaction: &mut Transaction, name: &str, subscription: Option<Subscription>) -> Result<()> {
    let mut objects = transaction.snapshot().catalog().objects().clone();
    objects.subscriptions.remove(name);
    objects.subscriptions.extend(subscription.map(|own| (name.to_owned(), own)));
    Ok(transaction.set_objects(objects).await?)
}

async fn attempt(
    database: &Database,
    name: &str,
    mut subscription: Subscription,
    goal: Goal,
    stale: &BTreeSet<TableId>,
) -> Result<Vec<String>> {
    let (feed, slot, mut notes) = (Subscription::feed(name), slot_of(&subscription)?, Vec::new());
    let (mut source, applied) =
        (Publisher::connect(&subscription).await?, position_in(database.snapshot().feed_offset(&feed)));
    published::check_publications(&mut source.client, &subscription.publications).await?;
    let renews_slot = needs_new_slot(&mut source, &slot, applied, goal).await?;
    let moment = source.fix_moment().await?;
    let tables = published::tables(&mut source.client, &subscription.publications).await?;
    let types = published::types(&mut source.client).await?;

    let (mut transaction, memory) =
        (database.begin().await?.for_follower(), SortMemory::new(database.options().sort_bytes));
    let (client, may_fall_back) = (&mut source.client, !matches!(goal, Goal::Repair(_)));
    let mut copier = Copier {
        client,
        transaction: &mut transaction,
        types: &types,
        memory: &memory,
        notes: &mut notes,
        may_fall_back,
    };
    let is_stale = |table: TableId| renews_slot || stale.contains(&table);
    let (kept, copied) =
        copy_stale(&mut copier, &tables, std::mem::take(&mut subscription.tables), goal, is_stale).await?;

    let end = moment.position;
    subscription.system = source.system.clone();
    subscription.tables = [&kept[..], &copied].concat();
    record(&mut transaction, name, Some(subscription.clone())).await?;
    transaction.set_feed_offset(&feed, &end.to_string());
    if renews_slot && goal != Goal::Create {
        Publisher::connect(&subscription).await?.drop_slot(&slot).await?;
    }
    source.end_moment(moment, renews_slot.then_some(&slot)).await?;
    if !kept.is_empty() {
        let applier = Applier::new(kept, transaction.snapshot().catalog().clone(), None);
        let client = source.stream(&slot, &subscription.publications, applied).await?;
        Stream::new(client, applier, applied).catch_up(end, &mut transaction, &memory).await?;
    }
    transaction.commit().await?;
    Ok(notes)
}

pub fn gap(slot: &str, cause: &str) -> Fault {
    Fault::Lasting(format!("the slot {slot} {cause}: ALTER SUBSCRIPTION … REFRESH PUBLICATION copies all tables again"))
}

async fn needs_new_slot(source: &mut Publisher, slot: &str, applied: u64, goal: Goal) -> Result<bool> {
    match goal {
        Goal::Create if source.has_slot(slot).await? => stop!(
            "the source already has a replication slot {slot}: add WITH (slot_name = '…'), or if nothing follows it, \
             run SELECT pg_drop_replication_slot('{slot}') there"
        ),
        Goal::Create => Ok(true),
        Goal::Refresh => Ok(source.gap_in(slot, applied).await?.is_some()),
        Goal::Repair(_) => source.gap_in(slot, applied).await?.map_or(Ok(false), |cause| Err(gap(slot, cause))),
    }
}

/// Returns the tables that must catch up, and those that it has copied.
async fn copy_stale(
    copier: &mut Copier<'_>,
    tables: &[Published],
    mut before: Vec<FollowedTable>,
    goal: Goal,
    is_stale: impl Fn(TableId) -> bool,
) -> Result<(Vec<FollowedTable>, Vec<FollowedTable>)> {
    let (mut kept, mut copied, catalog) = (Vec::new(), Vec::new(), copier.transaction.snapshot().catalog().clone());
    let name_of =
        |own: &FollowedTable| catalog.table_by_id(own.table).map(|table| table.name.clone()).unwrap_or_default();
    let are_namesakes = |a: &SourceTable, b: &SourceTable| (&a.schema, &a.name) == (&b.schema, &b.name);
    for published in tables {
        let source = published.table.clone();
        // A table that has taken another's name at the source takes its place here too.
        let is_renamed = |own: &FollowedTable| {
            own.source.oid == source.oid && tables.iter().all(|new| !are_namesakes(&own.source, &new.table))
        };
        let place = before
            .iter()
            .position(|own| are_namesakes(&own.source, &source))
            .or_else(|| before.iter().position(is_renamed));
        match place.map(|place| before.remove(place)) {
            Some(old) if !is_stale(old.table) && has_same_shape(&old.source, &source) => {
                kept.push(FollowedTable { source, ..old })
            }
            None if matches!(goal, Goal::Repair(_)) => {}
            old => {
                let name = old.as_ref().map_or_else(|| local_name(&source.schema, &source.name), name_of);
                if old.is_none() && !published.has_identity {
                    let advice = "give it a primary key, or REPLICA IDENTITY FULL";
                    copier.notes.push(format!(
                        "The source refuses to update or delete the rows of {name} while it is published: {advice}."
                    ));
                }
                let table = copier.copy(&name, published, old.as_ref().map(|own| &own.source)).await?;
                copied.push(FollowedTable { table, source, copies: old.map_or(1, |own| own.copies + 1) });
            }
        }
    }
    for gone in before {
        match goal {
            Goal::Repair(_) if is_stale(gone.table) => {
                return stop!(
                    "table {} is no longer published: ALTER SUBSCRIPTION … REFRESH PUBLICATION lets it go",
                    name_of(&gone)
                );
            }
            Goal::Repair(_) => kept.push(gone),
            _ => copier.notes.push(format!(
                "Table {} is no longer published. It keeps its rows, and can be written.",
                name_of(&gone)
            )),
        }
    }
    Ok((kept, copied))
}

fn has_same_shape(a: &SourceTable, b: &SourceTable) -> bool {
    (&a.parts, &a.columns, &a.primary_key) == (&b.parts, &b.columns, &b.primary_key)
}
