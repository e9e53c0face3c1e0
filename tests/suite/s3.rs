//! Starts an S3 server, and opens databases on it: MinIO, or the mock in `tests/s3_server.py` for faults.

use std::io::{BufRead, BufReader, Lines, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use datafusion_merged_index::{Database, Options};
use tempfile::TempDir;

use crate::fixture::{Fixture, options};

pub const URL: &str = "s3://bucket/shop/db";
pub const SECRETS: [&str; 3] = ["DUMMYKEYID", "dummy-secret", "dummy-token"];

pub struct S3 {
    process: Child,
    /// Only the mock has them.
    replies: Option<Lines<BufReader<ChildStdout>>>,
    port: String,
    pub disks: TempDir,
    /// Of the clients that are made next.
    pub timeout: Option<&'static str>,
}

impl S3 {
    /// `scripts/test` sets `MINIO` where it has found or installed one.
    pub fn start() -> Self {
        let Some(minio) = std::env::var_os("MINIO") else { return Self::mock() };
        let disks = tempfile::tempdir().unwrap();
        let (data, port) =
            (disks.path().join("minio"), TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port());
        std::fs::create_dir_all(data.join("bucket")).unwrap();
        let mut server = Command::new(minio);
        server.args(["server", "--quiet", "--address", &format!("127.0.0.1:{port}"), "--certs-dir"]);
        server.arg(disks.path().join("certs")).arg(data).stdout(Stdio::null()).stderr(Stdio::null());
        server.envs([
            ("MINIO_BROWSER", "off"),
            ("MINIO_UPDATE", "off"),
            ("MINIO_ROOT_USER", SECRETS[0]),
            ("MINIO_ROOT_PASSWORD", SECRETS[1]),
        ]);
        let server = Self {
            process: server.spawn().unwrap(),
            replies: None,
            port: port.to_string(),
            disks,
            timeout: Some("120s"),
        };
        let is_ready = || {
            let (mut connection, mut reply) = (TcpStream::connect(("127.0.0.1", port))?, String::new());
            connection.write_all(b"GET /minio/health/cluster HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")?;
            BufReader::new(connection).read_line(&mut reply).map(|_| reply.contains(" 200 "))
        };
        let mut tries = (0..1200).inspect(|_| std::thread::sleep(Duration::from_millis(50)));
        assert!(tries.any(|_| is_ready().unwrap_or(false)), "MinIO did not start");
        server
    }

    pub fn mock() -> Self {
        let mut server = Command::new("target/python/bin/python");
        server.arg("tests/s3_server.py").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = server.spawn().expect("scripts/test installs the S3 server");
        let mut replies = BufReader::new(process.stdout.take().unwrap()).lines();
        Self {
            port: replies.next().unwrap().unwrap(),
            process,
            replies: Some(replies),
            disks: tempfile::tempdir().unwrap(),
            timeout: Some("120s"),
        }
    }

    /// Sets the rule for faults, and returns the requests since the last.
    pub fn rule(&mut self, rule: &str) -> String {
        writeln!(self.process.stdin.as_mut().unwrap(), "{rule}").unwrap();
        self.replies.as_mut().unwrap().next().unwrap().unwrap()
    }

    /// For a process on the machine `disk`.
    pub fn options(&self, disk: &str, change: impl FnOnce(&mut Options)) -> Options {
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        let names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
        // MinIO would check a token.
        let credentials = names.into_iter().zip(SECRETS).take(if self.replies.is_some() { 3 } else { 2 });
        let settings = [("aws_endpoint", &*endpoint), ("aws_allow_http", "true"), ("aws_region", "us-east-1")];
        options(|options| {
            options.storage_options =
                settings.into_iter().chain(credentials).chain(self.timeout.map(|time| ("timeout", time))).collect();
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
