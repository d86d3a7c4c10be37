//! The word through which the monitor suspends and resumes one carrier.
//!
//! ```text
//!        enter              request               comply (the carrier, in the signal handler)
//! Out ---------> Running -----------> Requested ----------> Suspended
//!                   ^---------------------+---------------------+
//!                            resume, decline or time out
//! ```
//!
//! When its poll ends the carrier leaves, from any state, to `Out` with a new poll id. Every step of
//! the monitor's is a compare-and-swap that names a poll id, so none applies to a later poll. The
//! signal carries no meaning of its own: one that comes late, or after a resume, finds no request.
//! A carrier leaves before it takes a worker, so no worker is ever suspended.
//!
//! On Windows the monitor may instead hold the carrier from outside, once it has seen it stopped with
//! the request still standing. The word then stays at `Requested` until the monitor resumes it.

use std::time::Duration;

use crate::driver::Counter;
#[cfg(all(test, unstall_loom))]
use crate::preempt::models::futex;
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::primitive::atomic::{AtomicU8, AtomicU32};
#[cfg(not(all(test, unstall_loom)))]
use crate::sys::interrupt as futex;

/// A suspension ends after this long: by itself, unless the monitor holds the carrier.
pub(crate) const LONGEST_SUSPENSION: Duration = Duration::from_secs(1);

/// Requests in a row that a poll may decline because it is inside libc, where it may hold the
/// allocator's lock. One that lives in `memcpy` has to stop in the end.
const MOST_DECLINES: u8 = 4;

const STATE: u32 = 0b11;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Out = 0,
    Running = 1,
    Requested = 2,
    Suspended = 3,
}

/// Names one stay in the long lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LongPollId(u32);

impl LongPollId {
    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    fn with(self, state: State) -> u32 {
        self.0 | state as u32
    }
}

#[derive(Debug, Default)]
pub(crate) struct Suspension {
    word: AtomicU32,
    /// Only the carrier uses it.
    declines: AtomicU8,
    suspensions: Counter,
}

impl Suspension {
    pub(crate) fn suspensions(&self) -> u64 {
        self.suspensions.get()
    }

    /// For the monitor, while it holds the carrier from outside.
    pub(crate) fn count_hold(&self) {
        self.suspensions.add(1);
    }

    pub(crate) fn load(&self) -> (LongPollId, State) {
        let word = self.word.load(Acquire);
        let states = [State::Out, State::Running, State::Requested, State::Suspended];
        (LongPollId(word & !STATE), states[(word & STATE) as usize])
    }

    pub(crate) fn poll_id(&self) -> LongPollId {
        self.load().0
    }

    fn step(&self, poll_id: LongPollId, from: State, to: State) -> bool {
        self.word.compare_exchange(poll_id.with(from), poll_id.with(to), AcqRel, Acquire).is_ok()
    }

    /// Does nothing if the poll has ended since `poll_id` was read.
    pub(crate) fn enter(&self, poll_id: LongPollId) {
        self.step(poll_id, State::Out, State::Running);
    }

    /// For the carrier, when its poll has ended.
    pub(crate) fn leave(&self) {
        self.word.swap(self.poll_id().0.wrapping_add(STATE + 1), AcqRel);
        self.declines.store(0, Relaxed);
    }

    /// Returns whether the caller should now interrupt the carrier.
    pub(crate) fn request(&self, poll_id: LongPollId) -> bool {
        self.step(poll_id, State::Running, State::Requested)
    }

    /// Ends a suspension, or withdraws the request for one.
    pub(crate) fn resume(&self, poll_id: LongPollId) {
        if !self.step(poll_id, State::Requested, State::Running)
            && self.step(poll_id, State::Suspended, State::Running)
        {
            futex::wake(&self.word);
        }
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.load().1 == State::Requested
    }

    /// For the carrier: waits, if it has been asked to. Async-signal-safe.
    pub(crate) fn comply(&self, in_libc: bool) {
        let (poll_id, declines) = (self.poll_id(), self.declines.load(Relaxed));
        if in_libc && declines < MOST_DECLINES {
            self.declines.store(declines + 1, Relaxed);
            self.step(poll_id, State::Requested, State::Running);
        } else if self.step(poll_id, State::Requested, State::Suspended) {
            self.declines.store(0, Relaxed);
            self.suspensions.add(1);
            futex::wait(&self.word, poll_id.with(State::Suspended), LONGEST_SUSPENSION);
            self.step(poll_id, State::Suspended, State::Running);
        }
    }
}
