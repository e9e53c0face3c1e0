//! Ballista's executor, able to run merged joins. It takes Ballista's flags.

use merged_index_ballista::processes;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    processes::run(processes::executor(std::env::args_os()))
}
