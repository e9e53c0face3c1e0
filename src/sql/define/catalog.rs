//! Reads and edits the catalog of a transaction, and finds names that are free in it.

use std::sync::Arc;

use datafusion::common::Result;
use merged_index_operators::external;
use merged_index_storage::{Objects, Table, Transaction};

pub(super) fn objects_of(transaction: &Transaction) -> &Objects {
    transaction.snapshot().catalog().objects()
}

pub(super) fn table_of(transaction: &Transaction, name: &str) -> Result<Arc<Table>> {
    transaction.snapshot().catalog().table(name).cloned().map_err(external)
}

pub(super) async fn edit_objects(transaction: &mut Transaction, edit: impl FnOnce(&mut Objects)) -> Result<()> {
    let edit = |objects: &mut Objects| {
        edit(objects);
        Ok(())
    };
    try_edit_objects(transaction, edit).await
}

/// Nothing is written if `edit` changes nothing.
pub(super) async fn try_edit_objects(
    transaction: &mut Transaction,
    edit: impl FnOnce(&mut Objects) -> Result<()>,
) -> Result<()> {
    let mut objects = objects_of(transaction).clone();
    edit(&mut objects)?;
    if objects == *objects_of(transaction) { Ok(()) } else { transaction.set_objects(objects).await.map_err(external) }
}

/// `name` in the schema that `table` is in.
pub(super) fn beside(table: &str, name: &str, objects: &Objects) -> String {
    objects.split(table).0.map_or_else(|| name.to_owned(), |schema| format!("{schema}.{name}"))
}

/// `wanted`, with a number after it if need be.
pub(super) fn free_name(wanted: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (1..).map(|number| format!("{wanted}{number}"));
    std::iter::once(wanted.to_owned()).chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}
