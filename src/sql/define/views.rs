//! Stored views, which follow the tables under them.
//!
//! A view is stored if it means the same with nothing of the session's at hand. Where a table or a column gets
//! another name, each view over it has that item of its FROM replaced by one that looks as the table did.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::{self, CreateView, Ident, ObjectName, SetExpr, TableAlias, TableFactor};
use merged_index_dialect::{built_in_state, parse_query, quoted};
use merged_index_operators::external;
use merged_index_provider::{MergedIndexTableProvider, provider_of};
use merged_index_storage::{ColumnId, ErrorKind, Objects, Table, Transaction, View};

use super::catalog::{beside, edit_objects, objects_of, try_edit_objects};
use crate::error::{invalid, refuse};
use crate::runner::Runner;
use crate::sql::plan::{planned, run_in_host};
use crate::sql::spelling::type_names::sql_name;
use crate::sql::syntax::{standard, visit_tables};

pub(crate) async fn create_view(runner: &Runner, mut view: CreateView) -> Result<DataFrame> {
    if view.or_replace && runner.is_stored(&view.name) {
        return refuse!(
            "{0} is a table, which a view cannot replace: choose another name, or DROP TABLE {0} first",
            view.name
        );
    }
    let reference = runner.reference_of(&view.name)?;
    if std::mem::take(&mut view.if_not_exists) && runner.context.table_exist(reference.clone())? {
        return runner.no_result();
    }
    let (is_temporary, name) = (std::mem::take(&mut view.temporary), runner.name_in_database(&view.name)?);
    if let Some(name) = name.filter(|_| !view.materialized && !runner.is_stored(&view.name)) {
        let stored = runner.connection.snapshot().catalog().objects().views.get(&name).map(|own| own.id);
        let is_in_session = runner.presenter.session_has(&name);
        if !view.or_replace && (is_in_session || stored.is_some_and(|id| runner.presenter.has_declared(&name, id))) {
            return refuse!("view {name} already exists");
        }
        if !is_temporary && store_view(runner, &name, &view).await? {
            if is_in_session {
                runner.context.deregister_table(reference)?;
            }
            return runner.no_result();
        }
        // It hides the stored one.
        view.or_replace |= stored.is_some();
    }
    run_in_host(runner, standard(ast::Statement::CreateView(view))).await
}

/// Returns false if it must stay in the session.
async fn store_view(runner: &Runner, name: &str, view: &CreateView) -> Result<bool> {
    let aliases: Vec<_> = view.columns.iter().map(|column| column.name.to_string()).collect();
    let text = match &aliases[..] {
        [] => view.query.to_string(),
        _ => format!("SELECT * FROM ({}) AS query ({})", view.query, aliases.join(", ")),
    };
    let Ok(alone) = runner.presenter.plan(name, &text).await else { return Ok(false) };
    let here = planned(runner, standard(ast::Statement::Query(parse_query(&text)?))).await;
    if here.ok().is_none_or(|here| here != alone) {
        return Ok(false);
    }
    let mut new = View::new(text, alone.schema().fields().iter().map(|field| field.name().clone()).collect());
    let is_alike = |old: &&View| (&old.query, &old.columns) == (&new.query, &new.columns);
    if let Some(old) = runner.connection.snapshot().catalog().objects().views.get(name).filter(is_alike) {
        runner.presenter.declare(name, old.clone());
        return Ok(true);
    }
    let Some(mut writer) = writer_if_free(runner, &format!("View {name}")).await? else { return Ok(false) };
    let store = |objects: &mut Objects| {
        match objects.views.get(name) {
            Some(old) => (new.id, new.edition) = (old.id, old.edition + u64::from(!view.or_replace)),
            None => objects.check_name_is_free(name).map_err(external)?,
        }
        objects.views.insert(name.to_owned(), new.clone());
        Ok(())
    };
    try_edit_objects(writer.transaction(), store).await?;
    writer.finish().await.map_err(external)?;
    runner.presenter.declare(name, new);
    Ok(true)
}

/// `None` if the session cannot write now. What a reader or a waiting writer declares is its own.
pub(super) async fn writer_if_free(runner: &Runner, what: &str) -> Result<Option<merged_index_storage::Writer>> {
    match runner.connection.writer().await {
        Ok(writer) => Ok(Some(writer)),
        Err(error) if error.kind() == ErrorKind::Invalid => Ok(None),
        Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::Fenced) => {
            runner.add_notes(&[format!("{what} ends with the session, since it could not be stored: {error}")]);
            Ok(None)
        }
        Err(error) => Err(external(error)),
    }
}

/// Visits the items of FROM in `query` that name a stored table or view.
fn visit_stored(
    runner: &Runner,
    query: &mut ast::Query,
    objects: &Objects,
    mut visit: impl FnMut(String, &mut TableFactor),
) {
    visit_tables(query, |factor, own_names| {
        let TableFactor::Table { name, args: None, .. } = &*factor else { return };
        let is_own =
            matches!(&name.0[..], [only] if only.as_ident().is_some_and(|only| own_names.contains(&only.value)));
        if let Some(name) = runner.name_from_home(name, objects).filter(|_| !is_own) {
            visit(name, factor);
        }
    });
}

/// The stored tables and views that a view names.
pub(crate) fn sources_of(runner: &Runner, view: &View, objects: &Objects) -> Vec<String> {
    let mut names = Vec::new();
    if let Ok(mut query) = parse_query(&view.query) {
        visit_stored(runner, &mut query, objects, |name, _| names.push(name));
    }
    names
}

