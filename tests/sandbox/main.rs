//! The runtime in a process that restricts it, forks, or has signal handlers of its own.

#![cfg(target_os = "linux")]

#[path = "../preempt/slow.rs"]
#[allow(dead_code)]
mod slow;
#[path = "../support/mod.rs"]
mod support;

mod handler;
mod settings;

// qemu has no seccomp, delivers signals in its own way, and cannot fork beside threads. Only glibc
// starts threads with `clone3`, on which a trial under a program's own filter depends.
#[cfg(all(target_arch = "x86_64", target_env = "gnu"))]
mod calls;
#[cfg(all(target_arch = "x86_64", target_env = "gnu"))]
mod filter;
#[cfg(all(target_arch = "x86_64", target_env = "gnu", not(unstall_sanitize)))]
mod fork;
#[cfg(all(
    target_arch = "x86_64",
    target_env = "gnu",
    feature = "io-uring",
    not(unstall_sanitize)
))]
mod io_uring;
#[cfg(all(target_arch = "x86_64", target_env = "gnu"))]
mod masks;
#[cfg(all(target_arch = "x86_64", target_env = "gnu", not(unstall_sanitize)))]
mod seccomp;
#[cfg(all(target_arch = "x86_64", target_env = "gnu", not(unstall_sanitize)))]
mod trial;

use unstall::runtime::{Handle, PreemptionPart};

/// Why `part` is missing, if it is.
fn reason(handle: &Handle, part: PreemptionPart) -> Option<String> {
    let missing = handle.missing_preemption().into_iter().find(|missing| missing.part() == part)?;
    assert_eq!(missing.to_string(), format!("{part}: {}", missing.reason()));
    Some(missing.reason())
}

/// The flags and time slice of the calling thread.
fn scheduling() -> (u64, u64) {
    // SAFETY: a `sched_attr` is integers, and this one is valid for a write of its size.
    unsafe {
        let mut attr: libc::sched_attr = std::mem::zeroed();
        let size = size_of::<libc::sched_attr>() as libc::c_uint;
        assert_eq!(libc::syscall(libc::SYS_sched_getattr, 0, &mut attr, size, 0), 0);
        (attr.sched_flags, attr.sched_runtime)
    }
}

/// Whether a poll that has lost its worker has been given a hint.
fn long_polls_are_hinted(runtime: &support::AnyRuntime) -> bool {
    let (plain, handle) = (scheduling(), runtime.handle().clone());
    runtime.run(async move {
        let metrics = handle.metrics();
        // The hint comes before the poll counts as long.
        support::wait_until("the poll is handed off", || metrics.num_long_polls() > 0);
        scheduling() != plain
    })
}

/// Before Linux 6.12 there is no slice to choose, and none is reported.
fn kernel_takes_hints() -> bool {
    scheduling().1 != 0
}
