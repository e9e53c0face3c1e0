//! Statements that define what a database holds.

mod alter;
mod catalog;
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

use datafusion::common::Result;
use merged_index_operators::external;

pub(super) use alter::alter_table;
use catalog::objects_of;
pub(super) use columns::orders_by_bytes;
pub(super) use constraints::{constraint_name, unique_rule};
pub(super) use drop::{drop_stored, drops_stored, truncate_tables};
use indexes::rename_index;
pub(super) use indexes::{create_index, create_unique_index, explain_merged};
pub(super) use schemas::{create_schema, schema_in_database};
use sequences::{alter_sequence, create_sequence};
pub(super) use tables::create_table;
use types::{add_label, create_domain, create_enum, drop_types};
use views::rename_view;
pub(super) use views::{create_view, sources_of};

use super::syntax::objects::ObjectChange;
use crate::runner::Runner;

pub(super) async fn change_object(runner: &Runner, change: ObjectChange) -> Result<()> {
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let transaction = writer.transaction();
    match change {
        ObjectChange::CreateSequence { name, if_not_exists, options } => {
            create_sequence(runner, transaction, &name, if_not_exists, &options).await?
        }
        ObjectChange::AlterSequence { name, if_exists, options } => {
            let name = runner.stored_name(&name)?;
            if !if_exists || objects_of(transaction).sequences.contains_key(&name) {
                alter_sequence(runner, transaction, &name, &options).await?
            }
        }
        ObjectChange::CreateEnum(name, labels) => create_enum(runner, transaction, &name, labels).await?,
        ObjectChange::AddLabel { name, label, if_not_exists, beside } => {
            add_label(runner, transaction, &name, label, if_not_exists, beside).await?
        }
        ObjectChange::CreateDomain(name, domain) => create_domain(runner, transaction, &name, domain).await?,
        ObjectChange::DropTypes { names, if_exists } => drop_types(runner, transaction, &names, if_exists).await?,
        ObjectChange::RenameView(name, new) => rename_view(runner, transaction, &name, &new).await?,
        ObjectChange::RenameIndex(name, new) => rename_index(runner, transaction, &name, &new).await?,
    }
    writer.finish().await.map_err(external)
}
