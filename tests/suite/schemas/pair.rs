//! Runs a statement here and in PostgreSQL, and compares what comes of it.

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNanoType};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion_merged_index::{ConstraintKind, Violation, violation};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::fixture::{Fixture, run_both_ways, sorted};
use crate::postgres::Postgres;

pub struct Pair {
    pub ours: Fixture,
    pub theirs: Client,
    /// Whether the two must name the same constraint, which they need not if a statement breaks several.
    pub compares_violations: bool,
}

impl Pair {
    pub async fn afresh(ours: Fixture, server: &Postgres) -> Self {
        let theirs = server.connect().await;
        theirs.batch_execute("DROP SCHEMA IF EXISTS public, sales CASCADE; CREATE SCHEMA public").await.unwrap();
        Self { ours, theirs, compares_violations: true }
    }

    /// Returns whether both took it. What PostgreSQL lacks is run here alone.
    pub async fn compare(&self, sql: &str) -> Result<bool, String> {
        let ours = run_both_ways(&self.ours.session, sql).await;
        if ["CREATE MERGED", "CHECKPOINT", "OPTIMIZE"].iter().any(|own| sql.starts_with(own)) {
            return ours.map(|_| true).map_err(|error| format!("{sql}\n  {error}"));
        }
        // There an error would end the transaction.
        let is_guarded = self.ours.session.in_transaction()
            && !["BEGIN", "START", "SAVEPOINT", "R"].iter().any(|own| sql.starts_with(own));
        if is_guarded {
            self.theirs.batch_execute("SAVEPOINT guard").await.unwrap();
        }
        let theirs = self.theirs.simple_query(sql).await;
        if is_guarded && theirs.is_err() {
            self.theirs.batch_execute("ROLLBACK TO guard").await.unwrap();
        }
        match (ours, theirs) {
            (Ok(ours), Ok(theirs)) => {
                let in_order = |rows| {
                    if sql.rsplit_once("ORDER BY").is_some_and(|(_, rest)| !rest.contains(')')) {
                        rows
                    } else {
                        sorted(rows)
                    }
                };
                let (ours, theirs) = (in_order(our_rows(&ours)), in_order(their_rows(sql, &theirs)));
                let is_judged = !sql.starts_with("TRUNCATE");
                if ours == theirs || !is_judged {
                    Ok(true)
                } else {
                    Err(format!("{sql}\n  ours:   {ours:?}\n  theirs: {theirs:?}"))
                }
            }
            (Err(ours), Err(theirs)) if !self.compares_violations || is_alike(violation(&ours), &theirs) => Ok(false),
            (ours, theirs) => Err(format!(
                "{sql}\n  ours:   {:?}\n  theirs: {:?}",
                ours.map(|_| ()).map_err(|error| error.strip_backtrace()),
                theirs.map(|_| ()).map_err(|error| error.as_db_error().map(|own| own.message().to_owned()))
            )),
        }
    }
}

fn is_alike(ours: Option<&Violation>, theirs: &tokio_postgres::Error) -> bool {
    let theirs = theirs.as_db_error().unwrap();
    assert_ne!(*theirs.code(), SqlState::SYNTAX_ERROR, "{theirs}");
    let Some(ours) = ours else { return !theirs.code().code().starts_with("23") };
    let code = match ours.kind {
        ConstraintKind::NotNull => SqlState::NOT_NULL_VIOLATION,
        ConstraintKind::ForeignKey => SqlState::FOREIGN_KEY_VIOLATION,
        ConstraintKind::Check => SqlState::CHECK_VIOLATION,
        _ => SqlState::UNIQUE_VIOLATION,
    };
    let is_of_domain = theirs.datatype().is_some();
    *theirs.code() == code && (is_of_domain || theirs.constraint().or(theirs.column()) == ours.name.rsplit('.').next())
}

/// Without the zeros that one prints and the other does not.
fn plain(text: &str) -> String {
    let is_number = text.contains('.') && text.parse::<f64>().is_ok();
    if is_number { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
}

fn their_rows(sql: &str, messages: &[SimpleQueryMessage]) -> Vec<String> {
    let has_rows = messages.iter().any(|own| matches!(own, SimpleQueryMessage::RowDescription(_)));
    let is_write = ["INSERT", "UPDATE", "DELETE", "WITH", "MERGE", "EXECUTE"].iter().any(|own| sql.starts_with(own));
    let row = |message: &SimpleQueryMessage| match message {
        SimpleQueryMessage::Row(row) => {
            Some((0..row.len()).map(|own| plain(row.get(own).unwrap_or("NULL"))).collect::<Vec<_>>().join("|"))
        }
        SimpleQueryMessage::CommandComplete(count) if is_write && !has_rows => Some(count.to_string()),
        _ => None,
    };
    messages.iter().filter_map(row).collect()
}

fn our_rows(batches: &[RecordBatch]) -> Vec<String> {
    let row = |batch: &RecordBatch, row| {
        batch.columns().iter().map(|own| plain(&text_of(own, row))).collect::<Vec<_>>().join("|")
    };
    batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |own| row(batch, own))).collect()
}

/// As PostgreSQL prints it.
fn text_of(values: &dyn Array, row: usize) -> String {
    let options = FormatOptions::new()
        .with_null("NULL")
        .with_timestamp_format(Some("%F %T%.6f"))
        .with_timestamp_tz_format(Some("%F %T%.6f%:z"));
    let text = ArrayFormatter::try_new(values, &options).unwrap().value(row).to_string();
    match values.data_type() {
        _ if text == "NULL" => text,
        DataType::Boolean => text[..1].into(),
        DataType::Binary => format!("\\x{text}"),
        DataType::Timestamp(_, zone) => {
            let (time, zone) = text.split_at(if zone.is_some() { text.len() - 6 } else { text.len() });
            format!("{}{}", time.trim_end_matches('0').trim_end_matches('.'), zone.strip_suffix(":00").unwrap_or(zone))
        }
        DataType::List(_) => {
            let items = values.as_list::<i32>().value(row);
            let item = |own| match text_of(&items, own) {
                text if text.contains([' ', ',', '"', '\\']) || text.is_empty() => format!("{text:?}"),
                text => text,
            };
            format!("{{{}}}", (0..items.len()).map(item).collect::<Vec<_>>().join(","))
        }
        DataType::Interval(_) => {
            let own = values.as_primitive::<IntervalMonthDayNanoType>().value(row);
            let counts = [(own.months / 12, "year"), (own.months % 12, "mon"), (own.days, "day")]
                .into_iter()
                .filter(|own| own.0 != 0);
            let mut parts: Vec<_> =
                counts.map(|(count, unit)| format!("{count} {unit}{}", if count == 1 { "" } else { "s" })).collect();
            let (seconds, sign) = (own.nanoseconds.abs() / 1_000_000_000, if own.nanoseconds < 0 { "-" } else { "" });
            let clock = format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
            parts.extend((seconds != 0 || parts.is_empty()).then_some(clock));
            parts.join(" ")
        }
        _ => text,
    }
}
