//! The 22 TPC-H queries, with one fixed set of indexes.

use crate::data::tpch;
use crate::queries::query;
use crate::settings::{Result, Settings};
use crate::workload::Workload;

/// For each large table, a change to a column that queries read, and a number that is even over its keys.
const CHANGES: [(&str, &str, &str); 5] = [
    ("lineitem", "l_extendedprice", "l_orderkey * 8 + l_linenumber"),
    ("orders", "o_totalprice", "o_orderkey"),
    ("customer", "c_acctbal", "c_custkey"),
    ("partsupp", "ps_availqty", "ps_partkey * 4 + ps_suppkey"),
    ("part", "p_retailprice", "p_partkey"),
];

async fn workload(settings: &Settings) -> Result<Workload> {
    let numbers = (1..=22).filter(|number| settings.selects(&format!("Q{number}")));
    let queries = numbers.map(|number| query(number, settings.scale)).collect::<Result<_>>()?;
    Workload::load(settings, "tpch", tpch::all(settings)?, &tpch::DISJOINT_INDEXES, queries).await
}

pub async fn run(settings: &Settings) -> Result<()> {
    let workload = workload(settings).await?;
    workload.beside_peers(settings, "tpch", true).await?;
    workload.by_parts(settings, "tpch-parts").await?;
    if settings.keep {
        return Ok(());
    }
    let changes = CHANGES.map(|(table, column, number)| crate::queries::one_in_a_hundred(table, column, number));
    workload.after_changes(settings, "tpch-changed", &changes).await
}

pub async fn growth(settings: &Settings) -> Result<()> {
    let settings = settings.at_scale(settings.scale * 10.0)?;
    workload(&settings).await?.beside_duckdb(&settings, "tpch-growth").await
}
