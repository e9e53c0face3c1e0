//! `EXPORT DATABASE` and `IMPORT DATABASE`. A folder has a Parquet file for each table, a script that makes the whole
//! database again from them, and the two scripts that DuckDB reads.

mod portable;

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use datafusion::common::Result;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use futures::TryStreamExt;
use merged_index_dialect::{quoted, text_literal};
use merged_index_provider::MergedIndexTableProvider;
use merged_index_storage::{Constraint, Rule, Snapshot, Table, UserType, View};

use portable::file_of;

use super::define::sources_of;
use super::spelling::definitions::{
    constraint_statement, index_definition, sequence_definition, serves_constraint, table_definition, type_definition,
};
use super::spelling::type_names::sql_name;
use crate::error::{invalid, refuse};
use crate::runner::Runner;

const OWN_SCRIPT: &str = "merged_index.sql";

pub(super) async fn export_database(runner: &Runner, folder: &Path) -> Result<()> {
    let failed = |cause| invalid(format!("cannot export to {}: {cause}", folder.display()));
    if folder.to_string_lossy().contains("://") {
        return refuse!("EXPORT DATABASE writes to a local folder, and {} is a URL", folder.display());
    }
    fs::create_dir_all(folder).map_err(failed)?;
    if !folder.join(OWN_SCRIPT).exists() && folder.read_dir().map_err(failed)?.next().is_some() {
        return refuse!("cannot export to {}: it holds other files", folder.display());
    }
    // An export that is cut off then has no script, and cannot be taken for a whole one.
    for script in [OWN_SCRIPT, "schema.sql", "load.sql"].map(|name| folder.join(name)).iter().filter(|own| own.exists())
    {
        fs::remove_file(script).map_err(failed)?;
    }
    let snapshot = runner.connection.snapshot();
    for table in snapshot.catalog().tables() {
        write_parquet(runner, &snapshot, table, File::create(folder.join(file_of(table))).map_err(failed)?).await?;
    }
    let views = readable_views(runner, &snapshot).await;
    let scripts = [
        (
            "schema.sql",
            portable::schema(&snapshot, &views, |view| sources_of(runner, view, snapshot.catalog().objects())),
        ),
        ("load.sql", portable::loads(&snapshot, folder)),
        (OWN_SCRIPT, own_script(&snapshot, &views)),
    ];
    let text = |statements: &[String]| statements.iter().map(|own| format!("{own};\n")).collect::<String>();
    scripts.iter().try_for_each(|(name, statements)| fs::write(folder.join(name), text(statements))).map_err(failed)
}

async fn write_parquet(runner: &Runner, snapshot: &Snapshot, table: &Arc<Table>, file: File) -> Result<()> {
    let field = |own: &Arc<Field>| Field::new(own.name(), in_parquet(own.data_type()), own.is_nullable());
    let schema = Arc::new(Schema::new(table.schema.fields().iter().map(field).collect::<Vec<_>>()));
    let properties =
        WriterProperties::builder().set_compression(Compression::SNAPPY).set_max_row_group_row_count(Some(128 << 10));
    let mut writer = ArrowWriter::try_new(&file, schema.clone(), Some(properties.build()))?;
    let rows = MergedIndexTableProvider::new(runner.connection.clone(), table.clone())?.pinned_to(snapshot)?;
    let mut batches = runner.context.read_table(Arc::new(rows))?.execute_stream().await?;
    while let Some(batch) = batches.try_next().await? {
        let columns =
            batch.columns().iter().zip(schema.fields()).map(|(values, field)| cast(values, field.data_type()));
        writer.write(&RecordBatch::try_new(schema.clone(), columns.collect::<Result<_, _>>()?)?)?;
    }
    writer.close()?;
    Ok(file.sync_all()?)
}

/// Each comes after those that it reads.
async fn readable_views<'a>(runner: &Runner, snapshot: &'a Snapshot) -> Vec<(&'a String, &'a View)> {
    let (objects, mut waiting, mut ordered) = (snapshot.catalog().objects(), Vec::new(), Vec::new());
    for (name, view) in &objects.views {
        match runner.presenter.plan(name, &view.query).await {
            Ok(_) => waiting.push((name, view, sources_of(runner, view, objects))),
            Err(error) => runner
                .add_notes(&[format!("View {name} is left out, since it cannot be read: {}", error.strip_backtrace())]),
        }
    }
    while let Some(place) = waiting.iter().position(|own| waiting.iter().all(|other| !own.2.contains(other.0))) {
        let (name, view, _) = waiting.remove(place);
        ordered.push((name, view));
    }
    ordered
}

