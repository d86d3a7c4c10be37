//! Looking at another thread of this process.

use std::ffi::CStr;
use std::io::Write;
use std::os::fd::AsFd;
use std::time::Duration;

use super::procfs;
use super::seccomp::{self, Calls};
use crate::sys::{Activity, Obstacle};

/// The kinds of CPU clock.
const SAMPLED: libc::clockid_t = 0;
const SAMPLED_IN_USER_CODE: libc::clockid_t = 1;
const EXACT: libc::clockid_t = 2;

/// A kernel thread id. Unlike a `pthread_t`, it is harmless once its thread has ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Thread(pub(crate) u64);

impl Thread {
    pub(crate) fn current() -> Self {
        // SAFETY: the call takes no argument.
        Self(unsafe { libc::syscall(libc::SYS_gettid) } as u64)
    }

    /// The current thread, as the C library knows it.
    pub(crate) fn without_call() -> Self {
        let mut clock = 0;
        // SAFETY: the thread is this one, and `clock` is valid for the write.
        let failed = unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) } != 0;
        if failed { Self::current() } else { Self(!(clock >> 3) as u64) }
    }

    pub(super) fn id(self) -> libc::pid_t {
        self.0 as libc::pid_t
    }

    /// The kernel's encoding of one of a thread's clocks, as `pthread_getcpuclockid` computes it.
    fn clock(self, kind: libc::clockid_t) -> libc::clockid_t {
        const PER_THREAD: libc::clockid_t = 0b100;
        (!self.id() << 3) | PER_THREAD | kind
    }

    fn read_clock(self, kind: libc::clockid_t) -> Option<Duration> {
        seccomp::permit(Calls::CpuClock).ok()?;
        super::read_clock(self.clock(kind))
    }

    pub(super) fn cpu_clock(self) -> libc::clockid_t {
        self.clock(EXACT)
    }

    pub(crate) fn cpu_time(self) -> Option<Duration> {
        self.read_clock(EXACT)
    }

    /// The CPU time as the clock ticks on the thread's core have counted it.
    pub(super) fn sampled_cpu_time(self) -> Option<Duration> {
        self.read_clock(SAMPLED)
    }

    /// The sampled time, by where each tick found the thread.
    pub(super) fn user_and_system_time(self) -> Option<(Duration, Duration)> {
        let (both, user) = (self.sampled_cpu_time()?, self.read_clock(SAMPLED_IN_USER_CODE)?);
        Some((user, both.saturating_sub(user)))
    }

    pub(super) fn is_on_a_cpu(self) -> bool {
        self.cpu_time().zip(self.cpu_time()).is_some_and(|(first, second)| first != second)
    }

    /// Succeeds if this thread can tell the [activity](Self::activity) of others.
    pub(crate) fn check_activity() -> Result<(), Obstacle> {
        Self::current().try_read_proc("stat", &mut [0; 48]).map(drop)
    }

    pub(crate) fn activity(self) -> Activity {
        // "id (name) state ...". The name has at most 15 bytes, and may itself hold a bracket.
        let mut buffer = [0; 48];
        let stat = self.read_proc("stat", &mut buffer);
        let name_end = stat.iter().rposition(|&byte| byte == b')');
        match name_end.and_then(|at| stat.get(at + 2)) {
            // A stopped thread is not stuck by its own doing, so it counts as waiting for a CPU.
            Some(b'R' | b'T' | b't') => Activity::Runnable,
            Some(_) => Activity::Blocked,
            None => Activity::Unknown,
        }
    }

    /// The core on which the thread runs, or waits to.
    pub(crate) fn core(self) -> Option<i32> {
        const CORE_FIELD: usize = 36;
        self.stat_field(CORE_FIELD)
    }

    /// A number in the thread's `stat`. They count from the state, which follows the name.
    pub(super) fn stat_field(self, field: usize) -> Option<i32> {
        let mut buffer = [0; 1024];
        let stat = self.read_proc("stat", &mut buffer);
        let after_name = stat.get(stat.iter().rposition(|&byte| byte == b')')? + 2..)?;
        str::from_utf8(after_name).ok()?.split(' ').nth(field)?.parse().ok()
    }

    /// False only if a blocked thread is known to wait for something other than a futex.
    pub(crate) fn may_wait_for_lock(self) -> bool {
        let mut buffer = [0; 48];
        let function = self.read_proc("wchan", &mut buffer);
        matches!(function, b"" | b"0") || function.windows(5).any(|word| word == b"futex")
    }

    /// Reads the start of one of the thread's files in `/proc`. Empty on any error.
    pub(super) fn read_proc<'a>(self, file: &str, buffer: &'a mut [u8]) -> &'a [u8] {
        self.try_read_proc(file, buffer).unwrap_or_default()
    }

    fn try_read_proc<'a>(self, file: &str, buffer: &'a mut [u8]) -> Result<&'a [u8], Obstacle> {
        seccomp::permit(Calls::Open)?;
        let mut path = [0u8; 64];
        // The longest path is far shorter, so it fits and ends in a zero.
        let _ = write!(&mut path[..63], "/proc/self/task/{}/{file}", self.id());
        let file = procfs::open(CStr::from_bytes_until_nul(&path).unwrap_or_default())?;
        procfs::read_at(file.as_fd(), 0, buffer)
    }
}
