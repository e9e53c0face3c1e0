//! Other programs of this build, and what Linux says of a process.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::settings::Result;

pub fn built(name: &str) -> Result<PathBuf> {
    let file = std::env::current_exe()?.with_file_name(name);
    file.exists()
        .then_some(file)
        .ok_or_else(|| format!("{name} is not built: run cargo build --release --workspace").into())
}

/// A figure from `/proc`, in bytes.
pub fn process_memory(process: u32, name: &str) -> Result<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find(|line| line.starts_with(name)).ok_or("no such figure")?;
    Ok(line.split_whitespace().nth(1).ok_or("no such figure")?.parse::<u64>()? * 1024)
}

/// Runs the command to its end. Linux counts in kilobytes.
pub fn peak_memory(command: &mut Command) -> Result<u64> {
    let process = command.stdout(Stdio::null()).spawn()?.id() as libc::pid_t;
    // SAFETY: all zeros are a valid `rusage`, and `wait4` only writes to the two locals.
    let (waited, status, usage) = unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
        (libc::wait4(process, &mut status, 0, &mut usage), status, usage)
    };
    if waited == process && status == 0 { Ok(usage.ru_maxrss as u64 * 1024) } else { Err("the shell failed".into()) }
}

/// The bytes that this process has passed to the system so far: `rchar` for reads, and `wchar` for writes.
pub fn own_traffic(kind: &str) -> Result<u64> {
    let counts = std::fs::read_to_string("/proc/self/io")?;
    let count = counts.lines().find_map(|line| line.strip_prefix(kind)?.strip_prefix(": "));
    Ok(count.ok_or("the system does not count reads and writes")?.parse()?)
}
