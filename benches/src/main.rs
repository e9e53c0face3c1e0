//! The benchmarks. `docs/benchmarks.md` has the method and the figures.

#[path = "../../cli/src/allocator.rs"]
mod allocator;
mod answers;
mod data;
mod digest;
mod engine;
mod footprint;
mod hierarchy;
mod joins;
mod keys;
mod load;
mod machine;
mod memory;
mod peer;
mod point;
mod postgres;
#[path = "../../tests/suite/postgres_server.rs"]
mod postgres_server;
mod queries;
mod report;
mod retail;
mod row_order;
mod settings;
mod soak;
mod sqlite;
mod statements;
mod tpch;
mod workload;

use std::process::Command;

use clap::Parser;

use settings::{Job, Result, Settings};

#[derive(Parser)]
struct Arguments {
    job: Job,
    #[command(flatten)]
    settings: Settings,
}

fn main() -> Result<()> {
    let Arguments { job, settings } = Arguments::parse();
    // Before there are threads, as in the shell.
    allocator::configure(settings.as_if_limited);
    tokio::runtime::Runtime::new()?.block_on(run(job, settings))
}

async fn run(job: Job, settings: Settings) -> Result<()> {
    let settings = Settings { folder: std::path::absolute(&settings.folder)?, ..settings };
    let settings = settings.at_scale(settings.scale)?;
    match job {
        Job::Demo => merged_index_demo::run(&settings.path("demo"), settings.scale, settings.runs).await,
        Job::All => run_all(&settings),
        Job::Python => joins::from_python(&settings).await,
        Job::Footprint => footprint::beside_peers(&settings).await,
        Job::RowOrder => row_order::run(&settings).await,
        Job::Joins => joins::run(&settings).await,
        Job::Hierarchy => hierarchy::run(&settings).await,
        Job::Tpch => tpch::run(&settings).await,
        Job::TpchGrowth => tpch::growth(&settings).await,
        Job::Retail => retail::run(&settings).await,
        Job::Point => point::beside_peers(&settings).await,
        Job::Readers => point::readers::run(&settings).await,
        Job::Statements => statements::run(&settings).await,
        Job::Postgres => postgres::run(&settings).await,
        Job::Paper => point::paper(&settings).await,
        Job::Load => load::beside_duckdb(&settings).await,
        Job::Keys => keys::run(&settings).await,
        Job::LoadGrowth => load::growth(&settings).await,
        Job::Memory => memory::run(&settings),
        Job::Soak => soak::run(&settings).await,
        Job::Growth => footprint::growth(&settings).await,
        Job::Charts => draw_charts(&settings),
        Job::Measure => footprint::measure(&settings).await,
    }
}

fn run_all(settings: &Settings) -> Result<()> {
    use Job::*;
    for job in [
        Python, Footprint, RowOrder, Joins, Hierarchy, Tpch, Retail, Point, Readers, Statements, Postgres, Paper, Load,
        Keys, Memory, Soak, LoadGrowth, Growth, TpchGrowth, Charts,
    ] {
        let mut command = settings.command(job)?;
        // These follow a job that has just loaded their database.
        command.args(matches!(job, Footprint | RowOrder | Joins).then_some("--reuse"));
        command.args(settings.page.iter().flat_map(|page| ["--page".as_ref(), page.as_os_str()]));
        command.status()?.success().then_some(()).ok_or("a job has failed")?;
    }
    Ok(())
}

fn draw_charts(settings: &Settings) -> Result<()> {
    let Some(page) = &settings.page else { return Ok(()) };
    let status = Command::new(peer::python(settings)?).args(["-c", include_str!("../charts.py")]).arg(page).status()?;
    Ok(status.success().then_some(()).ok_or("cannot draw the charts")?)
}
