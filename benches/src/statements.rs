//! Small SQL statements beside SQLite's and DuckDB's: prepared in Rust, and through Python's standard interface.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Instant;

use datafusion::common::ScalarValue;
use datafusion_merged_index::{Database, Options, Prepared};
use rand::prelude::*;
use rusqlite::Connection;

use crate::data::tpcc;
use crate::data::tpcc::Size;
use crate::engine::quantile;
use crate::peer::Peer;
use crate::report::{Report, with_ratios};
use crate::settings::{Result, Settings};
use crate::{peer, point};

const JOIN: &str = "SELECT ol_d_id, ol_o_id, ol_number, ol_quantity, ol_dist_info, s_quantity, s_data
    FROM stock JOIN order_line ON ol_w_id = s_w_id AND ol_i_id = s_i_id WHERE s_w_id = ? AND s_i_id = ?";
const UPDATE: &str = "UPDATE stock SET s_ytd = s_ytd + 1 WHERE s_w_id = ? AND s_i_id = ?";

/// The mean microseconds of `operation` in one round, with a random key each time.
async fn round(settings: &Settings, size: Size, mut operation: impl AsyncFnMut([i32; 2]) -> Result<()>) -> Result<f64> {
    let (mut random, start, mut count) = (SmallRng::from_os_rng(), Instant::now(), 0);
    while count == 0 || start.elapsed() < settings.round() {
        operation([random.random_range(1..=size.warehouses), random.random_range(1..=size.items)]).await?;
        count += 1;
    }
    Ok(start.elapsed().as_secs_f64() * 1e6 / f64::from(count))
}

async fn our_round(settings: Settings, size: Size, statement: Prepared) -> Result<f64> {
    let run = async move |key: [i32; 2]| {
        std::hint::black_box(statement.execute(&key.map(ScalarValue::from)).await?.collect().await?);
        Ok(())
    };
    round(&settings, size, run).await
}

async fn from_rust(
    settings: &Settings,
    size: Size,
    database: &Database,
    sqlite: Connection,
    report: &mut Report,
) -> Result<()> {
    let session = database.session()?;
    for (name, sql, is_in_task) in [
        ("The join of one key, from Rust", JOIN, false),
        ("One-row `UPDATE`, from Rust", UPDATE, false),
        ("The same inside a Tokio task", UPDATE, true),
    ] {
        let (ours, mut theirs, mut times) =
            (session.prepare(sql).await?, sqlite.prepare(sql)?, [Vec::new(), Vec::new()]);
        for _ in 0..=settings.runs {
            let our_round = our_round(settings.clone(), size, ours.clone());
            times[0].push(if is_in_task { tokio::spawn(our_round).await?? } else { our_round.await? });
            let run = async |key: [i32; 2]| {
                let (columns, mut rows) = (theirs.column_count(), theirs.query(key)?);
                while let Some(row) = rows.next()? {
                    (0..columns).for_each(|column| _ = std::hint::black_box(row.get_ref(column)));
                }
                Ok(())
            };
            times[1].push(round(settings, size, run).await?);
        }
        add_row(report, name, &times.map(|times| quantile(times[1..].to_vec(), 0.5)));
    }
    Ok(())
}

fn add_row(report: &mut Report, name: &str, times: &[f64]) {
    report.row(name, with_ratios(times).into_iter().chain([String::new()]).take(3));
}

pub async fn run(settings: &Settings) -> Result<()> {
    // Two warehouses, which each engine has wholly in its cache.
    let settings = &settings.at_scale(settings.scale / 10.0)?;
    let (tables, size, folder) =
        (tpcc::tables(settings)?, Size::of(settings.scale), tempfile::tempdir_in(settings.path(""))?);
    let [ours, sqlite, duckdb] = ["ours", "sqlite", "duckdb"].map(|name| folder.path().join(name));
    let database = Database::open(&ours, Options::default()).await?;
    let (session, mut peer) = (database.session()?, Peer::load_duckdb(settings, &duckdb, &tables)?);
    for table in &tables {
        let (name, key, file) = (table.name, table.primary_key, table.quoted_file());
        session.sql(&format!("CREATE TABLE {name} (PRIMARY KEY ({key})) AS SELECT * FROM {file}")).await?;
        peer.time(&[format!("ALTER TABLE {name} ADD PRIMARY KEY ({key})")])?;
    }
    session.sql(tpcc::STOCK_LINES).await?;
    drop((session, peer));
    let connection = point::load_clustered(&sqlite, &tables)?;

    let mut report = Report::new("statements", &["µs", "Ours", "SQLite", "DuckDB"]);
    if settings.selects("Rust") {
        from_rust(settings, size, &database, connection, &mut report).await?;
    } else {
        drop(connection);
    }
    database.close().await?;
    if settings.selects("Python") {
        let mut command = Command::new(peer::python(settings)?);
        command
            .args(["-c", include_str!("../statements.py")])
            .arg(peer::our_package(settings)?)
            .args([ours, sqlite, duckdb]);
        command.arg(JOIN).args([size.warehouses, size.items, settings.runs as i32].map(|own| own.to_string()));
        let mut script = command.arg(settings.round.to_string()).stdout(Stdio::piped()).spawn()?;
        for line in BufReader::new(script.stdout.take().ok_or("no pipe")?).lines() {
            let (name, times): (String, Vec<f64>) = serde_json::from_str(&line?)?;
            add_row(&mut report, &name, &times);
        }
        script.wait()?.success().then_some(()).ok_or("the statements from Python have failed")?;
    }
    report.finish(settings)
}
