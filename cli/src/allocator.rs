//! The process's allocator. The benchmarks include this file, so that they measure what is shipped.

use std::ffi::{c_int, c_long};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

unsafe extern "C" {
    safe fn mi_option_set(option: c_int, value: c_long);
    safe fn mi_collect(force: bool);
}

/// Under a memory limit, gives up a little speed for a smaller process. Left alone, mimalloc holds
/// freed memory for a second, in huge pages, which doubles the peak of a load.
pub fn configure(has_memory_limit: bool) {
    if !has_memory_limit {
        return;
    }
    const PURGE_DELAY_OPTION: c_int = 15;
    const MILLISECONDS: c_long = 10;
    mi_option_set(PURGE_DELAY_OPTION, MILLISECONDS);
    // What was freed so far has set the next purge for a second from now.
    mi_collect(true);
    #[cfg(target_os = "linux")]
    // SAFETY: this sets a flag of the process, and passes no pointer.
    unsafe {
        libc::prctl(libc::PR_SET_THP_DISABLE, 1 as c_long, 0 as c_long, 0 as c_long, 0 as c_long)
    };
}
