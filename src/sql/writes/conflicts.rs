//! INSERT with `ON CONFLICT` or `RETURNING`.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, internal_err};
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::execute_stream;
use datafusion::sql::sqlparser::ast::{
    self, ConflictTarget, Ident, Insert, OnConflict, OnConflictAction, OnInsert, SetExpr, SqliteOnConflict, Statement,
    With,
};
use futures::TryStreamExt;
use merged_index_dialect::parse_query;
use merged_index_mends::walk_mut;
use merged_index_operators::external;
use merged_index_storage::{Change, ColumnId, Conflicts, Snapshot, Table, Transaction, Unique, are_same_columns};

use super::row_query::{Outcome, Returning, RowQuery, Scope, columns_of, numbered, plan_assignments};
use super::values::{complete_assignments, complete_insert};
use crate::error::{invalid, refuse};
use crate::runner::{Local, Runner};
use crate::sql::define::{constraint_name, unique_rule};
use crate::sql::plan::{parsed, planned};
use crate::sql::syntax;
use crate::sql::syntax::constraints::{ConstraintKind, ConstraintSpec, UniqueSpec};
use crate::sql::syntax::standard;

/// What `DO UPDATE` makes of a stored row and the new one that meets it.
pub(in crate::sql) struct Upsert {
    /// The new row, then whether it is wanted, if there is a condition.
    pub rows: RowQuery,
    pub assigned: Vec<ColumnId>,
    pub has_condition: bool,
}

pub(in crate::sql) struct PlannedInsert {
    pub table: Arc<Table>,
    /// Of the plain INSERT.
    pub plan: LogicalPlan,
    pub replaces: bool,
    /// With `ON CONFLICT`, the names of the keys that it means, or `None` for all.
    pub conflict_keys: Option<Option<Vec<String>>>,
    pub upsert: Option<Upsert>,
    pub returning: Option<RowQuery>,
}

pub(crate) async fn plan_insert(
    runner: &Runner,
    mut insert: Insert,
    table: Arc<Table>,
    with: Option<With>,
    snapshot: &Snapshot,
) -> Result<PlannedInsert> {
    let on_conflict = match (insert.on.take(), insert.or.take_if(|own| *own == SqliteOnConflict::Ignore)) {
        (Some(OnInsert::OnConflict(own)), _) => Some(own),
        (Some(other), _) => return refuse!("{} is not supported: write ON CONFLICT", other.to_string().trim()),
        (None, ignores) => ignores.map(|_| OnConflict { conflict_target: None, action: OnConflictAction::DoNothing }),
    };
    let replaces = insert.replace_into || insert.or == Some(SqliteOnConflict::Replace);
    if insert.overwrite || replaces && on_conflict.is_some() {
        return refuse!("INSERT OVERWRITE takes no other clause, and INSERT OR REPLACE no ON CONFLICT");
    }
    let own_name = || Ident::with_quote('"', runner.reference_in_session(&table.name).table());
    let alias = insert.table_alias.take().map_or_else(own_name, |own| own.alias);
    let mut scope = Scope { table: table.clone(), aliases: vec![alias], others: Vec::new(), with: with.clone() };
    let returning = Returning::plan(runner, &scope, insert.returning.take()).await?;
    let (mut conflict_keys, mut upsert) = (None, None);
    if let Some(OnConflict { conflict_target, action }) = on_conflict {
        let keys = conflict_target.map(|target| keys_named(runner, target, &table, snapshot)).transpose()?;
        conflict_keys = Some(keys.clone());
        if let OnConflictAction::DoUpdate(update) = action {
            keys.ok_or_else(|| {
                invalid("ON CONFLICT DO UPDATE needs the columns of a key, or ON CONSTRAINT and its name")
            })?;
            scope.aliases.push(Ident::new("excluded"));
            let has_condition = update.selection.is_some();
            let mut assignments = update.assignments;
            complete_assignments(runner, &mut assignments, Some(&table))?;
            let mut condition = update.selection;
            assignments
                .iter_mut()
                .map(|own| &mut own.value)
                .chain(&mut condition)
                .for_each(|own| qualify(own, &scope.aliases[0]));
            let runner = Runner { local: Local { overrides_identity: true, ..runner.local.clone() }, ..runner.clone() };
            let (rows, assigned) = plan_assignments(&runner, &scope, false, assignments, (None, condition)).await?;
            upsert = Some(Upsert { rows, assigned, has_condition });
        }
    }

    complete_insert(runner, &mut insert, Some(&table))?;
    if let (Some(with), Some(source)) = (with, &mut insert.source) {
        let inner = std::mem::replace(source, parse_query("SELECT 1")?);
        match inner.with {
            Some(_) => *source.body = SetExpr::Query(inner),
            None => *source = inner,
        }
        source.with = Some(with);
    }
    let plan = planned(runner, standard(Statement::Insert(insert))).await?;
    Ok(PlannedInsert { table, plan, replaces, conflict_keys, upsert, returning })
}

