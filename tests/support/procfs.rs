//! What Linux tells about this process and its threads.

use std::fs;
use std::time::Duration;

pub type ThreadId = libc::pid_t;

pub fn own_thread() -> ThreadId {
    // SAFETY: the call takes no argument.
    unsafe { libc::gettid() }
}

/// The threads whose names begin with `prefix`. The kernel keeps 15 bytes of a name.
pub fn threads_named(prefix: &str) -> Vec<ThreadId> {
    let entries = fs::read_dir("/proc/self/task").unwrap().flatten();
    let ids = entries.map(|entry| entry.file_name().to_str().unwrap().parse().unwrap());
    ids.filter(|&id| read(id, "comm").starts_with(prefix)).collect()
}

/// How often a thread has left a CPU. It stands still while the thread sleeps.
pub fn context_switches(thread: ThreadId) -> u64 {
    let status = read(thread, "status");
    let lines = status.lines().filter(|line| line.contains("ctxt_switches"));
    lines.map(|line| line.split_whitespace().last().unwrap().parse::<u64>().unwrap()).sum()
}

/// Whether a thread waits in the kernel, rather than on or for a CPU.
pub fn is_asleep(thread: ThreadId) -> bool {
    read(thread, "status").contains("State:\tS")
}

pub fn epoll_descriptors() -> usize {
    let links = fs::read_dir("/proc/self/fd").unwrap().flat_map(|it| fs::read_link(it?.path()));
    links.filter(|link| link.to_string_lossy().contains("eventpoll")).count()
}

/// The CPU time of the calling thread.
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is valid for a write.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Empty if the thread has ended.
fn read(thread: ThreadId, file: &str) -> String {
    fs::read_to_string(format!("/proc/self/task/{thread}/{file}")).unwrap_or_default()
}
