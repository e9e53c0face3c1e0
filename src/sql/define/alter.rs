//! `ALTER TABLE`.

use std::sync::Arc;

use datafusion::arrow::array::new_null_array;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{self, Ident};
use merged_index_dialect::{Declared, column_type, quoted};
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Generated, Rule, Table, Transaction};

use super::catalog::{beside, edit_objects, objects_of, table_of};
use super::columns::{
    check_column, check_sql, complete_column, default_text, define_column, domain_checks, edit_field, field_of,
    number_column, sequence_options, type_of,
};
use super::constraints::{add_constraint, constraint_name, drop_constraint};
use super::sequences::alter_sequence;
use super::stored_sql::{columns_in, with_columns};
use super::tables::add_constraints;
use super::views::{follow_columns, follow_table, release_column};
use crate::error::{invalid, refuse};
use crate::runner::Runner;
use crate::sql::syntax::alterations::{AlterTable, Alteration, ColumnChange};
use crate::sql::syntax::tables::ColumnSpec;

pub(crate) async fn alter_table(runner: &Runner, alter: AlterTable) -> Result<()> {
    let mut writer = runner.connection.writer().await.map_err(external)?;
    if alter.if_exists && !runner.is_known(&alter.name) {
        return Ok(());
    }
    let name = runner.stored_name(&alter.name)?;
    let id = table_of(writer.transaction(), &name)?.id;
    for alteration in alter.alterations {
        let table = writer.transaction().snapshot().catalog().table_by_id(id).cloned();
        let table = table.ok_or_else(|| invalid(format!("table {name} does not exist")))?;
        Box::pin(apply_alteration(runner, writer.transaction(), table, alteration)).await?;
    }
    writer.finish().await.map_err(external)
}

async fn apply_alteration(
    runner: &Runner,
    transaction: &mut Transaction,
    table: Arc<Table>,
    alteration: Alteration,
) -> Result<()> {
    let (name, mut amended) = (&table.name, Table::clone(&table));
    let constraint = |transaction: &Transaction, own: &Ident| {
        constraint_name(runner, transaction.snapshot(), &table, own)
            .ok_or_else(|| invalid(format!("table {name} has no constraint {own}")))
    };
    match alteration {
        Alteration::AddColumn { column, if_not_exists: true, .. }
            if table.column(&runner.name_of(&column.name)).is_ok() =>
        {
            Ok(())
        }
        Alteration::AddColumn { column, constraints, .. } => {
            add_column(runner, transaction, &table, &column).await?;
            add_constraints(runner, transaction, name, constraints).await
        }
        Alteration::DropColumn { name, if_exists, cascade } => match table.column(&runner.name_of(&name)) {
            Err(_) if if_exists => Ok(()),
            column => drop_column(runner, transaction, &table, column.map_err(external)?, cascade).await,
        },
        Alteration::Column(column, change) => {
            change_column(
                runner,
                transaction,
                amended,
                table.column(&runner.name_of(&column)).map_err(external)?,
                *change,
            )
            .await
        }
        Alteration::AddConstraint(constraint) => add_constraint(runner, transaction, name, &constraint).await,
        Alteration::DropConstraint { name: own, if_exists, cascade } => match constraint(transaction, &own) {
            Err(_) if if_exists => Ok(()),
            own => drop_constraint(runner, transaction, name, &own?, cascade).await,
        },
        Alteration::Validate(own) => {
            let own = constraint(transaction, &own)?;
            transaction.validate_constraint(name, &own, &runner.sort_memory()).await.map_err(external)?;
            amended.constraints.iter_mut().for_each(|constraint| constraint.is_validated |= constraint.name == own);
            transaction.amend_table(amended).await.map_err(external)
        }
        Alteration::RenameConstraint(old, new) => {
            let (old, new) = (constraint(transaction, &old)?, runner.name_of(&new));
            match amended.constraints.iter_mut().find(|own| own.name == old) {
                Some(own) if own.unique().is_some() => own.name = beside(name, &new, objects_of(transaction)),
                Some(own) => own.name = new,
                None => amended.primary_key_name = Some(new),
            }
            transaction.amend_table(amended).await.map_err(external)
        }
        Alteration::Rename(new) => {
            let new = beside(name, &runner.name_of(&new), objects_of(transaction));
            if runner.exists(&new)? || objects_of(transaction).split(&new).0 != objects_of(transaction).split(name).0 {
                return refuse!("the name {new} is in use: a table, a view or a schema of that name already exists");
            }
            amended.primary_key_name = (!table.primary_key.is_empty()).then(|| table.name_of_primary_key());
            amended.name.clone_from(&new);
            transaction.amend_table(amended).await.map_err(external)?;
            follow_table(runner, transaction, name, &new).await
        }
        Alteration::Attach(partition, _) => {
            refuse!("a partitioned table is one table here: insert the rows of {partition} into {name}")
        }
    }
}

