//! Statements that define what a database holds.

mod alter;
mod columns;
mod constraints;
mod drop;
mod index_members;
mod indexes;
mod schemas;
mod sequences;
mod stored_sql;
mod tables;
mod types;
mod views;

use std::sync::Arc;

use datafusion::common::Result;
use merged_index_operators::external;
use merged_index_storage::{Objects, Table, Transaction};

pub(super) use columns::orders_by_bytes;
pub(super) use stored_sql::visit_tables;

use super::syntax::objects::ObjectChange;
use crate::Session;

impl Session {
    pub(super) async fn change_object(&self, change: ObjectChange) -> Result<()> {
        let mut writer = self.connection.writer().await.map_err(external)?;
        let transaction = writer.transaction();
        match change {
            ObjectChange::CreateSequence { name, if_not_exists, options } => {
                self.create_sequence(transaction, &name, if_not_exists, &options).await?
            }
            ObjectChange::AlterSequence { name, if_exists, options } => {
                let name = self.stored_name(&name)?;
                if !if_exists || objects_of(transaction).sequences.contains_key(&name) {
                    self.alter_sequence(transaction, &name, &options).await?
                }
            }
            ObjectChange::CreateEnum(name, labels) => self.create_enum(transaction, &name, labels).await?,
            ObjectChange::AddLabel { name, label, if_not_exists, beside } => {
                self.add_label(transaction, &name, label, if_not_exists, beside).await?
            }
            ObjectChange::CreateDomain(name, domain) => self.create_domain(transaction, &name, domain).await?,
            ObjectChange::DropTypes { names, if_exists } => self.drop_types(transaction, &names, if_exists).await?,
            ObjectChange::RenameView(name, new) => self.rename_view(transaction, &name, &new).await?,
            ObjectChange::RenameIndex(name, new) => self.rename_index(transaction, &name, &new).await?,
        }
        writer.finish().await.map_err(external)
    }
}

fn objects_of(transaction: &Transaction) -> &Objects {
    transaction.snapshot().catalog().objects()
}

fn table_of(transaction: &Transaction, name: &str) -> Result<Arc<Table>> {
    transaction.snapshot().catalog().table(name).cloned().map_err(external)
}

async fn edit_objects(transaction: &mut Transaction, edit: impl FnOnce(&mut Objects)) -> Result<()> {
    let edit = |objects: &mut Objects| {
        edit(objects);
        Ok(())
    };
    try_edit_objects(transaction, edit).await
}

/// Nothing is written if `edit` changes nothing.
async fn try_edit_objects(transaction: &mut Transaction, edit: impl FnOnce(&mut Objects) -> Result<()>) -> Result<()> {
    let mut objects = objects_of(transaction).clone();
    edit(&mut objects)?;
    if objects == *objects_of(transaction) { Ok(()) } else { transaction.set_objects(objects).await.map_err(external) }
}

/// `name` in the schema that `table` is in.
fn beside(table: &str, name: &str, objects: &Objects) -> String {
    objects.split(table).0.map_or_else(|| name.to_owned(), |schema| format!("{schema}.{name}"))
}

/// `wanted`, with a number after it if need be.
fn free_name(wanted: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (1..).map(|number| format!("{wanted}{number}"));
    std::iter::once(wanted.to_owned()).chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}
