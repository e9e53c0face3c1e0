//! The 22 TPC-H queries, with one fixed set of indexes.

use datafusion_merged_index::{Database, Options};

use crate::data::tpch;
use crate::engine::{Engine, geometric_means, load, race};
use crate::peer::Peer;
use crate::queries::Query;
use crate::report::Report;
use crate::{Result, Settings};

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

pub async fn run(settings: &Settings) -> Result<()> {
    let tables = tpch::all(settings)?;
    let database = Database::open(load(settings, "tpch", &tables, &tpch::INDEXES).await?, Options::default()).await?;
    let mut engines = [
        Engine::ours(&database)?,
        Engine::on_parquet(&tables).await?,
        Engine::Peer(Peer::load_duckdb(settings, &settings.path("tpch.duckdb"), &tables)?),
    ];
    let mut report = Report::new("tpch", &["ms", "Ours", "Parquet", "DuckDB"]);
    let mut all = Vec::new();
    for number in (1..=22).filter(|number| settings.selects(&format!("Q{number}"))) {
        let query = query(number, settings.scale)?;
        all.push(race(&mut engines.each_mut(), &query, settings.runs).await?);
        report.times(&query.name, &all[all.len() - 1]);
    }
    report.times("Geometric mean", &geometric_means::<3>(&all));
    report.finish(settings)
}
