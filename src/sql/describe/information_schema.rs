//! Adds to DataFusion's `information_schema` the standard tables of constraints and sequences, and what its
//! `columns` does not know.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int32Array, RecordBatch, StringArray, UInt64Array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::common::Result;
use datafusion::datasource::MemTable;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Ident, Statement, TableAlias, TableFactor, TableFunctionArgs};
use merged_index_dialect::Declared;
use merged_index_storage::{Catalog, ColumnId, Constraint, Generated, Rule, Table, Timing, Unique, are_same_columns};

use crate::runner::{AsFunction, Runner};
use crate::sql::spelling::definitions::action_name;
use crate::sql::spelling::type_names::column_type;
use crate::sql::syntax::visit_tables;

const CONSTRAINT: &str = "constraint_catalog constraint_schema constraint_name";
const TABLE: &str = "table_catalog table_schema table_name";

/// Each with the names of its columns.
const TABLES: [(&str, &[&str]); 6] = [
    ("table_constraints", &[CONSTRAINT, TABLE, "constraint_type is_deferrable initially_deferred"]),
    ("key_column_usage", &[CONSTRAINT, TABLE, "column_name ordinal_position position_in_unique_constraint"]),
    ("constraint_column_usage", &[TABLE, "column_name", CONSTRAINT]),
    ("check_constraints", &[CONSTRAINT, "check_clause"]),
    (
        "referential_constraints",
        &[
            CONSTRAINT,
            "unique_constraint_catalog unique_constraint_schema unique_constraint_name match_option update_rule delete_rule",
        ],
    ),
    (
        "sequences",
        &[
            "sequence_catalog sequence_schema sequence_name start_value minimum_value maximum_value increment cycle_option",
        ],
    ),
];

/// Whether only a session of the database knows all that this table of `information_schema` has.
pub fn is_ours_alone(table: &str) -> bool {
    TABLES.iter().any(|(name, _)| *name == table)
}

type Row = Vec<Option<String>>;

fn row(parts: &[&[&str]]) -> Row {
    parts.concat().into_iter().map(|own| Some(own.to_owned())).collect()
}

fn yes_or_no(is_so: bool) -> &'static str {
    if is_so { "YES" } else { "NO" }
}

/// Puts a function in the place of each such table that the statement names.
pub(crate) async fn complete_information_schema(
    runner: &Runner,
    statement: &mut Statement,
    state: &mut SessionState,
) -> Result<()> {
    let (mut named, has_columns) = (Vec::new(), state.config_options().catalog.information_schema);
    if !matches!(statement, Statement::Query(_)) {
        return Ok(());
    }
    visit_tables(statement, |factor, _| {
        let TableFactor::Table { name, args: args @ None, alias, .. } = factor else { return };
        let [.., schema, table] = &name.0[..] else { return };
        let Some((schema, table)) = schema.as_ident().zip(table.as_ident()) else { return };
        let own = table.value.to_lowercase();
        if schema.value.eq_ignore_ascii_case("information_schema")
            && (is_ours_alone(&own) || own == "columns" && has_columns)
        {
            alias.get_or_insert(TableAlias { explicit: true, name: table.clone(), columns: Vec::new(), at: None });
            (*name, *args) =
                (Ident::new(format!("__{own}")).into(), Some(TableFunctionArgs { args: Vec::new(), settings: None }));
            named.push(own);
        }
    });
    for name in named {
        let rows = match TABLES.iter().find(|(own, _)| *own == name) {
            Some((_, columns)) => batch_of(columns, &rows_of(runner, &name, runner.connection.snapshot().catalog()))?,
            None => Box::pin(all_columns(runner)).await?,
        };
        state.register_udtf(
            &format!("__{name}"),
            Arc::new(AsFunction(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?))),
        );
    }
    Ok(())
}

