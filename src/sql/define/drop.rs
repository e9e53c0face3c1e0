//! `DROP` and `TRUNCATE`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::sql::sqlparser::ast::{self, CascadeOption, ObjectName, ObjectType, TruncateIdentityOption};
use merged_index_operators::external;
use merged_index_storage::{Table, Transaction};

use super::catalog::{edit_objects, objects_of, table_of, try_edit_objects};
use super::indexes::drop_index;
use super::schemas::schema_in_database;
use super::views::{remove_with_views_over, replace_source};
use crate::error::refuse;
use crate::runner::Runner;
use crate::sql::plan::run_in_host;
use crate::sql::syntax::standard;

/// Whether `DROP` of these concerns the database.
pub(crate) fn drops_stored(runner: &Runner, kind: ObjectType, names: &[ObjectName]) -> bool {
    let snapshot = runner.connection.snapshot();
    let objects = snapshot.catalog().objects();
    names.iter().any(|name| match kind {
        ObjectType::Index | ObjectType::Sequence => runner.stored_name(name).is_ok(),
        ObjectType::Table => runner.is_stored(name),
        ObjectType::View | ObjectType::MaterializedView => runner
            .stored_name(name)
            .is_ok_and(|name| objects.views.contains_key(&name) && !runner.presenter.session_has(&name)),
        ObjectType::Schema => schema_in_database(runner, name).is_some_and(|name| objects.schemas.contains(&name)),
        _ => false,
    })
}

pub(crate) async fn drop_stored(
    runner: &Runner,
    kind: ObjectType,
    names: &[ObjectName],
    if_exists: bool,
    cascade: bool,
) -> Result<()> {
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let (transaction, mut tables, mut of_session) = (writer.transaction(), Vec::new(), Vec::new());
    for name in names {
        if !drops_stored(runner, kind, std::slice::from_ref(name)) {
            let exists = matches!(kind, ObjectType::Table | ObjectType::View) && runner.is_known(name);
            match (exists, if_exists) {
                (true, _) => of_session.push(runner.reference_of(name)?),
                (false, true) => {}
                (false, false) => {
                    return refuse!("{} {name} does not exist in the database", kind.to_string().to_lowercase());
                }
            }
            continue;
        }
        match kind {
            ObjectType::Table => tables.push(table_of(transaction, &runner.stored_name(name)?)?),
            ObjectType::Index => {
                drop_index(runner, transaction, &runner.stored_name(name)?, if_exists, cascade).await?
            }
            ObjectType::Sequence => drop_sequence(transaction, &runner.stored_name(name)?, if_exists, cascade).await?,
            ObjectType::Schema => {
                drop_schema(runner, transaction, &schema_in_database(runner, name).unwrap_or_default(), cascade).await?
            }
            _ => drop_view(runner, transaction, &runner.stored_name(name)?, cascade).await?,
        }
    }
    drop_tables(runner, transaction, &tables, cascade).await?;
    writer.finish().await.map_err(external)?;
    of_session.into_iter().try_for_each(|name| runner.context.deregister_table(name).map(drop))
}

/// Without `cascade`, a view over one stays, and works again once the table is back.
async fn drop_tables(
    runner: &Runner,
    transaction: &mut Transaction,
    tables: &[Arc<Table>],
    cascade: bool,
) -> Result<()> {
    let (catalog, memory) = (transaction.snapshot().catalog().clone(), runner.sort_memory());
    for (child, constraint, _) in tables.iter().flat_map(|table| catalog.references_to(table.id)).collect::<Vec<_>>() {
        if cascade || tables.iter().any(|table| table.id == child.id) {
            transaction.drop_constraint(&child.name, &constraint.name, &memory).await.map_err(external)?;
        }
    }
    for table in tables {
        transaction.drop_table(&table.name, &memory).await.map_err(external)?;
        if cascade {
            edit_objects(transaction, |objects| remove_with_views_over(runner, objects, &table.name)).await?;
        }
    }
    Ok(())
}

/// Without `cascade`, the views over it take in its query.
async fn drop_view(runner: &Runner, transaction: &mut Transaction, name: &str, cascade: bool) -> Result<()> {
    try_edit_objects(transaction, |objects| match objects.views.remove(name) {
        Some(view) if !cascade => replace_source(runner, objects, name, &format!("({})", view.query), |_| true),
        _ => {
            remove_with_views_over(runner, objects, name);
            Ok(())
        }
    })
    .await
}

