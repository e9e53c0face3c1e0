//! Adding and dropping a table's constraints, under the names that PostgreSQL would give them.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Ident};
use merged_index_operators::external;
use merged_index_storage::{
    Action, ColumnId, Constraint, ForeignKey, Rule, Snapshot, Table, Timing, Transaction, Unique, are_same_columns,
};

use super::catalog::{beside, free_name, table_of};
use super::columns::check_sql;
use super::stored_sql::{columns_in, with_columns};
use crate::error::{invalid, refuse};
use crate::runner::{Runner, named_columns};
use crate::sql::syntax::constraints::{ConstraintKind, ConstraintSpec, ForeignSpec, UniqueSpec};

pub(super) fn set_primary_key(runner: &Runner, table: &mut Table, key: &[Ident], spec: &ConstraintSpec) -> Result<()> {
    let name = &table.name;
    if !table.primary_key.is_empty() {
        return refuse!(
            "table {name} has more than one PRIMARY KEY: for a key of several columns, write PRIMARY KEY (a, b)"
        );
    }
    if spec.timing == Timing::Deferred {
        return refuse!("the PRIMARY KEY of table {name} cannot wait for the commit: make it UNIQUE and NOT NULL");
    }
    let column = |key| {
        let key = runner.name_of(key);
        table.column(&key).map_err(|_| invalid(format!("table {name} has no column {key} for its PRIMARY KEY")))
    };
    table.primary_key = key.iter().map(column).collect::<Result<_>>()?;
    table.primary_key_name = spec.name.as_ref().map(|name| runner.name_of(name));
    Ok(())
}

pub(super) async fn add_constraint(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &str,
    spec: &ConstraintSpec,
) -> Result<()> {
    let (table, snapshot, memory) = (table_of(transaction, table)?, transaction.snapshot(), runner.sort_memory());
    let (columns, rule, ending) = match &spec.kind {
        ConstraintKind::PrimaryKey(key) => {
            let mut table = Table::clone(&table);
            set_primary_key(runner, &mut table, key, spec)?;
            return transaction.rewrite_table(table, &[], &memory).await.map_err(external);
        }
        ConstraintKind::Unsupported(what) => return refuse!("{what} would not be enforced, so it is refused"),
        ConstraintKind::Check(condition) => {
            let sql = condition_text(snapshot, &table, condition)?;
            (columns_in(&sql, &table)?, Rule::Check(sql), "check")
        }
        ConstraintKind::Unique(unique) => {
            let (columns, rule) = unique_rule(runner, snapshot, &table, unique)?;
            (columns, Rule::Unique(rule), if unique.is_index { "idx" } else { "key" })
        }
        ConstraintKind::Foreign(key) => {
            let columns = named_columns(runner, &table, &key.columns)?;
            (columns, Rule::Foreign(foreign_key(runner, snapshot, key)?), "fkey")
        }
    };
    let (catalog, is_unique) = (snapshot.catalog(), matches!(rule, Rule::Unique(_)));
    // That of a unique key is an index's too, and so in a schema.
    let placed = |name: &str| if is_unique { beside(&table.name, name, catalog.objects()) } else { name.to_owned() };
    let name = spec.name.as_ref().map_or_else(
        || {
            let named = if matches!(rule, Rule::Check(_)) && columns.len() > 1 { &[] } else { &columns[..] };
            let parts =
                [vec![catalog.objects().split(&table.name).1.into()], table.names_of(named), vec![ending.into()]];
            free_name(&placed(&parts.concat().join("_")), |own| {
                table.constraint(own).is_some() || catalog.find_index(own).is_some()
            })
        },
        |name| placed(&runner.name_of(name)),
    );
    let constraint =
        Constraint { name, columns, rule, timing: spec.timing, is_validated: spec.is_validated || is_unique };
    transaction.add_constraint(&table.name, constraint, &memory).await.map_err(external)
}