async fn add_column(runner: &Runner, transaction: &mut Transaction, table: &Table, spec: &ColumnSpec) -> Result<()> {
    let (own, column, name) =
        (type_of(runner, spec, objects_of(transaction))?, table.schema.fields().len(), &table.name);
    let mut wider = table.clone();
    let fields = table.schema.fields().iter().cloned().chain([Arc::new(field_of(runner, &spec.name, &own).await?)]);
    wider.schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let checks = define_column(&mut wider, column, (spec, &own), objects_of(transaction))?;
    let (field, snapshot, default) =
        (wider.schema.fields()[column].clone(), transaction.snapshot(), wider.defaults.get(&column));
    check_column(snapshot, &wider, column)?;

    let is_volatile =
        |sql: &String| ["nextval", "random", "uuid_", "uuid()"].iter().any(|own| sql.to_lowercase().contains(own));
    if spec.generated.is_none() && sequence_options(spec, &own).is_none() && !default.is_some_and(is_volatile) {
        let backfill =
            snapshot.default_values(&wider, column, 1).and_then(|own| snapshot.interpreter()?.conform(&field, &own));
        transaction.add_column(name, &field, default.cloned(), &backfill.map_err(external)?).await.map_err(external)?;
    } else {
        // Each row gets a value of its own.
        let (nullable, null) =
            (Arc::new(field.as_ref().clone().with_nullable(true)), new_null_array(field.data_type(), 1));
        transaction.add_column(name, &nullable, default.cloned(), &null).await.map_err(external)?;
        complete_column(runner, transaction, name, column, (spec, &own)).await?;
        let mut stored = Table::clone(&*table_of(transaction, name)?);
        (stored.schema, stored.generated) = (wider.schema, wider.generated);
        let values = Vec::from_iter(stored.defaults.get(&column).map(|default| (column, default.clone())));
        transaction.rewrite_table(stored, &values, &runner.sort_memory()).await.map_err(external)?;
    }
    follow_columns(runner, transaction, table, &[field.name()], |own| quoted(table.column_name(own))).await?;
    add_constraints(runner, transaction, name, checks).await
}

async fn drop_column(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &Table,
    column: ColumnId,
    cascade: bool,
) -> Result<()> {
    let (name, own, memory) = (&table.name, table.column_name(column), runner.sort_memory());
    let names_it = |sql: &String| columns_in(sql, table).is_ok_and(|columns| columns.contains(&column));
    if let Some((&other, _)) =
        table.generated.iter().find(|(_, how)| matches!(how, Generated::Stored(sql) if names_it(sql)))
    {
        return refuse!(
            "cannot drop column {own} of table {name}: column {} is generated from it",
            table.column_name(other)
        );
    }
    release_column(runner, transaction, table, column, cascade).await?;
    let has_it = |rule: &Rule| matches!(rule, Rule::Unique(unique) if unique.condition.as_ref().is_some_and(names_it));
    let mut constraints: Vec<_> =
        table.constraints.iter().filter(|own| own.columns.contains(&column) || has_it(&own.rule)).collect();
    constraints.sort_by_key(|own| own.foreign_key().is_none());
    for constraint in constraints {
        drop_constraint(runner, transaction, name, &constraint.name, cascade).await?;
    }
    let catalog = transaction.snapshot().catalog().clone();
    for placement in catalog.placements(table).collect::<Vec<_>>() {
        let member = placement.member();
        let is_keyed =
            member.key.contains(&column) || member.child_level.is_some() && table.primary_key.contains(&column);
        if let Some(index) = placement
            .index
            .name
            .as_ref()
            .filter(|own| is_keyed && transaction.snapshot().catalog().find_index(own).is_some())
        {
            transaction.drop_index(index, &memory).await.map_err(external)?;
            runner.add_notes(&[format!("Index {index} was dropped with column {own}.")]);
        }
    }
    if table.primary_key.contains(&column) {
        drop_constraint(runner, transaction, name, &table.name_of_primary_key(), cascade).await?;
    }
    transaction.drop_column(&*table_of(transaction, name)?, column, &memory).await.map_err(external)?;
    follow_columns(runner, transaction, table, &[own], |other| {
        if other == column { "NULL".into() } else { quoted(table.column_name(other)) }
    })
    .await
}

