//! Statements that say what a database holds.

mod information_schema;
mod suggestions;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::sql::sqlparser::ast::ObjectName;
use merged_index_dialect::Declared;
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Table};

pub(super) use information_schema::{complete_information_schema, is_ours_alone};
pub(super) use suggestions::suggest_indexes;

use super::spelling::definitions::{constraint_clause, generation, statements_of_table};
use crate::runner::{Runner, SYSTEM_SCHEMA};

/// In DataFusion's columns, but without the system's own tables.
pub(super) async fn show_tables(runner: &Runner) -> Result<DataFrame> {
    let mut rows = Vec::new();
    for (catalog_name, catalog) in runner
        .context
        .catalog_names()
        .into_iter()
        .filter_map(|name| runner.context.catalog(&name).map(|catalog| (name, catalog)))
    {
        for (schema_name, schema) in catalog
            .schema_names()
            .into_iter()
            .filter(|name| name != SYSTEM_SCHEMA)
            .filter_map(|name| catalog.schema(&name).map(|schema| (name, schema)))
        {
            for name in schema.table_names() {
                let is_view = schema.table_type(&name).await? == Some(datafusion::logical_expr::TableType::View);
                rows.push(
                    [
                        catalog_name.clone(),
                        schema_name.clone(),
                        name,
                        if is_view { "VIEW" } else { "BASE TABLE" }.into(),
                    ]
                    .map(Some),
                );
            }
        }
    }
    rows.sort();
    runner.text_result(["table_catalog", "table_schema", "table_name", "table_type"], rows)
}

pub(super) fn show_create_table(runner: &Runner, name: &ObjectName) -> Result<DataFrame> {
    let (name, snapshot) = (runner.stored_name(name)?, runner.connection.snapshot());
    let (catalog, table) = (snapshot.catalog(), snapshot.catalog().table(&name).map_err(external)?);
    let (schema, own) = catalog.objects().split(&name);
    let row = [&runner.home.0, schema.unwrap_or(&runner.home.1), own, &statements_of_table(catalog, table).join(";\n")];
    runner.text_result(
        ["table_catalog", "table_schema", "table_name", "definition"],
        vec![row.map(|own| Some(own.into()))],
    )
}

/// A stored table of which DataFusion's three columns would leave out more than its primary key and its defaults.
pub(super) fn table_with_rules(runner: &Runner, name: &ObjectName) -> Option<Arc<Table>> {
    runner
        .connection
        .snapshot()
        .catalog()
        .find_table(&runner.stored_name(name).ok()?)
        .filter(|own| !own.is_plain())
        .cloned()
}

pub(super) fn describe_table(runner: &Runner, table: &Table) -> Result<DataFrame> {
    let snapshot = runner.connection.snapshot();
    let row = |column: ColumnId| {
        let field = table.schema.field(column);
        let primary = table
            .primary_key
            .contains(&column)
            .then(|| format!("PRIMARY KEY ({})", table.column_names(&table.primary_key)));
        let others = table.constraints.iter().filter(|own| own.columns.contains(&column));
        let constraints: Vec<_> =
            primary.into_iter().chain(others.map(|own| constraint_clause(snapshot.catalog(), own, table))).collect();
        [
            Some(field.name().clone()),
            Some(Declared::of(field).map_or_else(|| field.data_type().to_string(), |own| own.to_string())),
            Some(if field.is_nullable() { "YES" } else { "NO" }.into()),
            generation(table, column).or_else(|| table.defaults.get(&column).cloned()),
            (!constraints.is_empty()).then(|| constraints.join(", ")),
        ]
    };
    let names = ["column_name", "data_type", "is_nullable", "column_default", "constraints"];
    runner.text_result(names, table.user_columns().into_iter().map(row).collect())
}