fn rows_of(runner: &Runner, wanted: &str, catalog: &Catalog) -> Vec<Row> {
    let (objects, mut rows) = (catalog.objects(), Vec::new());
    let place = |name| {
        let (schema, own) = objects.split(name);
        [&*runner.home.0, schema.unwrap_or(&runner.home.1), own]
    };
    let place_of = |table: &Table, constraint: &str| {
        let [catalog, schema, _] = runner.reference_in_session(&table.name).to_vec().try_into().unwrap_or_default();
        [catalog, schema, objects.split(constraint).1.to_owned()]
    };
    if wanted == "sequences" {
        let is_of_identity =
            |(table, column)| catalog.table_by_id(table).is_some_and(|own| own.generated.contains_key(&column));
        for (name, own) in objects.sequences.iter().filter(|(_, own)| !own.owner.is_some_and(is_of_identity)) {
            let numbers = [own.start, own.least, own.greatest, own.step].map(|number| number.to_string());
            rows.push(row(&[&place(name), &numbers.each_ref().map(String::as_str), &[yes_or_no(own.cycles)]]));
        }
    }
    for (table, constraint) in
        catalog.tables().iter().flat_map(|table| standard_constraints(table).map(move |own| (table, own)))
    {
        let own = place_of(table, &constraint.name);
        let (own, of_table, foreign) =
            (own.each_ref().map(String::as_str), place(&table.name), constraint.foreign_key());
        match (wanted, &constraint.rule) {
            ("table_constraints", rule) => {
                let kind = match rule {
                    Rule::Check(_) => "CHECK",
                    Rule::Foreign(_) => "FOREIGN KEY",
                    Rule::Unique(_) if table.constraint(&constraint.name).is_none() => "PRIMARY KEY",
                    Rule::Unique(_) => "UNIQUE",
                };
                let timing =
                    [constraint.timing != Timing::Immediate, constraint.timing == Timing::Deferred].map(yes_or_no);
                rows.push(row(&[&own, &of_table, &[kind], &timing]));
            }
            ("key_column_usage", Rule::Unique(_) | Rule::Foreign(_)) => {
                let parent_key = foreign.and_then(|key| referred_key(catalog.parent_of(key), &key.parent_columns));
                for (number, &column) in constraint.columns.iter().enumerate() {
                    let mut values = row(&[&own, &of_table, &[table.column_name(column), &(number + 1).to_string()]]);
                    let other = foreign.zip(parent_key.as_ref());
                    let other = other.and_then(|(key, parent)| {
                        parent.columns.iter().position(|own| *own == key.parent_columns[number])
                    });
                    values.push(other.map(|place| (place + 1).to_string()));
                    rows.push(values);
                }
            }
            ("constraint_column_usage", _) => {
                let (table, columns) =
                    foreign.map_or((table, &constraint.columns), |key| (catalog.parent_of(key), &key.parent_columns));
                rows.extend(
                    columns.iter().map(|&column| row(&[&place(&table.name), &[table.column_name(column)], &own])),
                );
            }
            ("check_constraints", Rule::Check(sql)) => rows.push(row(&[&own, &[sql]])),
            ("referential_constraints", Rule::Foreign(key)) => {
                let parent = catalog.parent_of(key);
                let unique = place_of(
                    parent,
                    &referred_key(parent, &key.parent_columns).map(|own| own.name).unwrap_or_default(),
                );
                let rules = [
                    if key.matches_fully { "FULL" } else { "NONE" },
                    action_name(&key.on_update),
                    action_name(&key.on_delete),
                ];
                rows.push(row(&[&own, &unique.each_ref().map(String::as_str), &rules]));
            }
            _ => {}
        }
    }
    rows
}

