//! The 22 TPC-H queries, with one fixed set of indexes.

use crate::data::tpch;
use crate::queries::Query;
use crate::workload::Workload;
use crate::{Result, Settings};

/// For each large table, a change to a column that queries read, and a number that is even over its keys.
const CHANGES: [(&str, &str, &str); 5] = [
    ("lineitem", "l_extendedprice", "l_orderkey * 8 + l_linenumber"),
    ("orders", "o_totalprice", "o_orderkey"),
    ("customer", "c_acctbal", "c_custkey"),
    ("partsupp", "ps_availqty", "ps_partkey * 4 + ps_suppkey"),
    ("part", "p_retailprice", "p_partkey"),
];

/// The specification's values for validation, but for Q11's fraction, which depends on the scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|FRACTION",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#23|MED BOX",
    "300",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "forest|1994-01-01|CANADA",
    "SAUDI ARABIA",
    "13|31|23|29|30|18|17",
];

/// From `tpchgen`'s templates, as one statement that every engine reads alike.
pub fn query(number: usize, scale: f64) -> Result<Query> {
    let mut sql = tpchgen::q_and_a::queries::query(number as i32)
        .ok_or("there is no such query")?
        .replace(" day (3)", " day")
        .replace(":s", "");
    // Last first, so that :1 is not taken for the start of :10.
    for (place, value) in PARAMETERS[number - 1].split('|').enumerate().collect::<Vec<_>>().into_iter().rev() {
        sql = sql.replace(&format!(":{}", place + 1), &value.replace("FRACTION", &format!("{:.10}", 0.0001 / scale)));
    }
    let statements: Vec<_> = sql.split(';').collect();
    let mut sql = match statements[0].split_once("create view") {
        Some((_, view)) => format!(
            "with {} as ({}) {}",
            view.split_once(" as\n").ok_or("no view")?.0,
            view.split_once(" as\n").ok_or("no view")?.1,
            statements[1]
        ),
        None => statements[0].to_owned(),
    };
    let limits = [(2, 100), (3, 10), (10, 20), (18, 100), (21, 100)];
    sql.extend(limits.iter().filter(|(query, _)| *query == number).map(|(_, rows)| format!(" limit {rows}")));
    Ok(Query { name: format!("Q{number}"), sql, defined_columns: usize::MAX })
}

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
