//! Runs the scripts in `tests/cases`, and in the folder that `EXTRA_CASES` names, on each kind of database.

use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionContext;
use datafusion_merged_index::Session;
use futures::FutureExt;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Record, Runner, StatementExpect};

use crate::fixture::{Fixture, KINDS, cells, files_under, options, run_both_ways};

struct Driver {
    session: Session,
    is_mended: bool,
}

/// The session's tables, settings and merged joins, under DataFusion's own rules.
fn without_mends(session: &Session) -> SessionContext {
    let (ours, stock) = (session.context().state(), SessionContext::new().state());
    let writes = &ours.analyzer().rules[..1];
    let mut builder = SessionStateBuilder::new_from_existing(ours.clone())
        .with_analyzer_rules([writes, &stock.analyzer().rules].concat())
        .with_optimizer_rules(stock.optimizers().to_vec())
        .with_physical_optimizer_rules(stock.physical_optimizers().to_vec());
    *builder.relation_planners() = None;
    builder
        .config()
        .iter_mut()
        .for_each(|config| config.options_mut().set("merged_index.accelerate", "false").unwrap());
    SessionContext::new_with_state(builder.build())
}

#[async_trait]
impl AsyncDB for Driver {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let batches = match self.is_mended || ["CREATE", "SET", "CHECKPOINT"].iter().any(|word| sql.starts_with(word)) {
            true => run_both_ways(&self.session, sql).await?,
            false => without_mends(&self.session).sql(sql).await?.collect().await?,
        };
        let types = vec![DefaultColumnType::Any; batches.first().map_or(0, |batch| batch.num_columns())];
        Ok(DBOutput::Rows { types, rows: cells(&batches) })
    }

    async fn shutdown(&mut self) {}
}

#[tokio::test(flavor = "multi_thread")]
async fn every_case_passes_on_every_store_and_layout() {
    let folders = [PathBuf::from("tests/cases")].into_iter().chain(std::env::var_os("EXTRA_CASES").map(PathBuf::from));
    let files: Vec<_> = folders
        .flat_map(|folder| files_under(&folder))
        .filter(|file| file.extension().is_some_and(|kind| kind == "slt"))
        .collect();
    assert!(!files.is_empty());
    let mut failures = Vec::new();
    for file in files {
        for (store, layout) in KINDS {
            let fixture =
                Fixture::with(options(|options| (options.store, options.layout) = (Some(store), Some(layout))), "")
                    .await;
            let mut runner = Runner::new(|| async { Ok(Driver { session: fixture.session.clone(), is_mended: true }) });
            if let Err(error) = runner.run_file_async(&file).await {
                failures.push(format!("{store}, {layout}: {error}"));
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// When this fails after an upgrade, DataFusion has mended the fault, and our mend can go.
#[tokio::test(flavor = "multi_thread")]
async fn every_case_of_a_mend_fails_without_the_mends() {
    let (mut checked, mut needless) = (0, Vec::new());
    for file in files_under("tests/cases/mends".as_ref()) {
        let fixture = Fixture::new("").await;
        let mut runner = Runner::new(|| async { Ok(Driver { session: fixture.session.clone(), is_mended: false }) });
        for record in sqllogictest::parse_file(&file).unwrap() {
            let place = match &record {
                Record::Query { loc, .. } | Record::Statement { loc, expected: StatementExpect::Error(_), .. } => {
                    Some(loc.to_string())
                }
                _ => None,
            };
            let run = AssertUnwindSafe(runner.run_async(record)).catch_unwind();
            // One of the faults is a statement that never ends.
            let passes = matches!(tokio::time::timeout(Duration::from_secs(10), run).await, Ok(Ok(Ok(_))));
            checked += place.iter().count();
            needless.extend(place.filter(|_| passes));
        }
    }
    assert!(checked > 0 && needless.is_empty(), "DataFusion gets these right: {needless:#?}");
}
