//! The hints that carriers get from the runtime stay with them.

use std::process::{Command, Stdio};
use std::{mem, thread};

use crate::slow::*;
use crate::support::*;

/// The policy, nice value and time slice of a thread or process. Zero names the calling thread.
fn scheduling(id: libc::pid_t) -> (u32, i32, u64) {
    // SAFETY: a `sched_attr` is integers, and this one is valid for a write of its size.
    unsafe {
        let mut attr: libc::sched_attr = mem::zeroed();
        let size = size_of::<libc::sched_attr>() as libc::c_uint;
        assert_eq!(libc::syscall(libc::SYS_sched_getattr, id, &mut attr, size, 0), 0);
        (attr.sched_policy, attr.sched_nice, attr.sched_runtime)
    }
}

/// How a new process and a new thread are scheduled, and that thread's timer slack.
fn inherited() -> impl PartialEq + std::fmt::Debug + Send {
    let mut process = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
    let of_process = scheduling(process.id() as libc::pid_t);
    process.wait().unwrap();
    // SAFETY: the call takes no pointer.
    let of_thread =
        thread::spawn(|| (scheduling(0), unsafe { libc::prctl(libc::PR_GET_TIMERSLACK) }));
    (of_process, of_thread.join().unwrap())
}

#[test]
fn new_processes_and_threads_inherit_no_hint() {
    on_preempting(|kind| {
        let (plain, runtime) = (inherited(), kind.with_workers(1));
        let own @ (policy, nice, slice) = scheduling(0);
        // Before Linux 6.12 there is no slice to choose, and none is reported. A policy or a raised
        // priority that the user chose is left alone.
        let gets_none = slice == 0 || nice < 0 || policy != libc::SCHED_OTHER as u32;
        let is_hinted = move || gets_none || scheduling(0) != own;
        let slow = Slow::spinning(&runtime, 2);
        let from_a_worker = runtime.run(async move {
            while !is_hinted() {
                unstall::task::yield_now().await;
            }
            inherited()
        });
        let from_a_long_poll = runtime.run(async move {
            unstall::task::block_in_place(|| compute_for(ms(10)));
            wait_until("the poll is hinted", is_hinted);
            inherited()
        });
        assert_eq!((&from_a_worker, &from_a_long_poll), (&plain, &plain));
        slow.finish(&runtime);
    });
}
