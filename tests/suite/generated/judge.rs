//! Runs a trial on both databases, and says whether they agree.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::DataFusionError;
use futures::FutureExt;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::answers::{Row, oracle_rows, our_rows};
use super::setup::Setup;
use super::trials::Trial;
use crate::fixture::Fixture;

/// Longer results take most of a run's time, and show nothing more.
const MAX_ROWS: usize = 3000;

/// By then a statement either hangs, or has millions of rows in batches of seven.
const PATIENCE: Duration = Duration::from_secs(20);

/// Errors in a value, which depend on the width of a type or on the order of evaluation.
const VALUE_ERRORS: [&str; 9] = [
    "verflow",
    "Divide by zero",
    "Can't cast value",
    "Cannot cast",
    "is out of range",
    "to store in a Decimal",
    "would exceed max scale",
    "has no place for",
    "exceeds the precision",
];

/// What `docs/sql.md` says that we refuse.
const REFUSALS: [&str; 5] = [
    "Conflicting ordering requirements",
    "needs its outer rows twice",
    "Unary operator '-' only",
    "under ROLLUP, CUBE or GROUPING SETS",
    "columns of one side only",
];

#[derive(Debug)]
pub enum Verdict {
    Agreed,
    Refused,
    /// PostgreSQL gave an error or too many rows, or we were still at work.
    Unjudged,
    Hung,
    /// With the text of our error.
    Failed(String),
    Wrong {
        query: String,
        expected: Vec<Row>,
        found: Vec<Row>,
    },
}

pub struct Judge<'a> {
    ours: Fixture,
    oracle: &'a Client,
}

impl<'a> Judge<'a> {
    /// A step may fail once others have been dropped.
    pub async fn new(setup: &Setup, oracle: &'a Client) -> Result<Self, String> {
        let ours = Fixture::with(setup.options.clone(), "").await;
        oracle.batch_execute("DISCARD TEMP; SET statement_timeout = '2s'").await.unwrap();
        for [own, theirs] in &setup.steps {
            ours.try_rows(own).await.map_err(|error| format!("{own}: {error}"))?;
            oracle.batch_execute(theirs).await.map_err(|error| format!("{theirs}: {error:?}"))?;
        }
        Ok(Self { ours, oracle })
    }

    pub async fn verdict(&self, [ours, theirs]: &[Trial; 2]) -> Verdict {
        self.oracle.batch_execute("BEGIN").await.unwrap();
        self.ours.run("BEGIN").await;
        let verdict = self.compare(ours, theirs).await.unwrap_or_else(|verdict| verdict);
        self.oracle.batch_execute("ROLLBACK").await.unwrap();
        self.ours.run("ROLLBACK").await;
        verdict
    }

    async fn compare(&self, ours: &Trial, theirs: &Trial) -> Result<Verdict, Verdict> {
        if let (Some(own), Some(other)) = (&ours.write, &theirs.write) {
            self.ask_oracle(other).await?;
            self.ask(own).await?;
        }
        let expected = self.ask_oracle(&theirs.query).await?;
        let (schema, found) = self.ask(&ours.query).await?;
        same(ours, &ours.query, oracle_rows(&expected, &schema), found.clone())?;
        self.ours.run("SET merged_index.accelerate = false").await;
        let plain = self.ask(&ours.query).await;
        self.ours.run("SET merged_index.accelerate = true").await;
        // Without acceleration, a value may be computed for a row that a later filter drops.
        if !matches!(plain, Err(Verdict::Refused | Verdict::Unjudged)) {
            same(ours, &ours.query, found.clone(), plain?.1)?;
        }
        let mut together = Vec::new();
        for (own, other) in ours.parts.iter().zip(&theirs.parts) {
            let expected = self.ask_oracle(other).await?;
            let (_, part) = self.ask(own).await?;
            same(ours, own, oracle_rows(&expected, &schema), part.clone())?;
            together.extend(part);
        }
        if !ours.parts.is_empty() {
            same(ours, &format!("({})", ours.parts.join(") UNION ALL (")), found, together)?;
        }
        Ok(Verdict::Agreed)
    }

    async fn ask(&self, sql: &str) -> Result<(SchemaRef, Vec<Row>), Verdict> {
        let run = async {
            let frame = self.ours.session.sql(sql).await?;
            Ok::<_, DataFusionError>((frame.schema().inner().clone(), our_rows(&frame.collect().await?)))
        };
        let start = processor_time();
        let error = match tokio::time::timeout(PATIENCE, AssertUnwindSafe(run).catch_unwind()).await {
            Ok(Ok(Ok(answer))) => return Ok(answer),
            Ok(Ok(Err(error))) => error.to_string(),
            Ok(Err(_)) => "a panic".into(),
            Err(_) if processor_time() - start > PATIENCE / 10 => return Err(Verdict::Unjudged),
            Err(_) => return Err(Verdict::Hung),
        };
        let is_allowed = VALUE_ERRORS.iter().chain(&REFUSALS).any(|words| error.contains(words));
        // Only the SQL planner's errors have no rule's name before them.
        let is_allowed = is_allowed || error.starts_with("Schema error: Schema contains duplicate");
        Err(if is_allowed && !error.contains("Internal") { Verdict::Refused } else { Verdict::Failed(error) })
    }

    async fn ask_oracle(&self, sql: &str) -> Result<Vec<Vec<Option<String>>>, Verdict> {
        let messages = self.oracle.simple_query(sql).await.map_err(|_| Verdict::Unjudged)?;
        if messages.len() > MAX_ROWS {
            return Err(Verdict::Unjudged);
        }
        let row = |message: SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|column| row.get(column).map(str::to_owned)).collect())
            }
            _ => None,
        };
        Ok(messages.into_iter().filter_map(row).collect())
    }
}

fn processor_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a value of the type that the call fills.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn same(trial: &Trial, query: &str, expected: Vec<Row>, found: Vec<Row>) -> Result<(), Verdict> {
    let keys =
        |rows: &[Row]| rows.iter().map(|row| row.iter().take(trial.sorted_by).cloned().collect()).collect::<Vec<Row>>();
    let sorted = |mut rows: Vec<Row>| {
        rows.sort();
        rows
    };
    if keys(&expected) == keys(&found) && (trial.is_cut || sorted(expected.clone()) == sorted(found.clone())) {
        return Ok(());
    }
    let [expected, found] = [expected, found].map(|rows| if trial.sorted_by == 0 { sorted(rows) } else { rows });
    Err(Verdict::Wrong { query: query.into(), expected, found })
}