pub(crate) fn unique_rule(
    runner: &Runner,
    snapshot: &Snapshot,
    table: &Table,
    spec: &UniqueSpec,
) -> Result<(Vec<ColumnId>, Unique)> {
    let condition = spec.condition.as_ref().map(|own| condition_text(snapshot, table, own)).transpose()?;
    let mut unique =
        Unique { expressions: Vec::new(), condition, nulls_are_equal: spec.nulls_are_equal, is_index: spec.is_index };
    let names = spec.key.iter().map(|part| if let Expr::Identifier(name) = part { Some(name.clone()) } else { None });
    if let Some(names) = names.collect::<Option<Vec<_>>>() {
        return Ok((named_columns(runner, table, &names)?, unique));
    }
    for part in &spec.key {
        let sql = with_columns(&part.to_string(), |name| name)?;
        check_sql(snapshot, table, &sql, None)?;
        unique.expressions.push(sql);
    }
    Ok((columns_in(&format!("({})", unique.expressions.join(", ")), table)?, unique))
}

fn foreign_key(runner: &Runner, snapshot: &Snapshot, key: &ForeignSpec) -> Result<ForeignKey> {
    let parent = snapshot.catalog().table(&runner.stored_name(&key.parent)?).map_err(external)?;
    let parent_columns = match &key.parent_columns[..] {
        [] if parent.primary_key.is_empty() => {
            return refuse!("table {} has no PRIMARY KEY to refer to", parent.name);
        }
        [] => parent.primary_key.clone(),
        names => named_columns(runner, parent, names)?,
    };
    let setting = |action: &Action, names: &[Ident]| {
        let place = |name: &Ident| {
            let place = key.columns.iter().position(|own| runner.name_of(own) == runner.name_of(name));
            place.ok_or_else(|| invalid(format!("column {name} is not in the FOREIGN KEY that would set it")))
        };
        let places = if names.is_empty() { &key.columns } else { names }.iter().map(place).collect::<Result<_>>();
        match action {
            Action::SetNull(_) => places.map(Action::SetNull),
            Action::SetDefault(_) => places.map(Action::SetDefault),
            other => Ok(other.clone()),
        }
    };
    let (on_delete, on_update) = (setting(&key.on_delete.0, &key.on_delete.1)?, setting(&key.on_update, &[])?);
    Ok(ForeignKey { parent: parent.id, parent_columns, on_delete, on_update, matches_fully: key.matches_fully })
}

/// As it is stored, if the table has it.
pub(crate) fn constraint_name(runner: &Runner, snapshot: &Snapshot, table: &Table, name: &Ident) -> Option<String> {
    let name = runner.name_of(name);
    let is_primary = |own: &String| !table.primary_key.is_empty() && table.name_of_primary_key() == *own;
    [beside(&table.name, &name, snapshot.catalog().objects()), name]
        .into_iter()
        .find(|own| table.constraint(own).is_some() || is_primary(own))
}

/// With `cascade`, the foreign keys that need it go too.
pub(super) async fn drop_constraint(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &str,
    name: &str,
    cascade: bool,
) -> Result<()> {
    let (table, catalog, memory) =
        (table_of(transaction, table)?, transaction.snapshot().catalog().clone(), runner.sort_memory());
    let key =
        table.constraint(name).map_or(Some(&table.primary_key), |own| own.is_unique_key().then_some(&own.columns));
    for (child, constraint, foreign) in catalog.references_to(table.id) {
        if cascade && key.is_some_and(|key| are_same_columns(key, &foreign.parent_columns)) {
            transaction.drop_constraint(&child.name, &constraint.name, &memory).await.map_err(external)?;
        }
    }
    if table.constraint(name).is_some() {
        return transaction.drop_constraint(&table.name, name, &memory).await.map_err(external);
    }
    let mut table = Table::clone(&*table_of(transaction, &table.name)?);
    (table.primary_key, table.primary_key_name) = (Vec::new(), None);
    transaction.rewrite_table(table, &[], &memory).await.map_err(external)
}

fn condition_text(snapshot: &Snapshot, table: &Table, mut condition: &Expr) -> Result<String> {
    while let Expr::Nested(inner) = condition {
        condition = inner;
    }
    let sql = with_columns(&condition.to_string(), |name| name)?;
    match check_sql(snapshot, table, &sql, None)? {
        DataType::Boolean | DataType::Null => Ok(sql),
        other => refuse!("{sql} is no condition: its type is {other}"),
    }
}
