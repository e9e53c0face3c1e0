//! From no data to a merged join of three tables, with hash joins beside it.

use datafusion::physical_plan::displayable;
use datafusion_merged_index::{Database, Options};

use crate::data::tpch;
use crate::engine::{Engine, load, race};
use crate::hierarchy;
use crate::settings::{Result, Settings};

pub async fn run(settings: &Settings) -> Result<()> {
    let tables = tpch::sales(settings)?;
    let folder = load(settings, "demo", &tables, &[tpch::SALES]).await?;
    let database = Database::open(&folder, Options::default()).await?;
    let query = hierarchy::queries().swap_remove(0);
    let frame = database.session()?.sql(&query.sql).await?;
    println!("\n{}\n\n{}", query.sql, displayable(&*frame.create_physical_plan().await?).indent(false));
    frame.show().await?;

    let mut engines =
        [Engine::ours(&database)?, Engine::on_parquet(&tables).await?, Engine::without(&database, &["enabled"]).await?];
    let times = race(&mut engines.each_mut(), &query, settings.runs).await?;
    println!("\nMedian of {} warm runs, with the same rows from each:", settings.runs);
    for (name, time) in ["merged join", "hash join, on Parquet", "hash join, on our tables"].iter().zip(&times) {
        println!("  {name:26}{time:8.1} ms{:6.1}x", time / times[0]);
    }
    println!("\nTo explore: cargo run --release --bin merged-index-cli -- {}", folder.display());
    Ok(())
}
