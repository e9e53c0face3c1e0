//! Runs the scripts in `tests/cases`, and in the folder that `EXTRA_CASES` names, on each kind of database.

use std::path::PathBuf;

use async_trait::async_trait;
use datafusion::error::{DataFusionError, Result};
use datafusion_merged_index::Session;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::fixture::{Fixture, KINDS, cells, files_under, options};

struct Driver(Session);

#[async_trait]
impl AsyncDB for Driver {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let frame = self.0.sql(sql).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        Ok(DBOutput::Rows { types, rows: cells(&frame.collect().await?) })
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
    for file in files {
        for (store, layout) in KINDS {
            let fixture =
                Fixture::with(options(|options| (options.store, options.layout) = (Some(store), Some(layout))), "")
                    .await;
            let mut runner = Runner::new(|| async { Ok(Driver(fixture.session.clone())) });
            runner.run_file_async(&file).await.unwrap_or_else(|error| panic!("{store}, {layout}: {error}"));
        }
    }
}
