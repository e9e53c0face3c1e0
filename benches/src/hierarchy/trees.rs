//! One customer with all its orders and lines, and all their columns.

use std::time::Instant;

use datafusion::common::JoinType;
use datafusion_merged_index::Database;
use rand::prelude::*;

use crate::data::Table;
use crate::digest::Digest;
use crate::engine::quantile;
use crate::settings::{Result, Settings};
use crate::sqlite;

const TREE: &str = "SELECT * FROM customer LEFT JOIN orders ON o_custkey = c_custkey
    LEFT JOIN lineitem ON l_orderkey = o_orderkey WHERE c_custkey = ?";
/// For each second of a round.
const LOOKUPS: f64 = 10_000.0;

/// The microseconds that we take, and that SQLite does.
pub async fn race(settings: &Settings, tables: &[Table], sales: &Database) -> Result<[f64; 2]> {
    let folder = tempfile::tempdir_in(settings.path(""))?;
    let order_of = |table: &Table| if table.name == "orders" { "o_custkey, o_orderkey" } else { table.primary_key };
    let peer = sqlite::load(
        &folder.path().join("sqlite"),
        tables,
        order_of,
        "CREATE UNIQUE INDEX order_keys ON orders (o_orderkey)",
    )?;
    sqlite::check_covered(&peer, TREE)?;
    let customers: i64 = peer.query_row("SELECT count(*) FROM customer", [], |row| row.get(0))?;
    let (lookup, mut random) =
        (sales.snapshot().prepare_join("sales", JoinType::Left, &[])?, SmallRng::seed_from_u64(1));
    let mut times = [Vec::new(), Vec::new()];
    // The first rounds warm the caches.
    for _ in 0..3 + settings.runs {
        let keys: Vec<_> =
            (0..(LOOKUPS * settings.round).ceil() as usize).map(|_| random.random_range(1..=customers)).collect();
        let (start, mut ours) = (Instant::now(), vec![Digest::default(); keys.len()]);
        for (&key, digest) in keys.iter().zip(&mut ours) {
            let rows = lookup.key(&sales.snapshot(), &[key.into()]).await?;
            digest.add(rows.columns(), rows.num_rows());
        }
        let middle = Instant::now();
        let theirs = keys.iter().map(|key| sqlite::digest(&peer, TREE, [key])).collect::<Result<Vec<_>>>()?;
        for (times, time) in times.iter_mut().zip([middle - start, middle.elapsed()]) {
            times.push(time.as_secs_f64() * 1e6 / keys.len() as f64);
        }
        (ours == theirs).then_some(()).ok_or("SQLite has other trees")?;
    }
    Ok(times.map(|times| quantile(times[3..].to_vec(), 0.5)))
}
