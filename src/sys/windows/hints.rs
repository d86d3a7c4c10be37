//! Thread priorities. Neither a new thread nor a child process inherits one.
//!
//! Windows always runs the higher priority first, across processes. So workers are never raised,
//! which would let a busy runtime starve other programs: long polls are lowered instead.

use std::os::windows::io::{AsRawHandle, OwnedHandle};

use windows_sys::Win32::System::Threading::{
    GetCurrentThread, GetThreadPriority, SetThreadPriority, THREAD_PRIORITY_BELOW_NORMAL,
    THREAD_PRIORITY_HIGHEST, THREAD_PRIORITY_NORMAL, THREAD_SET_INFORMATION,
};

use super::Thread;
use crate::sys::{Hint, Obstacle};

/// Leaves alone a thread that the user gave any other priority than these two.
pub(crate) fn give(thread: Thread, hint: Hint) {
    let (from, to) = match hint {
        Hint::Patient => (THREAD_PRIORITY_NORMAL, THREAD_PRIORITY_BELOW_NORMAL),
        Hint::Normal | Hint::Urgent | Hint::Prompt => {
            (THREAD_PRIORITY_BELOW_NORMAL, THREAD_PRIORITY_NORMAL)
        }
    };
    let Some(thread) = thread.open(THREAD_SET_INFORMATION) else { return };
    // SAFETY: the handle is open. A refusal only loses the hint.
    unsafe {
        if GetThreadPriority(thread.as_raw_handle()) == from {
            SetThreadPriority(thread.as_raw_handle(), to);
        }
    }
}

pub(crate) fn check(thread: Thread) -> Result<(), Obstacle> {
    let thread = thread.open(THREAD_SET_INFORMATION);
    let thread = thread.ok_or(Obstacle::Other("the threads' priorities may not be changed"))?;
    // SAFETY: the handle is open.
    match unsafe { GetThreadPriority(thread.as_raw_handle()) } {
        THREAD_PRIORITY_NORMAL | THREAD_PRIORITY_BELOW_NORMAL => Ok(()),
        _ => Err(Obstacle::Other("the threads have been given a priority of their own")),
    }
}

/// Threads of one priority always take turns.
pub(crate) fn keeps_its_core(_: Thread) -> bool {
    false
}

/// Runs `wait`, which lasts until `thread` has had a CPU. Were that thread left at a low priority,
/// it could take seconds.
pub(super) fn hurrying<R>(thread: &OwnedHandle, wait: impl FnOnce() -> R) -> R {
    let thread = thread.as_raw_handle();
    // SAFETY: the handle is open. A refusal only makes the wait longer.
    let set = |priority| unsafe { SetThreadPriority(thread, priority) != 0 };
    // SAFETY: as above. An error reads as the highest number.
    let earlier = unsafe { GetThreadPriority(thread) };
    let raised = earlier < THREAD_PRIORITY_HIGHEST && set(THREAD_PRIORITY_HIGHEST);
    let result = wait();
    if raised {
        set(earlier);
    }
    result
}

/// At a worker's priority, this thread would wait for a stuck worker's quantum to run out.
pub(crate) fn make_punctual() {
    // SAFETY: the calls take no pointer.
    unsafe { SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_HIGHEST) };
}
