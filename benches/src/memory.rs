//! The shell's peak memory, for a load far larger than its pool and for a wide join.

use std::process::Command;
use std::time::Instant;

use crate::data::{bytes_on_disk, tpch};
use crate::machine::{built, peak_memory};
use crate::queries;
use crate::report::{Report, figure, megabytes};
use crate::settings::{Result, Settings};

pub fn run(settings: &Settings) -> Result<()> {
    let shell = built("merged-index-cli")?;
    let (tables, folder) = (tpch::orders_and_lines(settings)?, tempfile::tempdir_in(settings.path(""))?);
    let run = |flags: &str, sql: &str| {
        let mut command = Command::new(&shell);
        command.current_dir(&folder).args(["db", "-q", "-c", sql]).args(flags.split_whitespace());
        peak_memory(&mut command)
    };
    for table in &tables {
        run("", &format!("COPY (SELECT * FROM {}) TO '{}.csv'", table.quoted_file(), table.name))?;
    }

    let mut report = Report::new("memory", &["Work", "Flags", "Seconds", "Peak resident, MB"]);
    let load = |table: &str| {
        let size = megabytes(bytes_on_disk(&folder.path().join(format!("{table}.csv"))));
        (format!("Load `{table}`, {size} MB of CSV"), format!("CREATE TABLE {table} AS SELECT * FROM '{table}.csv'"))
    };
    let (tight, tighter) = ("-m 64m --cache-size 0", "-m 32m --cache-size 0");
    let wide = queries::varied().swap_remove(0).sql;
    let steps = [
        (("Start and stop".into(), "SELECT 1".into()), tight),
        (load("orders"), tight),
        (load("lineitem"), tight),
        (("Build the merged index".into(), tpch::ORDER_LINES.into()), tight),
        (("The wide join".into(), wide.clone()), tighter),
        (("The wide join".into(), wide), "-m 32m"),
    ];
    for ((work, sql), flags) in steps {
        let start = Instant::now();
        let bytes = run(flags, &sql)?;
        report.row(&work, [format!("`{flags}`"), figure(start.elapsed().as_secs_f64()), megabytes(bytes)]);
    }
    report.finish(settings)
}
