//! What the system tells about this process, and does to it.

use std::fs;
use std::time::Duration;

#[path = "../../../tests/support/refusal.rs"]
mod refusal;

pub use refusal::{Refusal, STACK, refuse_after};

/// Returns the number of threads and of open descriptors, without the rings.
pub fn threads_and_descriptors() -> Option<(usize, usize)> {
    let count = |path| fs::read_dir(path).ok().map(Iterator::count);
    Some((count("/proc/self/task")?, count("/proc/self/fd")?.saturating_sub(rings())))
}

/// Returns the number of io_uring's rings. Those of one runtime are kept for the next.
pub fn rings() -> usize {
    let links = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let targets = links.flat_map(|link| fs::read_link(link.path()));
    targets.filter(|target| target.as_os_str() == "anon_inode:[io_uring]").count()
}

/// Returns the CPU time of all threads so far.
pub fn cpu_time() -> Option<Duration> {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is valid for a write.
    let read = unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    (read == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

/// Raises the soft limit on descriptors to the hard one, and returns it.
pub fn raise_descriptor_limit() -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for a read and a write.
    let raised = unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 && {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &limit) == 0
        }
    };
    raised.then(|| limit.rlim_cur.try_into().unwrap_or(usize::MAX))
}

/// Frees the debug information that dumps have read, which would count as a leak.
pub fn forget_symbols() {
    backtrace::clear_symbol_cache();
}
