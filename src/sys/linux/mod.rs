//! The Linux backend.

mod affinity;
pub(crate) mod barrier;
mod children;
mod cpu_timer;
mod flag;
mod futex;
mod handler;
pub(crate) mod hints;
pub(crate) mod interrupt;
#[cfg(all(test, unstall_loom))]
mod models;
mod poll_timer;
#[cfg(not(any(mio_unsupported_force_poll_poll, all(test, unstall_loom))))]
pub(crate) mod poller_set;
pub(crate) mod private_socket;
mod process_lock;
mod procfs;
pub(super) mod resources;
#[cfg(feature = "io-uring")]
pub(crate) mod ring;
pub(crate) mod seccomp;
mod signal_stack;
#[cfg(feature = "backtrace")]
pub(crate) mod stack;
#[cfg(feature = "backtrace")]
mod stack_request;
mod thread;
mod trial;
#[cfg(feature = "backtrace")]
mod unwind;

#[cfg(feature = "backtrace")]
use std::sync::atomic::AtomicI32;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

pub(crate) use affinity::Affinity;
pub(crate) use children::thread_has_children;
pub(crate) use flag::WakeFlag;
pub(crate) use poll_timer::PollTimer;
pub(crate) use thread::Thread;

use super::Obstacle;
pub(crate) use super::timed_park::TimedPark;

fn errno() -> i32 {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

/// Takes the result of a call that returns a negative number and sets `errno` when it fails.
fn checked(call: &'static str, result: libc::c_long) -> Result<(), Obstacle> {
    if result < 0 { Err(Obstacle::Failed(call, errno())) } else { Ok(()) }
}

/// Clamps to 68 years, which every `time_t` holds.
fn timespec(duration: Duration) -> libc::timespec {
    // SAFETY: a `timespec` is integers, padding included.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    time.tv_sec = duration.as_secs().min(i32::MAX as u64) as _;
    time.tv_nsec = duration.subsec_nanos() as _;
    time
}

/// Async-signal-safe.
fn read_clock(clock: libc::clockid_t) -> Option<Duration> {
    let mut time = timespec(Duration::ZERO);
    // SAFETY: `time` is valid for the write. An invalid clock is only an error.
    let failed = unsafe { libc::clock_gettime(clock, &mut time) } != 0;
    (!failed).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
