//! The signals that a thread does not take.

use std::{mem, ptr};

#[derive(Clone, Copy)]
pub(crate) struct SignalMask(libc::sigset_t);

impl SignalMask {
    pub(crate) fn all() -> Self {
        // SAFETY: zeroes are a valid set, and it is valid for the call.
        unsafe {
            let mut set = mem::zeroed();
            libc::sigfillset(&mut set);
            Self(set)
        }
    }

    /// Leaves out what a thread's own instructions raise, which is fatal if it is masked.
    pub(crate) fn all_but_faults() -> Self {
        use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};

        let mut mask = Self::all();
        for signal in [SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP] {
            // SAFETY: the set is valid for the call.
            unsafe { libc::sigdelset(&mut mask.0, signal) };
        }
        mask
    }

    pub(crate) fn of_this_thread() -> Self {
        Self::exchange(None)
    }

    /// Makes it this thread's, and that of the threads and processes which it starts.
    pub(crate) fn apply(&self) {
        Self::exchange(Some(self));
    }

    /// `code` must not unwind.
    pub(crate) fn during<R>(&self, code: impl FnOnce() -> R) -> R {
        let earlier = Self::exchange(Some(self));
        let result = code();
        earlier.apply();
        result
    }

    fn exchange(new: Option<&Self>) -> Self {
        let new = new.map_or(ptr::null(), |new| &raw const new.0);
        // SAFETY: zeroes are a valid set. Both are valid for the call, which only reads without a new one.
        unsafe {
            let mut earlier = mem::zeroed();
            libc::pthread_sigmask(libc::SIG_SETMASK, new, &mut earlier);
            Self(earlier)
        }
    }
}
