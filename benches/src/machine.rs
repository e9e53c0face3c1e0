//! Other programs of this build, and what Linux says of a process.

use std::path::PathBuf;

use crate::Result;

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
