//! Runs `merged-index-cli` in a folder of its own.

use std::process::{Command, Output};

use tempfile::TempDir;

pub struct Program(pub TempDir);

impl Program {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_merged-index-cli"));
        command.args(arguments).current_dir(&self.0).env("HOME", self.0.path());
        command
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    /// As a script on the database `db`, printing CSV.
    pub fn run(&self, sql: &str) -> Output {
        self.write("script.sql", sql);
        self.command(&["db", "-q", "--format", "csv", "--no-sync", "-f", "script.sql"]).output().unwrap()
    }

    pub fn csv(&self, sql: &str) -> String {
        let output = self.run(sql);
        assert!(output.status.success(), "{sql:.300}: {:?} {}", output.status, text(&output.stderr));
        text(&output.stdout)
    }

    #[track_caller]
    pub fn refuses(&self, sql: &str, causes: &[&str]) {
        let output = self.run(sql);
        let error = text(&output.stderr);
        assert!(
            output.status.code() == Some(1) && causes.iter().all(|cause| error.contains(cause)),
            "{sql:.300}: {:?} {error}{}",
            output.status,
            text(&output.stdout)
        );
    }
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