async fn drop_sequence(transaction: &mut Transaction, name: &str, if_exists: bool, cascade: bool) -> Result<()> {
    if let Err(error) = objects_of(transaction).sequence(name) {
        return if if_exists { Ok(()) } else { Err(external(error)) };
    }
    for table in transaction.snapshot().catalog().tables().to_vec() {
        for column in
            table.user_columns().into_iter().filter(|&own| table.sequence_of(own).is_some_and(|own| own == name))
        {
            if !cascade || table.generated.contains_key(&column) {
                let own = table.column_name(column);
                return refuse!("cannot drop sequence {name}: column {own} of table {} takes its values", table.name);
            }
            let mut table = Table::clone(&*table_of(transaction, &table.name)?);
            table.defaults.remove(&column);
            transaction.amend_table(table).await.map_err(external)?;
        }
    }
    edit_objects(transaction, |objects| objects.sequences.retain(|own, _| own != name)).await
}

async fn drop_schema(runner: &Runner, transaction: &mut Transaction, name: &str, cascade: bool) -> Result<()> {
    let catalog = transaction.snapshot().catalog().clone();
    let (objects, is_inside) = (catalog.objects(), |own: &String| catalog.objects().split(own).0 == Some(name));
    let tables: Vec<_> = catalog.tables().iter().filter(|table| is_inside(&table.name)).cloned().collect();
    let mut names = objects.views.keys().chain(objects.sequences.keys()).chain(objects.types.keys());
    let of_session = runner.context.catalog(&runner.home.0).and_then(|own| own.schema(name)?.table_names().pop());
    if let Some(first) = names.find(|own| is_inside(own)).or(of_session.as_ref()).filter(|_| !cascade) {
        return refuse!("cannot drop schema {name}, which holds {first}: add CASCADE to drop all that it holds");
    }
    drop_tables(runner, transaction, &tables, true).await?;
    edit_objects(transaction, |objects| {
        catalog
            .objects()
            .views
            .keys()
            .filter(|own| is_inside(own))
            .for_each(|own| remove_with_views_over(runner, objects, own));
        objects.sequences.retain(|own, _| !is_inside(own));
        objects.types.retain(|own, _| !is_inside(own));
        objects.schemas.retain(|own| own != name);
    })
    .await
}

pub(crate) async fn truncate_tables(runner: &Runner, truncate: ast::Truncate) -> Result<DataFrame> {
    if truncate.partitions.is_some() || !truncate.table_names.iter().all(|table| runner.is_stored(&table.name)) {
        return run_in_host(runner, standard(ast::Statement::Truncate(truncate))).await;
    }
    let mut writer = runner.connection.writer().await.map_err(external)?;
    let transaction = writer.transaction();
    let (catalog, mut tables, mut count) = (transaction.snapshot().catalog().clone(), Vec::new(), 0);
    let named = truncate.table_names.iter().map(|table| table_of(transaction, &runner.stored_name(&table.name)?));
    let mut waiting = named.collect::<Result<Vec<_>>>()?;
    while let Some(table) = waiting.pop() {
        if !tables.contains(&table.id) {
            tables.push(table.id);
            let children = catalog.references_to(table.id).map(|(child, ..)| child.clone());
            waiting.extend(children.filter(|_| truncate.cascade == Some(CascadeOption::Cascade)));
        }
    }
    for table in catalog.tables().iter().filter(|table| tables.contains(&table.id)) {
        count += transaction.truncate(&table.name, &tables, &runner.sort_memory()).await.map_err(external)?;
    }
    if truncate.identity == Some(TruncateIdentityOption::Restart) {
        edit_objects(transaction, |objects| {
            let owned = objects
                .sequences
                .values_mut()
                .filter(|own| own.owner.is_some_and(|(table, _)| tables.contains(&table)));
            owned.for_each(|sequence| sequence.restart_at(sequence.start.into()));
        })
        .await?;
    }
    writer.finish().await.map_err(external)?;
    runner.count_result(count)
}
