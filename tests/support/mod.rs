//! What the test binaries share. Each includes it with `#[path = "../support/mod.rs"] mod support;`.

// Every binary uses another part of it.
#![allow(dead_code, unused_imports)]

mod child;
mod kinds;
mod panics;
mod probes;
#[cfg(target_os = "linux")]
pub mod procfs;

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

pub use child::{Child, in_child, is_child, is_emulated};
pub use kinds::{
    AnyRuntime, Kind, on_all, on_each, on_multi, on_preempting, on_single, run_on_all,
};
pub use panics::{assert_misuse, panic_message};
pub use probes::{Counter, Flag, OnDrop, waker_from};

/// How long anything may take before it counts as hung. It allows for an overloaded emulator.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A wait that no test outlasts.
pub const FOREVER: Duration = Duration::from_secs(24 * 60 * 60);

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[cfg(unix)]
pub fn set_descriptor_limit(count: usize) {
    let limit = libc::rlimit { rlim_cur: count as _, rlim_max: count as _ };
    // SAFETY: `limit` is valid for a read.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);
}

/// Runs `body` on a thread of its own, and fails if it hangs.
#[track_caller]
pub fn watched<R: Send + 'static>(body: impl FnOnce() -> R + Send + 'static) -> R {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::Builder::new().name(test_name()).spawn(move || {
        let _running = running;
        body()
    });
    // Longer than any wait within the body, whose message says more.
    let limit = PATIENCE + PATIENCE / 2;
    assert!(ended.recv_timeout(limit) != Err(RecvTimeoutError::Timeout), "the test hangs");
    thread.unwrap().join().unwrap_or_else(|panic| resume_unwind(panic))
}

/// Blocks until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_micros(200));
    }
}

/// Whether Wine stands in for Windows. It sets this variable in every process.
pub fn is_wine() -> bool {
    cfg!(windows) && std::env::var_os("WINECONFIGDIR").is_some()
}

/// Keeps the CPU busy, without a system call that blocks.
pub fn compute_for(duration: Duration) {
    let start = Instant::now();
    while start.elapsed() < duration {
        (0..200).for_each(|step| _ = std::hint::black_box(step));
    }
}

/// The harness names each test's thread after the test.
fn test_name() -> String {
    thread::current().name().expect("this is not a test's thread").to_owned()
}

/// Computes for so much CPU time where that is known, so that a poll is slow on crowded cores too.
pub fn use_cpu(millis: u64) {
    #[cfg(target_os = "linux")]
    {
        let end = procfs::cpu_time() + ms(millis);
        while procfs::cpu_time() < end {
            compute_for(ms(1) / 10);
        }
    }
    #[cfg(not(target_os = "linux"))]
    compute_for(ms(millis));
}
