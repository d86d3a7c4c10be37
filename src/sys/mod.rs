//! Everything that differs between operating systems. It depends on nothing else in the crate.
//!
//! # What a backend supplies
//!
//! | Item | Contract |
//! |---|---|
//! | `Affinity` | Reads and sets the cores that the calling thread may use. May be unsupported |
//! | `Poller`, `Registry` | Sleeps until a socket is ready, a waker is called or a deadline passes, with better than millisecond precision if it can. May return sooner, but never loses a wake-up. Has a wake flag, for a wait that no socket can end. Where descriptors are scarce it holds none until it is opened. On Unix this is `poller.rs`, and the backend supplies its `PollTimer` and `WakeFlag` |
//! | `TimedPark` | `take` parks this thread for a precise time. An unpark, followed by `end`, cuts the current or next one short |
//! | `poller_set` | Lets threads wait for events in others' pollers, and take one. May be unsupported |
//! | `ring` | Makes many reads or writes in one system call, and leaves none under way. May be unsupported |
//! | `barrier` | Makes every thread of the process pass a full memory barrier, or says why it cannot. If that can stop working, `wait_for` waits until one thread has passed one |
//! | `Thread` | Names a thread, and tells its CPU time and whether it is blocked. Every call neither allocates nor locks, and tolerates a thread that has ended. CPU time may move in steps of up to [`CPU_TIME_STEP`] |
//! | `SignalMask` | Reads and sets the signals that the calling thread does not take. Does nothing without signals |
//! | `thread_has_children` | Whether some child process might be signalled if the calling thread ended |
//! | `hints` | Tells the kernel which threads are urgent. May do nothing. Child processes and new threads must not inherit a hint |
//! | `interrupt` | Stops another thread at an arbitrary instruction outside its [`Critical`] sections, in one of the ways of [`Stop`], without allocating or waiting for a lock. Must not keep the process from exiting, and leaves nothing behind when the last `Installed` is dropped. May be unsupported |
//! | `resources` | Tells the memory and CPU time that the process has taken, and may take. Any of it may be unknown |
//! | `stack` | Reads the calls that this thread or another is in. On another, that neither allocates nor locks. May be unsupported |
//! | `private_socket` | Listens for other processes of the same user, and of root. May be unsupported |
//! | `seccomp` | Where a filter can make a call fatal, `barrier`, `Thread`, `hints` and `interrupt` make none that is. This holds what they need to know. Their `check` functions give the [`Obstacle`] |
//!
//! `unix` is the least that satisfies the contract.

mod critical;
mod event;
pub(crate) mod fence;
#[cfg(feature = "net")]
pub(crate) mod net;
mod obstacle;
#[cfg(not(windows))]
#[cfg_attr(all(test, unstall_loom), path = "poller_model.rs")]
mod poller;
#[cfg(not(any(windows, all(test, unstall_loom))))]
mod poller_quota;
pub(crate) mod resources;
#[cfg(feature = "signal")]
pub(crate) mod signal;
#[cfg_attr(windows, path = "no_signal_mask.rs")]
mod signal_mask;
#[cfg(not(windows))]
mod timed_park;

#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
#[cfg_attr(not(any(target_os = "linux", windows)), path = "unix/mod.rs")]
#[cfg_attr(all(test, unstall_loom), allow(unused, reason = "models never wait in the kernel"))]
mod backend;
#[cfg(any(not(target_os = "linux"), mio_unsupported_force_poll_poll, all(test, unstall_loom)))]
#[cfg_attr(all(test, unstall_loom), path = "poller_set_model.rs")]
#[cfg_attr(not(all(test, unstall_loom)), path = "no_poller_set.rs")]
pub(crate) mod poller_set;
#[cfg(not(target_os = "linux"))]
#[path = "no_private_socket.rs"]
pub(crate) mod private_socket;
#[cfg(not(all(target_os = "linux", feature = "io-uring")))]
#[path = "no_ring.rs"]
pub(crate) mod ring;
#[cfg(not(target_os = "linux"))]
#[path = "no_seccomp.rs"]
pub(crate) mod seccomp;
#[cfg(not(all(target_os = "linux", feature = "backtrace")))]
#[path = "no_stack.rs"]
pub(crate) mod stack;

use std::time::Duration;

