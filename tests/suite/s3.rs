//! Starts `tests/s3_server.py`, and opens databases on it.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use datafusion_merged_index::{Database, Options};
use tempfile::TempDir;

use crate::fixture::{Fixture, options};

pub const URL: &str = "s3://bucket/shop/db";
pub const SECRETS: [&str; 3] = ["DUMMYKEYID", "dummy-secret", "dummy-token"];

pub struct S3 {
    process: Child,
    replies: Lines<BufReader<ChildStdout>>,
    port: String,
    pub disks: TempDir,
    /// Of the clients that are made next.
    pub timeout: &'static str,
}

impl S3 {
    pub fn start() -> Self {
        let mut server = Command::new("target/python/bin/python");
        server.arg("tests/s3_server.py").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = server.spawn().expect("scripts/test installs the S3 server");
        let mut replies = BufReader::new(process.stdout.take().unwrap()).lines();
        Self {
            port: replies.next().unwrap().unwrap(),
            process,
            replies,
            disks: tempfile::tempdir().unwrap(),
            timeout: "120s",
        }
    }

    /// Sets the rule for faults, and returns the requests since the last.
    pub fn rule(&mut self, rule: &str) -> String {
        writeln!(self.process.stdin.as_mut().unwrap(), "{rule}").unwrap();
        self.replies.next().unwrap().unwrap()
    }

    /// For a process on the machine `disk`.
    pub fn options(&self, disk: &str, change: impl FnOnce(&mut Options)) -> Options {
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        let names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
        let settings = [
            ("aws_endpoint", &*endpoint),
            ("aws_allow_http", "true"),
            ("aws_region", "us-east-1"),
            ("timeout", self.timeout),
        ];
        options(|options| {
            options.storage_options = settings.into_iter().chain(names.into_iter().zip(SECRETS)).collect();
            options.local_folder = Some(self.disks.path().join(disk));
            change(options);
        })
    }

    pub async fn open(&self, disk: &str, change: impl FnOnce(&mut Options)) -> Fixture {
        let options = self.options(disk, change);
        let database = Database::open(URL, options.clone()).await.unwrap();
        Fixture { session: database.session().unwrap(), database, options, folder: tempfile::tempdir().unwrap() }
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}
