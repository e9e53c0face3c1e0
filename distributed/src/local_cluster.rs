//! A scheduler and its executors as child processes on loopback, for the demonstration and the tests.

use std::collections::BTreeSet;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::processes::Outcome;

const HOST: &str = "127.0.0.1";
const PATIENCE: Duration = Duration::from_secs(60);

/// Dropping it kills the processes.
pub struct LocalCluster {
    pub url: String,
    pub executors: Vec<Process>,
    _scheduler: Process,
    folder: TempDir,
}

pub struct Process(Child);

impl LocalCluster {
    /// `program` gives the command for the role "scheduler" or "executor". Each executor has one core.
    pub fn start(executors: usize, program: impl Fn(&str) -> Command) -> Outcome<Self> {
        let (folder, [port]) = (tempfile::tempdir()?, free_ports()?);
        let mut scheduler = program("scheduler");
        scheduler.args(["--executor-timeout-seconds=8", "--expire-dead-executor-interval-seconds=1"]);
        let scheduler = Process::listening(scheduler, port)?;
        let start = |number: usize| {
            let (mut executor, [flight, grpc, health]) = (program("executor"), free_ports()?);
            executor.args(["--vcores=1", "--executor-heartbeat-interval-seconds=1", "--scheduler-host", HOST]);
            executor.args([format!("--scheduler-port={port}"), format!("--bind-grpc-port={grpc}")]);
            executor
                .arg(format!("--bind-health-port={health}"))
                .arg("--work-dir")
                .arg(folder.path().join(number.to_string()));
            std::fs::create_dir(folder.path().join(number.to_string()))?;
            Process::listening(executor, flight)
        };
        let executors = (0..executors).map(start).collect::<Outcome<_>>()?;
        Ok(Self { url: format!("df://{HOST}:{port}"), executors, _scheduler: scheduler, folder })
    }

    /// Of all the shuffle files written so far, results among them.
    pub fn shuffled_bytes(&self) -> u64 {
        bytes_under(self.folder.path())
    }

    /// The folders of the jobs that have written any. Ballista removes some files of a job after it ends.
    pub fn job_folders(&self) -> BTreeSet<PathBuf> {
        let within =
            |folder: &Path| std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        within(self.folder.path()).flat_map(|executor| within(&executor)).collect()
    }
}

impl Process {
    fn listening(mut command: Command, port: u16) -> Outcome<Self> {
        command.args(["--bind-host", HOST, "--external-host", HOST, "--bind-port", &port.to_string()]);
        let (mut process, start) = (Self(command.spawn()?), Instant::now());
        while TcpStream::connect((HOST, port)).is_err() {
            if process.0.try_wait()?.is_some() || start.elapsed() > PATIENCE {
                return Err(format!("{command:?} has not started").into());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(process)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn free_ports<const N: usize>() -> std::io::Result<[u16; N]> {
    let (mut ports, mut taken) = ([0; N], Vec::new());
    for port in &mut ports {
        taken.push(TcpListener::bind((HOST, 0))?);
        *port = taken[taken.len() - 1].local_addr()?.port();
    }
    Ok(ports)
}

fn bytes_under(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_under(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}