/// In each view that `needs_it`, puts `item`, which is SQL, where `source` is named.
pub(super) fn replace_source(
    runner: &Runner,
    objects: &mut Objects,
    source: &str,
    item: &str,
    needs_it: impl Fn(&View) -> bool,
) -> Result<()> {
    let template = parse_query(&format!("SELECT 1 FROM {item}"))?;
    let SetExpr::Select(select) = *template.body else { return Ok(()) };
    let before = objects.clone();
    for view in objects.views.values_mut().filter(|view| needs_it(view)) {
        let (mut query, mut is_changed) = (parse_query(&view.query)?, false);
        visit_stored(runner, &mut query, &before, |name, factor| {
            let TableFactor::Table { name: ObjectName(parts), alias, .. } = factor else { return };
            let Some(own) = parts.last().and_then(|own| own.as_ident()).filter(|_| name == source) else { return };
            let old =
                alias.take().unwrap_or(TableAlias { explicit: true, name: own.clone(), columns: Vec::new(), at: None });
            (*factor, is_changed) = (select.from[0].relation.clone(), true);
            if let TableFactor::Table { alias, .. } | TableFactor::Derived { alias, .. } = factor {
                *alias = Some(old);
            }
        });
        if is_changed {
            view.query = query.to_string();
        }
    }
    Ok(())
}

pub(super) async fn rename_view(
    runner: &Runner,
    transaction: &mut Transaction,
    name: &ObjectName,
    new: &Ident,
) -> Result<()> {
    let name = runner.stored_name(name)?;
    let new = beside(&name, &runner.name_of(new), objects_of(transaction));
    if runner.exists(&new)? {
        return refuse!("the name {new} is in use");
    }
    try_edit_objects(transaction, |objects| {
        objects.check_name_is_free(&new).map_err(external)?;
        let view = objects.views.remove(&name).ok_or_else(|| invalid(format!("there is no stored view {name}")))?;
        objects.views.insert(new.clone(), view);
        Ok(())
    })
    .await?;
    follow_table(runner, transaction, &name, &new).await
}

pub(super) async fn follow_table(runner: &Runner, transaction: &mut Transaction, old: &str, new: &str) -> Result<()> {
    try_edit_objects(transaction, |objects| replace_source(runner, objects, old, &sql_name(new, objects), |_| true))
        .await
}

/// `table` is as it was, `changed` are the names that came or went, and `value` is the SQL for an old column.
pub(super) async fn follow_columns(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &Table,
    changed: &[&str],
    value: impl Fn(ColumnId) -> String,
) -> Result<()> {
    let column = |column| match (value(column), quoted(table.column_name(column))) {
        (value, name) if value == name => name,
        (value, name) => format!("{value} AS {name}"),
    };
    let columns = table.user_columns().into_iter().map(column).collect::<Vec<_>>().join(", ");
    let item = format!("(SELECT {columns} FROM {})", sql_name(&table.name, objects_of(transaction)));
    let could_notice = |view: &View| {
        let text = view.query.to_lowercase().replace("(*)", "");
        ["*", "natural", "\"\""].iter().chain(changed).any(|word| text.contains(&word.to_lowercase()))
    };
    try_edit_objects(transaction, |objects| replace_source(runner, objects, &table.name, &item, could_notice)).await
}

/// Drops the views that read a column, or refuses if there are any.
pub(super) async fn release_column(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &Table,
    column: ColumnId,
    cascade: bool,
) -> Result<()> {
    let (objects, own) = (objects_of(transaction).clone(), table.column_name(column));
    for (name, view) in
        objects.views.iter().filter(|(_, view)| sources_of(runner, view, &objects).contains(&table.name))
    {
        let Ok(plan) = runner.presenter.plan(name, &view.query).await.and_then(|plan| built_in_state().optimize(&plan))
        else {
            continue;
        };
        let reads_it = |node: &LogicalPlan| {
            let LogicalPlan::TableScan(scan) = node else { return Ok(TreeNodeRecursion::Continue) };
            let is_named = scan.projected_schema.has_column_with_unqualified_name(own)
                || scan.filters.iter().flat_map(|filter| filter.column_refs()).any(|column| column.name == own);
            let is_its =
                provider_of::<MergedIndexTableProvider>(&*scan.source).is_some_and(|own| own.table().id == table.id);
            Ok(if is_named && is_its { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        };
        match plan.apply_with_subqueries(reads_it)? {
            TreeNodeRecursion::Stop if cascade => {
                edit_objects(transaction, |objects| remove_with_views_over(runner, objects, name)).await?
            }
            TreeNodeRecursion::Stop => {
                return refuse!(
                    "cannot drop column {own} of table {}: view {name} reads it. Drop that, or add CASCADE",
                    table.name
                );
            }
            _ => {}
        }
    }
    Ok(())
}

/// Removes the view `name`, if there is one, and all that are over that name.
pub(super) fn remove_with_views_over(runner: &Runner, objects: &mut Objects, name: &str) {
    let mut gone = vec![name.to_owned()];
    while let Some(name) = gone.pop() {
        objects.views.remove(&name);
        let over = objects.views.iter().filter(|(_, view)| sources_of(runner, view, objects).contains(&name));
        gone.extend(over.map(|(name, _)| name.clone()).collect::<Vec<_>>());
    }
}
