//! An asymmetric fence: free on the side that runs often, a system call on the side that does not.
//!
//! A [`Fence::light`] and a [`Fence::heavy`] order memory as two `SeqCst` fences would. Where the
//! system has no process-wide barrier, and under loom, that is what they are.
//!
//! # When the barrier stops working
//!
//! A seccomp filter can take the barrier away at any time. The heavy side then moves the fence from
//! `ASYMMETRIC` to `CHANGING`, which makes later light fences real. But the *owner*, the thread on
//! the light side, may just have passed one that was not. So the heavy side orders nothing until the
//! state is `SYMMETRIC`, which either of two things makes it:
//!
//! - The owner finds `CHANGING` and stores `SYMMETRIC`, releasing all that it wrote before.
//! - The owner is seen to pass a barrier in the kernel. It reads the state after its own store, so
//!   that barrier came either before the reading, which then finds `CHANGING`, or after the store,
//!   which is then visible.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{self, compiler_fence};

#[cfg(all(test, unstall_loom))]
use loom::sync::atomic::{AtomicU8, fence};
#[cfg(not(all(test, unstall_loom)))]
use std::sync::atomic::{AtomicU8, fence};

use super::backend::barrier;
use super::{Obstacle, Thread, seccomp};

const MODEL: bool = cfg!(all(test, unstall_loom));

const ASYMMETRIC: u8 = 0;
const CHANGING: u8 = 1;
const SYMMETRIC: u8 = 2;
const UNDECIDED: u8 = 3;

/// The state in which a new fence begins. It only has to be a good guess, so neither a fork nor a
/// thread with other filters makes it wrong.
static FIRST_STATE: atomic::AtomicU8 = atomic::AtomicU8::new(UNDECIDED);

/// Finds out whether the barrier works now, for the fences that are made from here on.
pub(crate) fn check() -> Result<(), Obstacle> {
    let outcome = if MODEL { Err(Obstacle::Other("this is a model")) } else { barrier::run() };
    FIRST_STATE.store(if outcome.is_ok() { ASYMMETRIC } else { SYMMETRIC }, Relaxed);
    outcome
}

/// Its light side is used by one thread at a time.
#[derive(Debug)]
pub(crate) struct Fence {
    state: AtomicU8,
    /// Zero unless the owner has said who it is.
    owner: atomic::AtomicU64,
}

impl Fence {
    pub(crate) fn new() -> Self {
        if FIRST_STATE.load(Relaxed) == UNDECIDED {
            // Under a filter the check takes a child process, and most fences never have a heavy side.
            match (!MODEL).then(seccomp::guess).flatten() {
                Some(works) => {
                    FIRST_STATE.store(if works { ASYMMETRIC } else { SYMMETRIC }, Relaxed)
                }
                None => _ = check(),
            }
        }
        Self { state: AtomicU8::new(FIRST_STATE.load(Relaxed)), owner: 0.into() }
    }

    /// A fence that was made while the barrier still worked.
    #[cfg(all(test, unstall_loom))]
    pub(crate) fn asymmetric() -> Self {
        Self { state: AtomicU8::new(ASYMMETRIC), owner: 0.into() }
    }

    /// Says that only this thread uses the light side, until another calls this. The fence can then
    /// do without the barrier even while its owner is stuck.
    pub(crate) fn set_owner(&self) {
        if !MODEL {
            self.owner.store(Thread::current().0, Relaxed);
            // The heavy side sees this owner, or this owner sees `CHANGING`.
            fence(SeqCst);
        }
    }

    #[inline(always)]
    pub(crate) fn light(&self) {
        compiler_fence(SeqCst);
        let state = self.state.load(Relaxed);
        if state != ASYMMETRIC {
            fence(SeqCst);
            if state == CHANGING {
                self.state.store(SYMMETRIC, Release);
            }
        }
        compiler_fence(SeqCst);
    }

    /// Returns false if the barrier has stopped working, and the owner is not yet known to have
    /// noticed. Nothing is ordered then. The call that finds this out may wait for a few clock ticks.
    #[must_use]
    pub(crate) fn heavy(&self) -> bool {
        Self::heavy_for_all([Some(self)]) == [true]
    }

    /// As [`Self::heavy`] for each, with one system call. Without the barrier, the first owner that is
    /// waited out is the last, so that the caller can act on it.
    #[must_use]
    pub(crate) fn heavy_for_all<const N: usize>(fences: [Option<&Self>; N]) -> [bool; N] {
        fence(SeqCst);
        let (mut barrier, mut may_wait) = (None, true);
        let done = fences.map(|it| {
            it.is_some_and(|it| match it.state.load(Acquire) {
                SYMMETRIC => true,
                ASYMMETRIC if *barrier.get_or_insert_with(|| check().is_ok()) => true,
                _ => it.make_symmetric(&mut may_wait),
            })
        });
        fence(SeqCst);
        done
    }

    #[cold]
    fn make_symmetric(&self, may_wait: &mut bool) -> bool {
        let _ = self.state.compare_exchange(ASYMMETRIC, CHANGING, Relaxed, Relaxed);
        fence(SeqCst);
        let owner = self.owner.load(Relaxed);
        if *may_wait && owner != 0 && barrier::wait_for(Thread(owner)) {
            *may_wait = false;
            fence(SeqCst);
            self.state.store(SYMMETRIC, Release);
        }
        self.state.load(Acquire) == SYMMETRIC
    }
}