/// Parquet's intervals have only milliseconds.
fn in_parquet(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Interval(_) => DataType::Utf8,
        // It has no such unit, and other readers would see a number.
        DataType::Timestamp(TimeUnit::Second, zone) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
        other => other.clone(),
    }
}

fn own_script(snapshot: &Snapshot, views: &[(&String, &View)]) -> Vec<String> {
    let (catalog, objects) = (snapshot.catalog(), snapshot.catalog().objects());
    let mut all: Vec<_> =
        objects.schemas.iter().map(|name| format!("CREATE SCHEMA IF NOT EXISTS {}", quoted(name))).collect();
    let mut types = Vec::from_iter(&objects.types);
    types.sort_by_key(|(_, own)| matches!(own, UserType::Domain(_)));
    all.extend(types.into_iter().map(|(name, own)| type_definition(name, own, objects)));

    let (mut owners, mut counts) = (Vec::new(), Vec::new());
    for (name, sequence) in &objects.sequences {
        let owner = sequence.owner.and_then(|(table, column)| Some((catalog.table_by_id(table)?, column)));
        let identity = owner.filter(|(table, column)| table.generated.contains_key(column));
        let mut own = text_literal(name);
        match (identity, owner.map(|(table, column)| (sql_name(&table.name, objects), table.column_name(column)))) {
            // Its table makes it, perhaps under another name.
            (Some(_), Some((table, column))) => {
                own = format!("pg_get_serial_sequence({}, {})", text_literal(&table), text_literal(column))
            }
            (_, owner) => {
                all.push(sequence_definition(name, sequence, objects));
                owners.extend(owner.map(|(table, column)| {
                    format!("ALTER SEQUENCE {} OWNED BY {table}.{}", sql_name(name, objects), quoted(column))
                }));
            }
        }
        let next = snapshot.position_of(sequence);
        let is_past = !(sequence.least.into()..=sequence.greatest.into()).contains(&next);
        let last = if sequence.step > 0 { sequence.greatest } else { sequence.least };
        counts.push(format!("SELECT setval({own}, '{}', {is_past})", if is_past { last.into() } else { next }));
    }

    let is_inside = |own: &Constraint| own.is_validated && matches!(own.rule, Rule::Check(_));
    all.extend(catalog.tables().iter().map(|table| table_definition(catalog, table, true, is_inside)));
    all.extend(
        catalog
            .tables()
            .iter()
            .map(|table| format!("COPY {} FROM {}", sql_name(&table.name, objects), text_literal(&file_of(table)))),
    );
    all.extend(
        catalog
            .indexes()
            .iter()
            .filter(|index| !serves_constraint(catalog, index))
            .filter_map(|index| index_definition(catalog, index)),
    );
    let mut constraints: Vec<_> =
        catalog.tables().iter().flat_map(|table| table.constraints.iter().map(move |own| (table, own))).collect();
    constraints.retain(|(_, own)| !is_inside(own));
    constraints.sort_by_key(|(_, own)| own.foreign_key().is_some());
    all.extend(constraints.into_iter().map(|(table, own)| constraint_statement(catalog, table, own)));
    all.extend(owners.into_iter().chain(counts));
    all.extend(views.iter().map(|(name, view)| format!("CREATE VIEW {} AS {}", sql_name(name, objects), view.query)));
    all
}

/// A folder that DuckDB wrote has only its two scripts.
pub(super) fn script_to_import(folder: &Path) -> Result<String> {
    let scripts = if folder.join(OWN_SCRIPT).exists() { &[OWN_SCRIPT][..] } else { &["schema.sql", "load.sql"] };
    let read = |name| {
        let path = folder.join(name);
        fs::read_to_string(&path).map_err(|cause| invalid(format!("cannot read {}: {cause}", path.display())))
    };
    Ok(scripts.iter().map(read).collect::<Result<Vec<_>>>()?.join(";\n"))
}