#[cfg(windows)]
pub(crate) use backend::other_threads_can_end;
#[cfg(windows)]
use backend::poller;
#[cfg(all(
    target_os = "linux",
    not(any(mio_unsupported_force_poll_poll, all(test, unstall_loom)))
))]
pub(crate) use backend::poller_set;
#[cfg(all(target_os = "linux", feature = "io-uring"))]
pub(crate) use backend::ring;
#[cfg(all(target_os = "linux", feature = "backtrace"))]
pub(crate) use backend::stack;
pub(crate) use backend::{Affinity, Thread, TimedPark, hints, interrupt, thread_has_children};
#[cfg(target_os = "linux")]
pub(crate) use backend::{private_socket, seccomp};
pub(crate) use critical::Critical;
pub(crate) use event::{Alarm, SourceEvent};
pub(crate) use obstacle::Obstacle;
pub(crate) use poller::{Poller, PollerWaker, Registry};
#[cfg(all(test, unstall_loom))]
pub(crate) use poller::{model_clock, model_clock::now};
pub(crate) use signal_mask::SignalMask;

/// Reads the clock that deadlines refer to.
#[cfg(not(all(test, unstall_loom)))]
#[inline]
pub(crate) fn now() -> std::time::Instant {
    std::time::Instant::now()
}

/// Room for the events of one system call. The rest stay with the kernel.
#[cfg(not(all(test, unstall_loom)))]
const EVENTS: usize = 128;

/// Has `hook` called if the process exits, or this library is unloaded. Windows ends all other
/// threads first, whatever locks they hold, so there it is never called.
pub(crate) fn at_exit(hook: extern "C" fn()) {
    #[cfg(unix)]
    // SAFETY: the hook has the signature that the call expects.
    let _ = unsafe { libc::atexit(hook) };
    #[cfg(not(unix))]
    let _ = hook;
}

/// Only Windows has places where they cannot.
#[cfg(not(windows))]
pub(crate) fn other_threads_can_end() -> bool {
    true
}

/// The coarsest step of a thread's CPU time: a clock tick of Windows.
pub(crate) const CPU_TIME_STEP: Duration = Duration::from_micros(15_625);

/// The core on which a thread runs or waits to, where the system tells.
pub(crate) fn core_of(_thread: Thread) -> Option<i32> {
    #[cfg(target_os = "linux")]
    return _thread.core();
    #[cfg(not(target_os = "linux"))]
    None
}

/// Whether a thread's CPU time moves in steps that are fine enough to measure one poll by.
pub(crate) fn has_fine_cpu_time() -> bool {
    #[cfg(windows)]
    return Thread::counts_cycles();
    #[cfg(not(windows))]
    true
}

/// Makes a non-blocking call on a registered socket. On Windows, mio may take a lock in it that the
/// socket's worker needs in order to poll, so the thread is not suspended meanwhile.
#[inline(always)]
#[cfg(feature = "net")]
pub(crate) fn socket_call<R>(call: impl FnOnce() -> R) -> R {
    let _critical = cfg!(windows).then(Critical::enter);
    call()
}

/// How the process learns which optional calls its seccomp filters allow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum FilterPolicy {
    /// A child process tries them.
    #[default]
    Try,
    /// None is fatal.
    Trust,
    /// Any may be.
    Avoid,
}

/// What the program's symbols tell of one call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Symbol {
    pub(crate) function: Option<String>,
    pub(crate) raw_name: Option<Vec<u8>>,
    pub(crate) file: Option<std::path::PathBuf>,
    pub(crate) line: Option<u32>,
    pub(crate) column: Option<u32>,
}

/// What came of an attempt to stop a thread.
#[derive(Debug)]
#[cfg_attr(not(windows), allow(dead_code, reason = "only Windows stops a thread from outside"))]
pub(crate) enum Stop {
    /// The thread will call the interrupter's function, and may wait in it.
    Asked,
    /// The thread stands still until this is dropped.
    Held(interrupt::Held),
    /// This thread was at a place where it must not stop.
    Declined,
    /// Nothing was done, and other threads may fare no better.
    Failed,
}

/// What the kernel says a thread is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    /// On a CPU, or waiting for one.
    Runnable,
    /// Asleep in a system call.
    Blocked,
    /// The system does not tell.
    Unknown,
}

/// How the kernel should treat a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hint {
    /// As any other.
    Normal,
    /// Runs briefly, and should get a CPU as soon as it wakes.
    Urgent,
    /// May run briefly. Goes before a patient thread, and after all others.
    Prompt,
    /// Runs long, and may wait.
    Patient,
}