async fn all_columns(runner: &Runner) -> Result<RecordBatch> {
    let frame = runner.context.table("information_schema.columns").await?;
    let schema = frame.schema().inner().clone();
    let (rows, snapshot) = (concat_batches(&schema, &frame.collect().await?)?, runner.connection.snapshot());
    let [catalogs, schemas, tables, columns] = [0, 1, 2, 3].map(|place| rows.column(place).as_string::<i32>());
    let stored = |row: usize| {
        let (schema, table) = (schemas.value(row), tables.value(row));
        let name = if schema == runner.home.1 { table.to_owned() } else { format!("{schema}.{table}") };
        let table = snapshot.catalog().find_table(&name).filter(|_| catalogs.value(row) == runner.home.0)?;
        Some((&**table, table.column(columns.value(row)).ok()?))
    };
    let stored: Vec<_> = (0..rows.num_rows()).map(stored).collect();
    let texts = |value: &dyn Fn(&Table, ColumnId) -> Option<String>, otherwise: Option<&str>| {
        let value = |own: &Option<(&Table, ColumnId)>| {
            own.and_then(|(table, column)| value(table, column)).or(otherwise.map(String::from))
        };
        Arc::new(stored.iter().map(value).collect::<StringArray>()) as ArrayRef
    };
    let identity = |table: &Table, column| match table.generated.get(&column)? {
        Generated::Always => Some("ALWAYS".to_owned()),
        Generated::ByDefault | Generated::AboveAll => Some("BY DEFAULT".to_owned()),
        Generated::Stored(_) => None,
    };
    let computed = |table: &Table, column| {
        if let Generated::Stored(sql) = table.generated.get(&column)? { Some(sql.clone()) } else { None }
    };
    let own = schema.fields().iter().zip(rows.columns()).map(|(field, values)| match &**field.name() {
        "column_default" => (
            &**field.name(),
            texts(
                &|table, own| table.defaults.get(&own).filter(|_| !table.generated.contains_key(&own)).cloned(),
                None,
            ),
        ),
        "character_maximum_length" => {
            let length = |(own, usual): (&Option<(&Table, ColumnId)>, _)| match own
                .and_then(|(table, own)| Declared::of(table.schema.field(own)))
            {
                Some(Declared::Varying(length) | Declared::Padded(length)) => Some(length),
                _ => usual,
            };
            (
                &**field.name(),
                Arc::new(stored.iter().zip(values.as_primitive::<UInt64Type>()).map(length).collect::<UInt64Array>())
                    as _,
            )
        }
        name => (name, values.clone()),
    });
    let added = [
        (
            "udt_name",
            texts(&|table, own| Some(column_type(table.schema.field(own), snapshot.catalog().objects(), false)), None),
        ),
        ("is_identity", texts(&|table, own| identity(table, own).map(|_| "YES".into()), Some("NO"))),
        ("identity_generation", texts(&identity, None)),
        ("is_generated", texts(&|table, own| computed(table, own).map(|_| "ALWAYS".into()), Some("NEVER"))),
        ("generation_expression", texts(&computed, None)),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(own.chain(added).map(|(name, values)| (name, values, true)))?)
}

/// The primary key as a unique one, and the others but for unique indexes.
fn standard_constraints(table: &Table) -> impl Iterator<Item = Constraint> {
    let (name, columns) = (table.name_of_primary_key(), table.primary_key.clone());
    let primary = Constraint {
        name,
        columns,
        rule: Rule::Unique(Unique::default()),
        timing: Timing::Immediate,
        is_validated: true,
    };
    let others = table.constraints.iter().filter(|own| !own.unique().is_some_and(|own| own.is_index)).cloned();
    (!table.primary_key.is_empty()).then_some(primary).into_iter().chain(others)
}

fn referred_key(table: &Table, columns: &[ColumnId]) -> Option<Constraint> {
    standard_constraints(table).find(|own| own.is_unique_key() && are_same_columns(&own.columns, columns))
}

fn batch_of(names: &[&str], rows: &[Row]) -> Result<RecordBatch> {
    let column = |(place, name): (usize, &str)| {
        let texts = rows.iter().map(|row| row[place].as_deref());
        let values: ArrayRef = match name.contains("position") {
            true => Arc::new(texts.map(|text| text?.parse().ok()).collect::<Int32Array>()),
            false => Arc::new(texts.collect::<StringArray>()),
        };
        (name.to_owned(), values, true)
    };
    Ok(RecordBatch::try_from_iter_with_nullable(names.iter().flat_map(|own| own.split(' ')).enumerate().map(column))?)
}
