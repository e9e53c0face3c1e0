//! Loading TPC-H with all its foreign keys, and without.

use std::time::Instant;

use datafusion::arrow::datatypes::DataType;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use datafusion_merged_index::{Database, Options};

use crate::data::{Table, tpch};
use crate::engine::quantile;
use crate::load::copies;
use crate::peer::Peer;
use crate::point;
use crate::postgres_server::Postgres;
use crate::report::{Report, with_ratios};
use crate::settings::{Result, Settings};

/// Each table after its parents, with its columns that refer to each.
const REFERENCES: [(&str, &[(&str, &str)]); 8] = [
    ("region", &[]),
    ("nation", &[("n_regionkey", "region")]),
    ("part", &[]),
    ("supplier", &[("s_nationkey", "nation")]),
    ("partsupp", &[("ps_partkey", "part"), ("ps_suppkey", "supplier")]),
    ("customer", &[("c_nationkey", "nation")]),
    ("orders", &[("o_custkey", "customer")]),
    ("lineitem", &[("l_orderkey", "orders"), ("l_partkey, l_suppkey", "partsupp")]),
];
/// A load takes long enough that more would add little. The peers', which take far longer, run once.
const MAX_RUNS: usize = 5;

pub struct Declared {
    table: Table,
    columns: String,
    /// The primary one first.
    keys: Vec<String>,
}

impl Declared {
    pub async fn all(parquet: &[Table], files: &[Table]) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for (name, references) in REFERENCES {
            let place = parquet.iter().position(|table| table.name == name).ok_or("a table is missing")?;
            let file = parquet[place].file.to_string_lossy();
            let rows = SessionContext::new().read_parquet(&*file, ParquetReadOptions::default()).await?;
            let columns =
                rows.schema().fields().iter().map(|field| format!("{} {}", field.name(), sql_type(field.data_type())));
            let foreign =
                references.iter().map(|(columns, parent)| format!("FOREIGN KEY ({columns}) REFERENCES {parent}"));
            let keys = [format!("PRIMARY KEY ({})", files[place].primary_key)].into_iter().chain(foreign).collect();
            all.push(Self { table: files[place].clone(), columns: columns.collect::<Vec<_>>().join(", "), keys });
        }
        Ok(all)
    }

    fn create(&self, keys: usize) -> String {
        let parts: Vec<_> =
            [&self.columns].into_iter().chain(self.keys.iter().take(keys)).map(String::as_str).collect();
        format!("CREATE TABLE {} ({})", self.table.name, parts.join(", "))
    }

    fn load(&self, keys: usize) -> [String; 2] {
        [self.create(keys), format!("COPY {} FROM {}", self.table.name, self.table.quoted_file())]
    }
}

fn sql_type(data_type: &DataType) -> String {
    match data_type {
        DataType::Int32 => "INT".into(),
        DataType::Int64 => "BIGINT".into(),
        DataType::Date32 => "DATE".into(),
        DataType::Decimal128(precision, scale) => format!("DECIMAL({precision}, {scale})"),
        _ => "TEXT".into(),
    }
}

async fn load_ours(settings: &Settings, tables: &[Declared], keys: usize) -> Result<f64> {
    let (folder, start) = (tempfile::tempdir_in(settings.path(""))?, Instant::now());
    let database = Database::open(folder.path(), Options::default()).await?;
    let session = database.session()?;
    for statement in tables.iter().flat_map(|table| table.load(keys)) {
        session.sql(&statement).await?;
    }
    drop(session);
    database.close().await?;
    Ok(start.elapsed().as_secs_f64())
}

/// Returns its seconds. It adds its keys to loaded tables far sooner than it loads tables that have them.
pub fn fill_postgres(server: &Postgres, tables: &[Declared], most_keys: usize) -> Result<f64> {
    server.wait_until_ready();
    let mut statements = vec!["SET maintenance_work_mem = '1GB'".into()];
    for own @ Declared { table, keys, .. } in tables {
        statements.extend([own.create(0), format!("\\copy {} FROM {} CSV HEADER", table.name, table.quoted_file())]);
        statements.extend(keys.iter().take(most_keys).map(|key| format!("ALTER TABLE {} ADD {key}", table.name)));
    }
    let (mut psql, start) = (server.client("psql"), Instant::now());
    let status =
        psql.args(["-qX", "-v", "ON_ERROR_STOP=1"]).args(statements.iter().flat_map(|own| ["-c", own])).status()?;
    Ok(status.success().then(|| start.elapsed().as_secs_f64()).ok_or("PostgreSQL's load has failed")?)
}

pub async fn run(settings: &Settings) -> Result<()> {
    let parquet = tpch::all(settings)?;
    let inputs = [("Parquet", parquet.clone()), ("CSV", copies(settings, &parquet, "csv", false)?)];
    let mut report = Report::new("keys", &["Seconds", "Ours", "Ours, no foreign keys", "DuckDB", "PostgreSQL"]);
    for (name, files) in inputs.iter().filter(|(name, _)| settings.selects(name)) {
        let (tables, mut times) = (Declared::all(&parquet, files).await?, [Vec::new(), Vec::new()]);
        for _ in 0..settings.runs.min(MAX_RUNS) {
            for (times, keys) in times.iter_mut().zip([usize::MAX, 1]) {
                times.push(load_ours(settings, &tables, keys).await?);
            }
        }
        let mut seconds = Vec::from(times.map(|times| quantile(times, 0.5)));
        let folder = tempfile::tempdir_in(settings.path(""))?;
        let statements: Vec<_> =
            tables.iter().flat_map(|table| table.load(usize::MAX)).chain(["CHECKPOINT".into()]).collect();
        seconds.push(Peer::duckdb(settings, &folder.path().join("duckdb"))?.time(&statements)?.as_secs_f64());
        seconds.extend((*name == "CSV").then(|| fill_postgres(&Postgres::start(), &tables, usize::MAX)).transpose()?);
        report.row(name, with_ratios(&seconds).into_iter().chain([String::new()]).take(4));
    }
    report.finish(settings)?;
    if settings.selects("New-order") { point::with_foreign_key(settings).await } else { Ok(()) }
}
