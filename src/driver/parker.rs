//! The one way a worker sleeps, and the one way it is woken.
//!
//! The word holds at most one permit. Both sides change it only by read-modify-write, so one of
//! them comes second and sees the other: either the sleeper finds the permit and stays up, or the
//! notifier finds the sleeper's [`WaitPlace`] and wakes it there, which is remembered if the wait has yet to
//! begin.

#[cfg(any(tokio_unstable, all(test, unstall_loom)))]
mod host;

use crate::primitive::atomic::AtomicU8;
use crate::primitive::atomic::Ordering::{AcqRel, Relaxed};
use crate::sys::{Critical, PollerWaker};

const AWAKE: u8 = 0;
const PERMIT: u8 = 1;
const IN_POLLER: u8 = 2;
const AT_FLAG: u8 = 3;

/// Where a worker waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum WaitPlace {
    Poller = IN_POLLER,
    /// For a worker without sockets. The kernel wakes it sooner from here.
    WakeFlag = AT_FLAG,
}

#[derive(Debug)]
pub(crate) struct Parker {
    state: AtomicU8,
    poller: PollerWaker,
    #[cfg(any(tokio_unstable, all(test, unstall_loom)))]
    host: host::Callback,
}

impl Parker {
    pub(super) fn new(poller: PollerWaker) -> Self {
        Self {
            state: AtomicU8::new(AWAKE),
            poller,
            #[cfg(any(tokio_unstable, all(test, unstall_loom)))]
            host: host::Callback::default(),
        }
    }

    /// Consumes the permit if there is one, and returns `None`. Otherwise calls `wait`, which must
    /// return when it is woken at `place`, and says whether a permit came meanwhile.
    ///
    /// Either way, the caller then sees all that the permit's givers did before.
    pub(super) fn park<R>(&self, place: WaitPlace, wait: impl FnOnce() -> R) -> Option<(R, bool)> {
        let goes_to_sleep =
            self.state.compare_exchange(AWAKE, place as u8, AcqRel, Relaxed).is_ok();
        let waited = goes_to_sleep.then(wait);
        let notified = self.state.swap(AWAKE, AcqRel) == PERMIT;
        waited.map(|result| (result, notified))
    }

    /// Ends the current park, or else the next one.
    pub(crate) fn unpark(&self) {
        let _critical = Critical::enter();
        match self.state.swap(PERMIT, AcqRel) {
            IN_POLLER => self.poller.wake(),
            AT_FLAG => self.poller.raise_flag(),
            #[cfg(any(tokio_unstable, all(test, unstall_loom)))]
            host::WITH_HOST => self.wake_host(),
            _ => {}
        }
    }

    /// For a thread that has taken a wake out of the poller. A permit alone would not end the wait.
    pub(super) fn repeat_wake(&self) {
        self.poller.wake();
    }

    pub(crate) fn is_parked(&self) -> bool {
        matches!(self.state.load(Relaxed), IN_POLLER | AT_FLAG)
    }

    pub(crate) fn has_permit(&self) -> bool {
        self.state.load(Relaxed) == PERMIT
    }
}
