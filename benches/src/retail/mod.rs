//! Reports on a star and snowflake schema of our own, in which only one join is merged.

use datafusion::prelude::{SessionConfig, SessionContext};

use crate::data::Table;
use crate::queries::Query;
use crate::settings::{Result, Settings};
use crate::workload::Workload;

const INDEX: &str =
    "CREATE MERGED INDEX sales_refunds ON shop_sales (ss_ticket, ss_line), refunds (sr_ticket, sr_line)";

pub async fn run(settings: &Settings) -> Result<()> {
    let mut tables = Vec::new();
    for (name, primary_key, query) in sections(include_str!("tables.sql")) {
        tables.push(generate(settings, name, primary_key, query).await?);
    }
    let query = |(name, subject, sql): (&str, &str, &str)| Query::new(&format!("{name}: {subject}"), sql);
    let queries =
        sections(include_str!("queries.sql")).filter(|(name, ..)| settings.selects(name)).map(query).collect();
    let workload = Workload::load(settings, "retail", tables, &[INDEX], queries).await?;
    workload.beside_peers(settings, "retail", false).await?;
    workload.by_parts(settings, "retail-parts").await
}

/// After the file's opening, each paragraph is `-- name: note` and a statement.
fn sections(file: &'static str) -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    file.split("\n\n").skip(1).filter_map(|paragraph| {
        let (heading, statement) = paragraph.strip_prefix("-- ")?.split_once('\n')?;
        heading.split_once(": ").map(|(name, note)| (name, note, statement.trim_end().trim_end_matches(';')))
    })
}

async fn generate(settings: &Settings, name: &'static str, primary_key: &'static str, query: &str) -> Result<Table> {
    let mut batches = Vec::new();
    if !Table::file_of(settings, name).exists() {
        let query = expanded(query, "ROWS(", |count| {
            Ok(((count.parse::<f64>()? * settings.scale) as u64).max(50).to_string())
        })?;
        // Squaring modulo a prime scatters the numbers.
        let query = expanded(&query, "DRAW(", |arguments| {
            let (number, kind) = arguments.split_once(", ").ok_or("DRAW takes two arguments")?;
            let mixed = format!("((({number}) + {kind} * 7919) * (48271 + {kind} * 1000003) % 2147483647)");
            Ok(format!("({mixed} * {mixed} % 2147483647)"))
        })?;
        let context = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
        batches = context.sql(&query).await?.collect().await?;
    }
    Table::generate(settings, name, primary_key, || batches.into_iter())
}

/// Replaces each call, whose arguments have no brackets.
fn expanded(text: &str, call: &str, expand: impl Fn(&str) -> Result<String>) -> Result<String> {
    let mut pieces = text.split(call);
    let mut whole = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (arguments, rest) = piece.split_once(')').ok_or("a call is not closed")?;
        whole += &(expand(arguments)? + rest);
    }
    Ok(whole)
}
