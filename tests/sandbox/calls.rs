//! Suspension spares a poll's system calls.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::{ptr, thread};

use unstall::runtime::PreemptionPart::{Standbys, Suspension, ThreadStates};

use crate::filter::{EPERM, Filter};
use crate::reason;
use crate::slow::*;
use crate::support::procfs::epoll_descriptors;
use crate::support::*;

/// Counts the calls of `poll` that a signal ends, in polls that compute between them.
fn interrupted_waits(runtime: &AnyRuntime) -> usize {
    let spinning = Slow::spinning(runtime, 2);
    let work = |_| {
        runtime.spawn(async {
            let is_interrupted = |_: &_| {
                compute_for(ms(5));
                // SAFETY: with no descriptors, the pointer is not used.
                unsafe { libc::poll(ptr::null_mut(), 0, 25) < 0 }
            };
            (0..40).filter(is_interrupted).count()
        })
    };
    let interrupted = runtime.join_all((0..4).map(work)).into_iter().sum();
    await_suspensions(runtime.handle(), 2);
    spinning.finish(runtime);
    interrupted
}

#[test]
fn a_blocked_poll_is_not_interrupted_when_no_descriptor_is_free() {
    in_child(|| {
        let runtime = Kind::FULL.with_workers(1);
        assert_eq!(reason(runtime.handle(), ThreadStates), None);
        let before = epoll_descriptors();
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the limit is valid for the write.
        assert_eq!(unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) }, 0);
        // SAFETY: the limit is valid for the read.
        let set = |limit| assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);
        set(libc::rlimit { rlim_cur: 0, ..limit });
        assert_eq!(interrupted_waits(&runtime), 0);
        assert!(reason(runtime.handle(), ThreadStates).unwrap().contains("Too many open files"));
        assert!(reason(runtime.handle(), Standbys).unwrap().contains("Too many open files"));
        set(limit);
        assert_eq!(reason(runtime.handle(), ThreadStates), None);
        assert_eq!(reason(runtime.handle(), Standbys), None);
        wait_until("the standbys open their set", || {
            Slow::blocked(&runtime, 1).finish(&runtime);
            epoll_descriptors() > before
        });
    });
}

#[test]
fn a_blocked_poll_is_not_interrupted_when_proc_was_never_there() {
    in_child(|| {
        Filter::default().on(&[libc::SYS_openat], EPERM).apply_to_all_threads();
        let runtime = Kind::FULL.with_workers(1);
        assert_eq!(reason(runtime.handle(), Suspension), None);
        assert_eq!(interrupted_waits(&runtime), 0);
        assert!(reason(runtime.handle(), ThreadStates).unwrap().contains("/proc"));
    });
}

#[test]
fn large_blocking_writes_are_not_cut_short() {
    const BYTES: usize = 4 << 20;
    watched(|| {
        let runtime = Kind::FULL.with_workers(1);
        let spinning = Slow::spinning(&runtime, 2);
        let write = |_| {
            let (mut writer, mut reader) = UnixStream::pair().unwrap();
            thread::spawn(move || io::copy(&mut reader, &mut io::sink()));
            runtime.spawn(async move {
                let bytes = vec![7; BYTES];
                let is_short = |_: &_| {
                    compute_for(ms(1));
                    writer.write(&bytes).unwrap() < BYTES
                };
                (0..50).filter(is_short).count()
            })
        };
        let short: usize = runtime.join_all((0..4).map(write)).into_iter().sum();
        await_suspensions(runtime.handle(), 2);
        spinning.finish(&runtime);
        // Until a tick or the monitor has caught a poll in a call, it counts as only computing.
        assert!(short <= 4, "{short} of 200 writes were short");
    });
}
