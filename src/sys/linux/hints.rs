//! Scheduler hints. From Linux 6.12 a thread may choose the length of its slice, and one with a
//! short slice takes the CPU from one with a long slice as soon as it wakes. Older kernels are not
//! asked.
//!
//! The policy stays `SCHED_OTHER`: `SCHED_FLAG_RESET_ON_FORK` keeps a slice from children, but
//! would not keep `SCHED_BATCH` from them.

use super::seccomp::{self, Calls};
use super::{Thread, checked};
use crate::sys::{Hint, Obstacle};

/// The shortest slice that the kernel grants.
const URGENT_SLICE_NS: u64 = 100_000;
/// Just longer than the kernel's default, so that ordinary threads go first.
const PROMPT_SLICE_NS: u64 = 4_000_000;
/// The longest that the kernel grants. Near the end of its slice a thread goes before one that wakes.
const PATIENT_SLICE_NS: u64 = 100_000_000;

const ATTR_BYTES: libc::c_uint = size_of::<libc::sched_attr>() as libc::c_uint;

fn attributes(thread: Thread) -> Result<libc::sched_attr, Obstacle> {
    seccomp::permit(Calls::Slice)?;
    // SAFETY: a `sched_attr` is integers, and this one is valid for a write of its size.
    unsafe {
        let mut attr: libc::sched_attr = std::mem::zeroed();
        let read = libc::syscall(libc::SYS_sched_getattr, thread.id(), &mut attr, ATTR_BYTES, 0);
        checked("sched_getattr", read).map(|()| attr)
    }
}

/// The attributes of a thread that has a slice to choose.
fn with_a_slice(thread: Thread) -> Result<libc::sched_attr, Obstacle> {
    let attr = attributes(thread)?;
    if attr.sched_policy != libc::SCHED_OTHER as u32 {
        return Err(Obstacle::Other("the threads have a scheduling policy other than SCHED_OTHER"));
    }
    // Since it has had slices to choose, the kernel reports the current one.
    if attr.sched_runtime == 0 {
        return Err(Obstacle::Other("a thread cannot choose its time slice before Linux 6.12"));
    }
    Ok(attr)
}

/// The same, if a slice can be kept from its children at no loss to them.
fn with_a_private_slice(thread: Thread) -> Result<libc::sched_attr, Obstacle> {
    let mut attr = with_a_slice(thread)?;
    if attr.sched_nice < 0 {
        return Err(Obstacle::Other(
            "the threads have a negative nice value, which a hint would take from their children",
        ));
    }
    attr.sched_flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
    Ok(attr)
}

/// A refusal only loses the hint, and [`check`] tells of it.
fn set_slice(thread: Thread, mut attr: libc::sched_attr, nanoseconds: u64) {
    (attr.size, attr.sched_runtime) = (ATTR_BYTES, nanoseconds);
    // SAFETY: `attr` is valid for a read of `attr.size` bytes.
    unsafe { libc::syscall(libc::SYS_sched_setattr, thread.id(), &attr, 0) };
}

/// Leaves alone a thread that the user gave another policy or a negative nice value: resetting on
/// fork would take those from its children too.
pub(crate) fn give(thread: Thread, hint: Hint) {
    let Ok(attr) = with_a_private_slice(thread) else { return };
    let nanoseconds = match hint {
        Hint::Normal => 0,
        Hint::Urgent => URGENT_SLICE_NS,
        Hint::Prompt => PROMPT_SLICE_NS,
        Hint::Patient => PATIENT_SLICE_NS,
    };
    set_slice(thread, attr, nanoseconds);
}

/// Succeeds if this thread could give `thread` every hint.
pub(crate) fn check(thread: Thread) -> Result<(), Obstacle> {
    with_a_private_slice(thread)?;
    // SAFETY: the kernel rejects the null pointer. It gets that far only if the call is allowed.
    let result = unsafe { libc::syscall(libc::SYS_sched_setattr, thread.id(), 0usize, 0) };
    match checked("sched_setattr", result) {
        Ok(()) | Err(Obstacle::Failed(_, libc::EINVAL)) => {}
        refused => return refused,
    }
    seccomp::permit(Calls::TimerSlack)
}

/// Whether `thread` keeps its core from threads like itself for as long as it computes.
pub(crate) fn keeps_its_core(thread: Thread) -> bool {
    const POLICY_FIELD: usize = 38;
    matches!(thread.stat_field(POLICY_FIELD), Some(libc::SCHED_FIFO | libc::SCHED_RR))
}

/// Makes this thread urgent, and stops the kernel from adding 50 µs to its timeouts. Children would
/// inherit that, so it is only for threads that start none.
pub(crate) fn make_punctual() {
    let own = Thread::current();
    if let Ok(attr) = with_a_slice(own) {
        set_slice(own, attr, URGENT_SLICE_NS);
    }
    if seccomp::permit(Calls::TimerSlack).is_ok() {
        // SAFETY: the call takes no pointer.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong, 0usize, 0usize, 0usize) };
    }
}
