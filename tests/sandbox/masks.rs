//! Threads that run no hook take none of the program's signals, and pass that on to nobody.

use std::sync::mpsc;
use std::{fs, mem, ptr};

use crate::slow::*;
use crate::support::procfs::{self, ThreadId};
use crate::support::*;

const MASKED: libc::c_int = libc::SIGTERM;
const OTHER: libc::c_int = libc::SIGHUP;

fn mask() {
    // SAFETY: zeroes are a valid set, which is valid for the calls.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigaddset(&mut set, MASKED);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, ptr::null_mut());
    }
}

/// Whether a thread masks [`MASKED`] and [`OTHER`]. One that has ended takes neither.
fn masks_of(thread: ThreadId) -> [bool; 2] {
    let status = fs::read_to_string(format!("/proc/self/task/{thread}/status")).unwrap_or_default();
    let bits = status.lines().find_map(|line| line.strip_prefix("SigBlk:\t"));
    let bits = bits.map_or(u64::MAX, |bits| u64::from_str_radix(bits, 16).unwrap());
    [MASKED, OTHER].map(|signal| bits >> (signal - 1) & 1 == 1)
}

fn own_masks() -> [bool; 2] {
    masks_of(procfs::own_thread())
}

#[test]
fn service_threads_mask_everything() {
    in_child(|| {
        for kind in Kind::ALL {
            let runtime = kind.start_with(|builder| builder.enable_all().on_stall(|_| ()));
            assert_serves(&runtime);
            assert_eq!(own_masks(), [false, false]);
            wait_until("only workers take signals", || {
                let workers = procfs::threads_named("unstall-worker");
                let mut others = procfs::threads_named("unstall");
                others.retain(|thread| !workers.contains(thread));
                others.len() >= 2 && others.into_iter().all(|it| masks_of(it) == [true, true])
            });
        }
    });
}

#[test]
fn user_code_has_the_mask_of_the_hook_on_every_thread() {
    watched(|| {
        let (report, reported) = mpsc::channel();
        let runtime = Kind::FULL.start_with(|builder| {
            builder.worker_threads(1).enable_all().on_thread_start(mask);
            builder.on_stall(move |_| _ = report.send(own_masks()))
        });
        assert_serves(&runtime);
        // The later carriers are started by a thread that masks everything.
        let blocked = Slow::blocked(&runtime, 3);
        assert_eq!(runtime.run(async { own_masks() }), [true, false]);
        assert_eq!(reported.recv_timeout(PATIENCE).unwrap(), [true, false]);
        blocked.finish(&runtime);
        wait_until("the bridge has slept and taken the mask", || {
            runtime.run(async { tokio::spawn(async { own_masks() }).await.unwrap() })
                == [true, false]
        });
    });
}
