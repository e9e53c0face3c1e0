//! Gives a table here the shape of one at the source, and no rows.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema};
use merged_index_dialect::Declared;
use merged_index_storage::{Generated, SortMemory, SourceTable, Table, Transaction, UserType};

use super::fault::{Result, stop};

/// Takes over a table that the user has made. The source enforces its constraints from now on.
pub async fn adopt(
    transaction: &mut Transaction,
    table: &Table,
    source: &SourceTable,
    memory: &SortMemory,
) -> Result<Vec<String>> {
    let (catalog, name) = (transaction.snapshot().catalog().clone(), &table.name);
    if let Some(other) = catalog.follower_of(table.id) {
        return stop!("table {name} already follows subscription {other}");
    }
    if transaction.snapshot().row_count(table) > 0 {
        return stop!("table {name} already has rows here: TRUNCATE, rename or drop it");
    }
    if let Some(field) =
        table.schema.fields().iter().find(|field| source.columns.iter().all(|own| own.name != *field.name()))
    {
        return stop!("table {name} has the column {} here, which the source does not publish: drop it", field.name());
    }
    let mut constraints: Vec<_> =
        catalog.references_to(table.id).map(|(child, own, _)| (&child.name, &own.name)).collect();
    constraints.extend(
        table
            .constraints
            .iter()
            .filter(|own| own.foreign_key().is_none_or(|key| key.parent != table.id))
            .map(|own| (name, &own.name)),
    );
    for (table, constraint) in &constraints {
        transaction.drop_constraint(table, constraint, memory).await?;
    }
    Ok(constraints
        .iter()
        .map(|(table, own)| format!("Dropped constraint {own} of table {table}: a followed table has none."))
        .collect())
}

/// Columns keep their places in indexes when they get the names that they now have at the source.
pub async fn rename_columns(
    transaction: &mut Transaction,
    table: &Table,
    old: &SourceTable,
    new: &SourceTable,
    memory: &SortMemory,
) -> Result<()> {
    let new_name = |field: &Field| {
        let number = old.columns.iter().find(|own| own.name == *field.name())?.number;
        let is_same = |own: &&merged_index_storage::SourceColumn| {
            if old.oid == new.oid { own.number == number } else { own.name == *field.name() }
        };
        Some(new.columns.iter().find(is_same)?.name.clone())
    };
    let current =
        |transaction: &Transaction| transaction.snapshot().catalog().table(&table.name).map(|own| Table::clone(own));
    let names: Vec<_> = table.schema.fields().iter().map(|field| new_name(field)).collect();
    for column in (0..names.len()).rev().filter(|&column| names[column].is_none()) {
        if table.primary_key.contains(&column) {
            let mut keyless = current(transaction)?;
            (keyless.primary_key, keyless.generated) = Default::default();
            transaction.rewrite_table(keyless, &[], memory).await?;
        }
        if let Err(cause) = transaction.drop_column(&current(transaction)?, column, memory).await {
            return stop!("the source has dropped a column, but {cause}: drop the index that has it");
        }
    }
    let mut table = current(transaction)?;
    let renamed = table
        .schema
        .fields()
        .iter()
        .zip(names.into_iter().flatten())
        .map(|(field, name)| Field::clone(field).with_name(name));
    table.schema = Arc::new(Schema::new(renamed.collect::<Vec<_>>()));
    Ok(transaction.amend_table(table).await?)
}

/// `fields` are those of the source's columns. A table that exists is empty, and keeps the order of its own.
pub async fn shape(
    transaction: &mut Transaction,
    name: &str,
    source: &SourceTable,
    fields: &[Field],
    memory: &SortMemory,
) -> Result<Arc<Table>> {
    declare_schemas_and_enums(transaction, source, fields).await?;
    let (old, mut fields) = (transaction.snapshot().catalog().find_table(name).cloned(), fields.to_vec());
    fields.sort_by_key(|field| old.as_ref().and_then(|old| old.column(field.name()).ok()).unwrap_or(usize::MAX));
    let mut table = Table::new(name.into(), Arc::new(Schema::new(fields)));
    // A list of columns may leave part of the key out.
    table.primary_key =
        source.primary_key.iter().map(|own| table.column(own).ok()).collect::<Option<_>>().unwrap_or_default();
    for (own, sql) in source.columns.iter().filter_map(|own| Some((&own.name, own.generated.as_ref()?))) {
        let (column, none) = (table.column(own)?, RecordBatch::new_empty(table.schema.clone()));
        if let Err(cause) = transaction.snapshot().evaluate(sql, Some(table.data_type(column)), &table, none.columns())
        {
            return stop!(
                "the source does not send the generated column {name}.{own}, and it cannot be computed here ({cause}): \
                 publish the table with a list of its other columns"
            );
        }
        table.generated.insert(column, Generated::Stored(sql.clone()));
    }
    match old {
        Some(old) => {
            table.id = old.id;
            transaction.rewrite_table(table, &[], memory).await?
        }
        None => transaction.create_table(table).await?,
    }
    Ok(transaction.snapshot().catalog().table(name)?.clone())
}

async fn declare_schemas_and_enums(
    transaction: &mut Transaction,
    source: &SourceTable,
    fields: &[Field],
) -> Result<()> {
    let mut objects = transaction.snapshot().catalog().objects().clone();
    objects.schemas.extend(Some(source.schema.clone()).filter(|schema| schema != "public"));
    for field in fields {
        if let Some(Declared::Enum { name, labels }) = Declared::of(field) {
            objects.schemas.extend(name.split_once('.').map(|(schema, _)| schema.to_owned()));
            objects.types.insert(name, UserType::Enum(labels));
        }
    }
    if objects != *transaction.snapshot().catalog().objects() {
        transaction.set_objects(objects).await?;
    }
    Ok(())
}
