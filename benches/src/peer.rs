//! An engine in a Python process. It times its own statements, so the pipe is not counted.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;

use crate::data::Table;
use crate::machine::{built, process_memory};
use crate::settings::{Result, Settings};

const HYPER: &str = "tableauhyperapi==0.0.26963";

pub struct Peer {
    process: Child,
    replies: BufReader<ChildStdout>,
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

/// Puts our Python package together from this build's module and the sources, and returns the folder that has it.
pub fn our_package(settings: &Settings) -> Result<PathBuf> {
    const PACKAGE: &str = "datafusion_merged_index";
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("../python").join(PACKAGE);
    let package = settings.path(PACKAGE);
    std::fs::create_dir_all(&package)?;
    for source in std::fs::read_dir(sources)?.flatten() {
        if source.path().extension().is_some_and(|kind| kind == "py") {
            std::fs::copy(source.path(), package.join(source.file_name()))?;
        }
    }
    std::fs::copy(built("lib_native.so")?, package.join("_native.abi3.so"))?;
    Ok(settings.path(""))
}

impl Peer {
    fn start(settings: &Settings, engine: &str, path: &Path, setting: impl AsRef<std::ffi::OsStr>) -> Result<Self> {
        let mut command = Command::new(python(settings)?);
        command.args(["-c", include_str!("../peer.py"), engine]).arg(path).arg(setting);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        Ok(Self { replies: BufReader::new(process.stdout.take().ok_or("no pipe")?), process })
    }

    pub fn duckdb(settings: &Settings, file: &Path) -> Result<Self> {
        Self::start(settings, "duckdb", file, std::thread::available_parallelism()?.to_string())
    }

    /// With no primary keys: they only cost DuckDB time and space here.
    pub fn load_duckdb(settings: &Settings, file: &Path, tables: &[Table]) -> Result<Self> {
        for stale in [file, &file.with_extension("duckdb.wal")].iter().filter(|stale| stale.exists() && !settings.reuse)
        {
            std::fs::remove_file(stale)?;
        }
        let mut duckdb = Self::duckdb(settings, file)?;
        let loads = tables
            .iter()
            .map(|table| format!("CREATE TABLE IF NOT EXISTS {} AS SELECT * FROM {}", table.name, table.quoted_file()));
        duckdb.time(&loads.chain(["CHECKPOINT".into()]).collect::<Vec<_>>())?;
        Ok(duckdb)
    }

    /// `None` where its package does not install, as on Linux for ARM.
    pub fn load_hyper(settings: &Settings, file: &Path, tables: &[Table]) -> Result<Option<Self>> {
        let install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", HYPER];
        if !Command::new(python(settings)?).args(install).status()?.success() {
            return Ok(None);
        }
        if file.exists() && !settings.reuse {
            std::fs::remove_file(file)?;
        }
        let (is_loaded, mut hyper) = (file.exists(), Self::start(settings, "hyper", file, settings.path(""))?);
        for table in tables.iter().filter(|_| !is_loaded) {
            hyper.time(&[format!("CREATE TABLE {} AS SELECT * FROM external({})", table.name, table.quoted_file())])?;
        }
        Ok(Some(hyper))
    }

    pub fn ours(settings: &Settings, database: &Path) -> Result<Self> {
        Self::start(settings, "ours", database, our_package(settings)?)
    }

    pub fn peak_memory(&self) -> Result<u64> {
        process_memory(self.process.id(), "VmHWM")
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
        Ok(Duration::from_secs_f64(reply.trim().parse().map_err(|_| "the peer has stopped")?))
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        let _ = self.process.wait();
    }
}
