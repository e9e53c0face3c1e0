//! An export's schema as DuckDB reads it. One statement that it refused would fail the whole import, so this has
//! only what it is known to take: no action on a foreign key, and no expression with a function that it may lack.

use std::path::Path;

use datafusion::sql::sqlparser::ast::{DataType, Expr};
use merged_index_dialect::{Declared, parse_expression, parse_query, text_literal};
use merged_index_mends::{Node, any_expression};
use merged_index_storage::{Catalog, ColumnId, Constraint, Objects, Rule, Snapshot, Table, TableId, View};

use crate::sql::spelling::type_names::{always_quoted, portable_type};

const FUNCTIONS: &str = "count sum avg min max abs round coalesce nullif lower upper length concat replace now \
    current_date current_timestamp date_trunc row_number rank dense_rank lag lead greatest least string_agg";

fn is_portable(node: &impl Node) -> bool {
    use DataType::*;
    !any_expression(node, |part| match part {
        Expr::Function(call) => !FUNCTIONS.split(' ').any(|own| call.name.to_string().eq_ignore_ascii_case(own)),
        Expr::Cast { data_type: Custom(..) | Array(_) | JSON | JSONB | Regclass, .. } => true,
        Expr::AnyOp { .. } | Expr::AllOp { .. } | Expr::SimilarTo { .. } => true,
        Expr::BinaryOp { op, .. } => {
            op.to_string().contains(['~', '#', '@', '?', '^']) || op.to_string().starts_with("->")
        }
        _ => false,
    })
}

fn name_of(name: &str, objects: &Objects) -> String {
    let (schema, own) = objects.split(name);
    schema.into_iter().chain([own]).map(always_quoted).collect::<Vec<_>>().join(".")
}

/// Each after its parents, where no circle prevents that.
fn parents_first(catalog: &Catalog) -> Vec<&Table> {
    let (mut waiting, mut ordered) = (catalog.tables().iter().map(|own| &**own).collect::<Vec<_>>(), Vec::new());
    while !waiting.is_empty() {
        let waits = |table: &Table| {
            let mut parents = table.constraints.iter().filter_map(|own| Some(own.foreign_key()?.parent));
            parents.any(|parent| parent != table.id && waiting.iter().any(|own| own.id == parent))
        };
        ordered.push(waiting.remove(waiting.iter().position(|table| !waits(table)).unwrap_or_default()));
    }
    ordered
}

pub(super) fn schema(
    snapshot: &Snapshot,
    views: &[(&String, &View)],
    sources: impl Fn(&View) -> Vec<String>,
) -> Vec<String> {
    let (catalog, objects) = (snapshot.catalog(), snapshot.catalog().objects());
    let mut all: Vec<_> = objects.schemas.iter().map(|name| format!("CREATE SCHEMA {}", always_quoted(name))).collect();
    for (name, own) in &objects.sequences {
        let next = snapshot.position_of(own).clamp(own.least.into(), own.greatest.into());
        let (least, greatest) = (own.least.max(i64::MIN + 1), own.greatest);
        all.push(format!(
            "CREATE SEQUENCE {} INCREMENT BY {} MINVALUE {least} MAXVALUE {greatest} START {next}",
            name_of(name, objects),
            own.step
        ));
    }
    let (mut earlier, mut known) = (Vec::new(), Vec::new());
    for table in parents_first(catalog) {
        all.push(table_definition(catalog, table, &earlier));
        earlier.push(table.id);
        known.push(table.name.clone());
    }
    for (name, view) in views {
        // Its default schema is not named public.
        let query = parse_query(&view.query.replace("public.", "")).ok().filter(|_| !view.query.contains("'public."));
        if let Some(query) =
            query.filter(|query| is_portable(query) && sources(view).iter().all(|own| known.contains(own)))
        {
            all.push(format!("CREATE VIEW {} AS {query}", name_of(name, objects)));
            known.push(name.to_string());
        }
    }
    all
}

fn table_definition(catalog: &Catalog, table: &Table, earlier: &[TableId]) -> String {
    let objects = catalog.objects();
    let names = |table: &Table, columns: &[ColumnId]| {
        table.names_of(columns).iter().map(|own| always_quoted(own)).collect::<Vec<_>>().join(", ")
    };
    let portable = |sql: &String| parse_expression(sql).is_ok_and(|own| is_portable(&own));
    let type_of = |table: &Table, column: ColumnId| match Declared::of(table.schema.field(column)) {
        Some(Declared::Uuid) => "UUID".into(),
        Some(Declared::Enum { labels, .. }) if !labels.is_empty() => {
            format!("ENUM({})", labels.iter().map(|own| text_literal(own)).collect::<Vec<_>>().join(", "))
        }
        _ => portable_type(table.data_type(column)),
    };
    let column = |column: ColumnId| {
        let default = match table.sequence_of(column) {
            Some(sequence) => Some(format!("nextval({})", text_literal(&name_of(&sequence, objects)))),
            None => table.defaults.get(&column).filter(|own| portable(own)).cloned(),
        };
        let not_null = if table.schema.field(column).is_nullable() { "" } else { " NOT NULL" };
        let default = default.map(|own| format!(" DEFAULT({own})")).unwrap_or_default();
        format!("{} {}{not_null}{default}", names(table, &[column]), type_of(table, column))
    };
    let constraint = |own: &Constraint| match &own.rule {
        Rule::Check(sql) if portable(sql) => Some(format!("CHECK ({sql})")),
        Rule::Unique(_) if own.is_unique_key() => Some(format!("UNIQUE ({})", names(table, &own.columns))),
        Rule::Foreign(key) if earlier.contains(&key.parent) => {
            let parent = catalog.parent_of(key);
            let mut keys = parent
                .constraints
                .iter()
                .filter(|own| own.is_unique_key())
                .map(|own| &own.columns)
                .chain([&parent.primary_key]);
            let fits = keys.any(|own| *own == key.parent_columns)
                && objects.split(&parent.name).0 == objects.split(&table.name).0
                && own
                    .columns
                    .iter()
                    .zip(&key.parent_columns)
                    .all(|(&own, &other)| type_of(table, own) == type_of(parent, other));
            let (columns, parent_columns) = (names(table, &own.columns), names(parent, &key.parent_columns));
            fits.then(|| {
                format!("FOREIGN KEY ({columns}) REFERENCES {} ({parent_columns})", name_of(&parent.name, objects))
            })
        }
        _ => None,
    };
    let key = (!table.primary_key.is_empty()).then(|| format!("PRIMARY KEY ({})", names(table, &table.primary_key)));
    let constraints = table.constraints.iter().filter(|own| own.is_validated).filter_map(constraint);
    let parts: Vec<_> = table.user_columns().into_iter().map(column).chain(key).chain(constraints).collect();
    format!("CREATE TABLE {} ({})", name_of(&table.name, objects), parts.join(", "))
}

pub(super) fn loads(snapshot: &Snapshot, folder: &Path) -> Vec<String> {
    let load = |table: &Table| {
        let path = text_literal(&folder.join(file_of(table)).to_string_lossy());
        format!("COPY {} FROM {path} (FORMAT 'parquet')", name_of(&table.name, snapshot.catalog().objects()))
    };
    parents_first(snapshot.catalog()).into_iter().map(load).collect()
}

/// The id keeps apart names that differ only in what a file's name cannot have.
pub(super) fn file_of(table: &Table) -> String {
    let name: String =
        table.name.chars().map(|own| if own.is_ascii_alphanumeric() { own } else { '_' }).take(100).collect();
    format!("{name}_{}.parquet", table.id)
}