pub(super) async fn insert_rows(
    runner: &Runner,
    planned: PlannedInsert,
    transaction: &mut Transaction,
) -> Result<Outcome> {
    let PlannedInsert { table, plan, replaces, conflict_keys, upsert, returning } = planned;
    let (state, mut returning) = (runner.state(), Returning::new(returning));
    let mut change = transaction.change(&table.name, runner.sort_memory()).map_err(external)?;
    let on = |keys: Option<Vec<String>>| {
        change.conflicts(|name| keys.as_ref().is_none_or(|keys| keys.iter().any(|own| own == name)))
    };
    let mut conflicts = conflict_keys.map(on).transpose().map_err(external)?;
    let LogicalPlan::Dml(write) = state.optimize(&plan)? else {
        return internal_err!("an INSERT was not planned as a write");
    };
    let mut batches =
        execute_stream(state.query_planner().create_physical_plan(&write.input, &state).await?, state.task_ctx())?;
    while let Some(batch) = batches.try_next().await? {
        let mut new = change.admitted(batch.columns()).map_err(external)?;
        match (&mut conflicts, &upsert) {
            (Some(conflicts), Some(upsert)) => {
                new = update_met(runner, &new, conflicts, upsert, &mut change, &mut returning).await?
            }
            (Some(conflicts), None) => new = conflicts.free_rows(&new).await.map_err(external)?,
            _ => {}
        }
        if !new[0].is_empty() {
            if replaces { change.upsert(&new).await } else { change.insert(&new).await }.map_err(external)?;
            returning.add(new[0].len(), || new);
        }
    }
    drop(batches);
    transaction.apply(change).await.map_err(external)?;
    returning.finish(runner).await
}

/// Returns the rows of `new` that meet none.
async fn update_met(
    runner: &Runner,
    new: &[ArrayRef],
    conflicts: &mut Conflicts,
    upsert: &Upsert,
    change: &mut Change,
    returning: &mut Returning,
) -> Result<Vec<ArrayRef>> {
    let table = change.table().clone();
    let entry_columns = change.snapshot().catalog().entry_columns(&table);
    let [free, excluded, mut old] =
        conflicts.split(new, &[table.user_columns(), entry_columns.clone()].concat()).await.map_err(external)?;
    if excluded[0].is_empty() {
        return Ok(free);
    }
    let entries = old.split_off(new.len());
    let rows = upsert.rows.input_of(&[[old, excluded, entries].concat()])?;
    let mut values = upsert.rows.values.clone();
    let carried: Vec<Expr> = columns_of(rows.plan()).split_off(2 * new.len());
    let rows = match values.pop_if(|_| upsert.has_condition) {
        Some(condition) => rows.filter(condition)?,
        None => rows,
    };
    let plan = numbered([values, carried].concat(), Arc::new(rows.build()?))?;
    for batch in DataFrame::new(runner.state(), plan).collect().await?.into_iter().filter(|batch| batch.num_rows() > 0)
    {
        let (updated, entries) = batch.columns().split_at(new.len());
        let updated = change.admitted(updated).map_err(external)?;
        change.update(entries, &updated, &upsert.assigned).await.map_err(external)?;
        returning.add(batch.num_rows(), || updated);
    }
    Ok(free)
}

/// The names of the keys that a target means.
fn keys_named(runner: &Runner, target: ConflictTarget, table: &Table, snapshot: &Snapshot) -> Result<Vec<String>> {
    let spec = match &target {
        ConflictTarget::Columns(names) => {
            UniqueSpec { key: names.iter().cloned().map(ast::Expr::Identifier).collect(), ..UniqueSpec::default() }
        }
        ConflictTarget::OnConstraint(name) => match name.0.last().and_then(|own| own.as_ident()) {
            // The parser has put it there.
            Some(own) if own.value.starts_with('(') => {
                match parsed(runner, &format!("CREATE UNIQUE INDEX ON t {}", own.value))? {
                    syntax::Statement::CreateUniqueIndex {
                        constraint: ConstraintSpec { kind: ConstraintKind::Unique(own), .. },
                        ..
                    } => own,
                    _ => return internal_err!("{own} was not read as a key"),
                }
            }
            own => {
                let is_key = |own: &String| table.constraint(own).is_none_or(|own| own.unique().is_some());
                let own = own.and_then(|own| constraint_name(runner, snapshot, table, own)).filter(is_key);
                return own
                    .map(|own| vec![own])
                    .ok_or_else(|| invalid(format!("table {} has no unique key {name}", table.name)));
            }
        },
    };
    let (mut columns, wanted) = unique_rule(runner, snapshot, table, &spec)?;
    columns.dedup();
    // A dump spells a condition with brackets and casts that a person leaves out.
    let bare = |sql: &String| sql.to_lowercase().replace("::text", "").replace(['(', ')', ' '], "");
    let fits = |own: &Unique| {
        own.expressions.iter().map(bare).eq(wanted.expressions.iter().map(bare))
            && own.condition.as_ref().is_none_or(|own| wanted.condition.as_ref().map(bare) == Some(bare(own)))
    };
    let uniques = table
        .constraints
        .iter()
        .filter(|own| are_same_columns(&own.columns, &columns) && own.unique().is_some_and(fits));
    let primary = (are_same_columns(&table.primary_key, &columns) && wanted.expressions.is_empty())
        .then(|| table.name_of_primary_key());
    match primary.into_iter().chain(uniques.map(|own| own.name.clone())).collect::<Vec<_>>() {
        none if none.is_empty() => refuse!(
            "table {} has no unique key that ON CONFLICT could mean by ({})",
            table.name,
            table.column_names(&columns)
        ),
        names => Ok(names),
    }
}

/// A bare column is the stored row's, as in SQLite and DuckDB. Those of a subquery are left to it.
fn qualify(value: &mut ast::Expr, table: &Ident) {
    struct Qualifier<'a>(&'a Ident, usize);
    impl ast::VisitorMut for Qualifier<'_> {
        type Break = std::convert::Infallible;

        fn pre_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<Self::Break> {
            self.1 += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<Self::Break> {
            self.1 -= 1;
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, part: &mut ast::Expr) -> ControlFlow<Self::Break> {
            if let (ast::Expr::Identifier(name), 0) = (&*part, self.1) {
                *part = ast::Expr::CompoundIdentifier(vec![self.0.clone(), name.clone()]);
            }
            ControlFlow::Continue(())
        }
    }
    let ControlFlow::Continue(()) = walk_mut(value, &mut Qualifier(table, 0));
}
