//! DuckDB, in a Python process. It times its own statements, so the pipe is not counted.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;

use crate::data::Table;
use crate::{Result, Settings};

pub struct DuckDb {
    process: Child,
    replies: BufReader<ChildStdout>,
    pub file: PathBuf,
}

/// The interpreter of an environment with the peers' packages, which is made on first use.
pub fn python(settings: &Settings) -> Result<PathBuf> {
    const REQUIREMENTS: &str = include_str!("../requirements.txt");
    let environment = settings.folder.join("python");
    let (python, installed) = (environment.join("bin/python"), environment.join("installed.txt"));
    if !std::fs::read_to_string(&installed).is_ok_and(|text| text == REQUIREMENTS) {
        eprintln!("Installing the peers");
        let is_ready = Command::new("python3").args(["-m", "venv"]).arg(&environment).status()?.success()
            && Command::new(&python)
                .args(["-m", "pip", "install", "--quiet", "--disable-pip-version-check"])
                .args(REQUIREMENTS.lines())
                .status()?
                .success();
        is_ready.then_some(()).ok_or("cannot install the peers: they need Python 3 with venv")?;
        std::fs::write(installed, REQUIREMENTS)?;
    }
    Ok(python)
}

impl DuckDb {
    /// With no primary keys: they only cost DuckDB time and space here.
    pub fn load(settings: &Settings, name: &str, tables: &[Table]) -> Result<Self> {
        let file = settings.path(&format!("{name}.duckdb"));
        for stale in
            [file.clone(), file.with_extension("duckdb.wal")].iter().filter(|stale| stale.exists() && !settings.reuse)
        {
            std::fs::remove_file(stale)?;
        }
        let mut command = Command::new(python(settings)?);
        command
            .args(["-c", include_str!("../duckdb_peer.py")])
            .arg(&file)
            .arg(std::thread::available_parallelism()?.to_string());
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut duckdb = Self { replies: BufReader::new(process.stdout.take().ok_or("no pipe")?), process, file };
        let loads = tables
            .iter()
            .map(|table| format!("CREATE TABLE IF NOT EXISTS {} AS SELECT * FROM {}", table.name, table.quoted_file()));
        duckdb.time(&loads.chain(["CHECKPOINT".into()]).collect::<Vec<_>>())?;
        Ok(duckdb)
    }

    pub fn time(&mut self, statements: &[String]) -> Result<Duration> {
        self.request(statements, None)
    }

    pub fn answer(&mut self, sql: &str) -> Result<Vec<RecordBatch>> {
        let file = tempfile::NamedTempFile::new()?;
        self.request(&[sql.into()], file.path().to_str())?;
        Ok(StreamReader::try_new_buffered(File::open(&file)?, None)?.collect::<Result<_, _>>()?)
    }

    fn request(&mut self, statements: &[String], answer: Option<&str>) -> Result<Duration> {
        let request = serde_json::json!({ "statements": statements, "answer": answer });
        self.process.stdin.as_mut().ok_or("no pipe")?.write_all(format!("{request}\n").as_bytes())?;
        let mut reply = String::new();
        self.replies.read_line(&mut reply)?;
        Ok(Duration::from_secs_f64(serde_json::from_str::<Result<f64, String>>(&reply)??))
    }
}

impl Drop for DuckDb {
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        let _ = self.process.wait();
    }
}
