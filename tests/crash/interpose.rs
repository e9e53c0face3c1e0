//! The C library's functions that change files. The linker prefers these, so the stores and
//! `object_store` run unchanged, and each call on a test's disk is put to that disk first.

use std::ffi::{CStr, OsStr, c_char, c_int, c_long, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use libc::{AT_FDCWD, iovec, mode_t, off64_t, syscall};

use crate::disk::{Verdict, consult};

fn path_of(descriptor: c_int) -> PathBuf {
    std::fs::read_link(format!("/proc/self/fd/{descriptor}")).unwrap_or_default()
}

fn named(path: *const c_char) -> PathBuf {
    // SAFETY: the caller of the C function gave a C string.
    OsStr::from_bytes(unsafe { CStr::from_ptr(path) }.to_bytes()).into()
}

fn guarded(path: impl FnOnce() -> PathBuf, is_sync: bool, call: impl FnOnce() -> c_long) -> c_long {
    match consult(path, is_sync) {
        Verdict::Proceed => call(),
        Verdict::Done => 0,
        Verdict::Fail(code) => {
            // A failure that comes late finds the store's other threads already waiting for it.
            std::thread::sleep(std::time::Duration::from_millis(5));
            // SAFETY: errno is local to the thread.
            unsafe { *libc::__errno_location() = code };
            -1
        }
    }
}

macro_rules! interpose {
    ($($name:ident($($argument:ident: $kind:ty),*) -> $result:ty, $path:expr, $is_sync:expr, $call:expr;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($($argument: $kind),*) -> $result {
            // SAFETY: the arguments go to the kernel as the C library would pass them.
            guarded(|| $path, $is_sync, || unsafe { $call }) as $result
        }
    )*};
}

interpose! {
    write(file: c_int, bytes: *const c_void, count: usize) -> isize, path_of(file), false, syscall(libc::SYS_write, file, bytes, count);
    writev(file: c_int, parts: *const iovec, count: c_int) -> isize, path_of(file), false, syscall(libc::SYS_writev, file, parts, count);
    pwrite64(file: c_int, bytes: *const c_void, count: usize, at: off64_t) -> isize, path_of(file), false, syscall(libc::SYS_pwrite64, file, bytes, count, at);
    ftruncate64(file: c_int, length: off64_t) -> c_int, path_of(file), false, syscall(libc::SYS_ftruncate, file, length);
    fsync(file: c_int) -> c_int, path_of(file), true, syscall(libc::SYS_fsync, file);
    fdatasync(file: c_int) -> c_int, path_of(file), true, syscall(libc::SYS_fdatasync, file);
    mkdir(path: *const c_char, mode: mode_t) -> c_int, named(path), false, syscall(libc::SYS_mkdirat, AT_FDCWD, path, mode);
    rename(from: *const c_char, to: *const c_char) -> c_int, named(to), false, syscall(libc::SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, 0);
    linkat(base: c_int, from: *const c_char, new_base: c_int, to: *const c_char, flags: c_int) -> c_int, named(to), false, syscall(libc::SYS_linkat, base, from, new_base, to, flags);
    unlink(path: *const c_char) -> c_int, named(path), false, syscall(libc::SYS_unlinkat, AT_FDCWD, path, 0);
}
