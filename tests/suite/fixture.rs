//! A database in a temporary folder, and short ways to question it.

use std::ops::Range;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::physical_plan::{collect, displayable};
use datafusion_merged_index::{Database, Layout, Options, Session, Store, bindings};
use tempfile::TempDir;

pub const KINDS: [(Store, Layout); 4] = [
    (Store::Fjall, Layout::Columns),
    (Store::Sled, Layout::Columns),
    (Store::Fjall, Layout::Rows),
    (Store::Sled, Layout::Rows),
];

pub struct Fixture {
    pub session: Session,
    pub database: Database,
    pub options: Options,
    pub folder: TempDir,
}

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    // Without it, reopening finds the commits in the delta.
    (options.sync_commits, options.checkpoint_interval) = (false, None);
    change(&mut options);
    options
}

/// `usual` seeds, or those that `SEEDS=from..to` names.
pub fn seeds(usual: u64) -> Range<u64> {
    let chosen = std::env::var("SEEDS")
        .ok()
        .and_then(|text| text.split_once("..").map(|(from, to)| from.parse().unwrap()..to.parse().unwrap()));
    chosen.unwrap_or(0..usual)
}

impl Fixture {
    pub async fn new(script: &str) -> Self {
        Self::with(options(|_| {}), script).await
    }

    pub async fn with(options: Options, script: &str) -> Self {
        let fixture = Self::open(tempfile::tempdir().unwrap(), options).await;
        fixture.run(script).await;
        fixture
    }

    pub async fn open(folder: TempDir, options: Options) -> Self {
        let database = Database::open(folder.path().join("db"), options.clone()).await.unwrap();
        let fixture = Self { session: database.session().unwrap(), database, options, folder };
        fixture.run("SET datafusion.execution.target_partitions = 2").await;
        // So that tests on each store have their small writes planned too.
        if fixture.options.store == Some(Store::Sled) {
            fixture.run("SET merged_index.direct = false").await;
        }
        fixture
    }

    pub fn close(self) -> TempDir {
        self.folder
    }

    pub async fn reopen(self) -> Self {
        let options = self.options.clone();
        Self::open(self.close(), options).await
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    pub async fn run(&self, script: &str) {
        let script = datafusion_merged_index::split_script(script);
        for statement in script.statements.into_iter().chain(script.rest) {
            self.rows(statement).await;
        }
    }

    pub async fn try_rows(&self, sql: &str) -> datafusion::error::Result<Vec<String>> {
        Ok(lines(&run_both_ways(&self.session, sql).await?))
    }

    pub async fn rows(&self, sql: &str) -> Vec<String> {
        self.try_rows(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    pub async fn sorted(&self, sql: &str) -> Vec<String> {
        sorted(self.rows(sql).await)
    }

    pub async fn error(&self, sql: &str) -> String {
        self.try_rows(sql).await.expect_err(sql).to_string()
    }

    pub async fn plan(&self, sql: &str) -> String {
        let plan = self
            .session
            .sql(sql)
            .await
            .unwrap()
            .create_physical_plan()
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        displayable(&*plan).indent(true).to_string()
    }

    /// The sums of metrics over the plan, after running it. A write is run too.
    pub async fn metrics<const N: usize>(&self, sql: &str, names: [&str; N]) -> [usize; N] {
        let plan = self.session.context().sql(sql).await.unwrap().create_physical_plan().await.unwrap();
        collect(plan.clone(), self.session.context().task_ctx()).await.unwrap();
        let (mut sums, mut nodes) = ([0; N], vec![plan]);
        while let Some(node) = nodes.pop() {
            for (sum, name) in sums.iter_mut().zip(names) {
                *sum +=
                    node.metrics().and_then(|metrics| metrics.sum_by_name(name)).map_or(0, |value| value.as_usize());
            }
            nodes.extend(node.children().into_iter().cloned());
        }
        sums
    }
}

/// Runs a statement. A query is run by its plan, and must give the same if the direct path takes it.
pub async fn run_both_ways(session: &Session, sql: &str) -> datafusion::error::Result<Vec<RecordBatch>> {
    let (connection, text) = (bindings::connection(session), sql.trim_start().to_lowercase());
    let before = connection.snapshot();
    let frame = session.sql(sql).await?;
    let schema = frame.schema().inner().clone();
    let planned = frame.collect().await?;
    let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
    if text.starts_with("select")
        && !connection.database().options().read_only
        && let Some(output) = bindings::execute_directly(session, sql, &[]).await?
        && before.has_same_rows(&connection.snapshot())
    {
        let columns = |schema: &Schema| -> Vec<_> {
            schema.fields().iter().map(|own| (own.name().clone(), own.data_type().clone())).collect()
        };
        let ran = planned.first().map_or(schema, RecordBatch::schema);
        assert_eq!(columns(output.schema().unwrap()), columns(&ran), "directly: {sql}");
        let (direct, planned) = (sorted(lines(&output.collect().await?)), sorted(lines(&planned)));
        let adds_floats = has(&["sum(", "avg("]) && ran.fields().iter().any(|own| own.data_type().is_floating());
        if has(&["limit", "offset", "fetch", "now()", "current_"]) || adds_floats {
            assert_eq!(direct.len(), planned.len(), "directly: {sql}");
        } else {
            assert_eq!(direct, planned, "directly: {sql}");
        }
    }
    Ok(planned)
}

pub fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}

pub fn cells(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let options = FormatOptions::new().with_null("NULL");
    let mut rows = Vec::new();
    for batch in batches {
        let columns: Vec<_> =
            batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options).unwrap()).collect();
        rows.extend(
            (0..batch.num_rows()).map(|row| columns.iter().map(|column| column.value(row).to_string()).collect()),
        );
    }
    rows
}

pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    cells(batches).into_iter().map(|row| row.join(" ")).collect()
}

pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

pub fn copy_folder(from: &Path, to: &Path) {
    for file in files_under(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        std::fs::create_dir_all(copy.parent().unwrap()).unwrap();
        std::fs::copy(file, copy).unwrap();
    }
}