async fn change_column(
    runner: &Runner,
    transaction: &mut Transaction,
    mut table: Table,
    column: ColumnId,
    change: ColumnChange,
) -> Result<()> {
    let (name, how) = (
        format!("column {} of table {}", table.column_name(column), table.name),
        table.generated.get(&column).cloned(),
    );
    let sequence = table.sequence_of(column).filter(|_| how.is_some());
    match change {
        ColumnChange::Rename(new) => {
            return rename_column(runner, transaction, table, column, runner.name_of(&new)).await;
        }
        ColumnChange::Type { to, using } => {
            return change_type(runner, transaction, table, column, &to, using.as_deref()).await;
        }
        ColumnChange::Default(_) if how.is_some() => {
            return refuse!("{name} is generated, and so has no DEFAULT to change");
        }
        ColumnChange::Default(Some(default)) => {
            _ = table.defaults.insert(column, default_text(&default, objects_of(transaction)))
        }
        ColumnChange::Default(None) => _ = table.defaults.remove(&column),
        ColumnChange::NotNull(false) if table.primary_key.contains(&column) || sequence.is_some() => {
            return refuse!("{name} is in the primary key or an identity, and so stays NOT NULL");
        }
        ColumnChange::NotNull(not_null) => edit_field(&mut table, column, |field| field.with_nullable(!not_null)),
        ColumnChange::AddIdentity(new, options) => {
            let is_taken = how.is_some() || table.defaults.contains_key(&column) || matches!(new, Generated::Stored(_));
            if is_taken || table.schema.field(column).is_nullable() {
                return refuse!("only an identity can be added to {name}, which must be NOT NULL and have no default");
            }
            number_column(runner, transaction, &table.name, column, &options).await?;
            table = Table::clone(&*table_of(transaction, &table.name)?);
            table.generated.insert(column, new);
        }
        ColumnChange::DropIdentity { if_exists: true } if sequence.is_none() => {}
        ColumnChange::DropIdentity { .. } => {
            let sequence = sequence.ok_or_else(|| invalid(format!("{name} is no identity")))?;
            edit_objects(transaction, |objects| objects.sequences.retain(|own, _| *own != sequence)).await?;
            table.generated.remove(&column);
            table.defaults.remove(&column);
        }
        ColumnChange::SetIdentity(new, options) => {
            alter_sequence(
                runner,
                transaction,
                &sequence.ok_or_else(|| invalid(format!("{name} is no identity")))?,
                &options,
            )
            .await?;
            table.generated.extend(new.map(|new| (column, new)));
        }
    }
    check_column(transaction.snapshot(), &table, column)?;
    transaction.amend_table(table).await.map_err(external)
}

async fn rename_column(
    runner: &Runner,
    transaction: &mut Transaction,
    mut table: Table,
    column: ColumnId,
    new: String,
) -> Result<()> {
    let (before, old) = (table.clone(), table.column_name(column).to_owned());
    if old == new {
        return refuse!("column {new} of table {} already exists", table.name);
    }
    let in_constraints = table.constraints.iter_mut().flat_map(|constraint| match &mut constraint.rule {
        Rule::Check(sql) => vec![sql],
        Rule::Unique(unique) => unique.expressions.iter_mut().chain(&mut unique.condition).collect(),
        Rule::Foreign(_) => Vec::new(),
    });
    let generating =
        table.generated.values_mut().filter_map(|how| if let Generated::Stored(sql) = how { Some(sql) } else { None });
    for sql in in_constraints.chain(generating) {
        *sql = with_columns(sql, |name| if name == old { new.clone() } else { name })?;
    }
    edit_field(&mut table, column, |field| field.with_name(&new));
    transaction.amend_table(table.clone()).await.map_err(external)?;
    follow_columns(runner, transaction, &before, &[&old, &new], |own| quoted(table.column_name(own))).await
}

async fn change_type(
    runner: &Runner,
    transaction: &mut Transaction,
    mut table: Table,
    column: ColumnId,
    to: &ast::DataType,
    using: Option<&ast::Expr>,
) -> Result<()> {
    let (own, old) =
        (column_type(to, objects_of(transaction), runner.local.origin)?, table.schema.field(column).clone());
    if own.is_serial {
        return refuse!("{to} is no type of its own: change the type to an integer, and SET DEFAULT nextval(…)");
    }
    let value = with_columns(&using.map_or_else(|| quoted(old.name()), ToString::to_string), |name| name)?;
    let field = field_of(runner, &Ident::with_quote('"', old.name()), &own).await?.with_nullable(old.is_nullable());
    check_sql(transaction.snapshot(), &table, &value, Some(field.data_type()))?;
    let keeps_values = using.is_none() && field.data_type() == old.data_type() && Declared::of(&field).is_none();
    let sequence = table.sequence_of(column).filter(|_| table.generated.contains_key(&column));
    edit_field(&mut table, column, |_| field);
    let (name, checks) = (table.name.clone(), domain_checks(old.name(), &own)?);
    for constraint in &table.constraints {
        if let Rule::Check(sql) = &constraint.rule {
            check_sql(transaction.snapshot(), &table, sql, None)?;
        }
    }
    check_column(transaction.snapshot(), &table, column)?;
    match keeps_values {
        true => transaction.amend_table(table).await,
        false => transaction.rewrite_table(table, &[(column, value)], &runner.sort_memory()).await,
    }
    .map_err(external)?;
    if let Some(sequence) = sequence {
        let options = crate::sql::syntax::objects::SequenceOptions { data_type: Some(own.plain), ..Default::default() };
        alter_sequence(runner, transaction, &sequence, &options).await?;
    }
    add_constraints(runner, transaction, &name, checks).await
}
