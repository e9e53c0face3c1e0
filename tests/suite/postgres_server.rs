//! Starts a private PostgreSQL server on loopback. The benchmarks include this file too.

use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    process: Child,
    pub port: u16,
    _folder: TempDir,
}

impl Postgres {
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// Each setting is `name=value`.
    pub fn start_with(own_settings: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        // SAFETY: the call has no preconditions.
        let is_root = unsafe { libc::geteuid() } == 0;
        let command = |name: &str| {
            let mut command = Command::new(program(name));
            if is_root {
                std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
                command.uid(NOBODY).gid(NOBODY);
            }
            command.current_dir(&folder).arg("-D").arg(folder.path().join("data"));
            command
        };
        let settings = ["--username=test", "--auth=trust", "--encoding=UTF8", "--no-sync", "--lc-collate=C"];
        let made = command("initdb").args(settings).arg("--lc-ctype=C.UTF-8").output();
        let made = made.expect("scripts/test installs PostgreSQL");
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut server = command("postgres");
        server.args([
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-F",
            "-c",
            "jit=off",
            "-c",
            "timezone=UTC",
            "-p",
            &port.to_string(),
        ]);
        server.args(own_settings.iter().flat_map(|own| ["-c", own]));
        Self { process: server.stderr(Stdio::null()).spawn().unwrap(), port, _folder: folder }
    }

    #[allow(dead_code, reason = "only the benchmarks need it")]
    pub fn wait_until_ready(&self) {
        for _ in (0..600).take_while(|_| !self.client("pg_isready").arg("-q").status().is_ok_and(|own| own.success())) {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    }

    pub fn client(&self, name: &str) -> Command {
        client_of(name, self.port)
    }
}

/// One of PostgreSQL's clients, told where a server is.
pub fn client_of(name: &str, port: u16) -> Command {
    let mut command = Command::new(program(name));
    command.envs([
        ("PGHOST", "127.0.0.1"),
        ("PGUSER", "test"),
        ("PGDATABASE", "postgres"),
        ("PGPORT", &port.to_string()),
    ]);
    command
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // SAFETY: the process is our child, and has not been waited for. This signal stops its children too.
        unsafe { libc::kill(self.process.id() as i32, libc::SIGQUIT) };
        self.process.wait().unwrap();
    }
}

/// Debian keeps the server's programs off the PATH.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    versions
        .map(|version| version.path().join("bin").join(name))
        .filter(|path| path.exists())
        .max()
        .unwrap_or(name.into())
}
