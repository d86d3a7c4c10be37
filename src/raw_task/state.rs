//! The task's one atomic word: seven flags, and the reference count above them.
//!
//! Every change is a read-modify-write, so each acquiring read sees the effects of all the
//! releasing changes before it, whichever thread made them.

use crate::primitive::atomic::AtomicUsize;
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The permit to poll is out: the task is queued or running. Whoever sets this bit gets the
/// permit. It stays set after completion, so that no wake can get another.
const SCHEDULED: usize = 1;
/// A wake came while the permit was out. Its holder must begin one more poll.
const NOTIFIED: usize = 1 << 1;
/// The future is gone and the output is stored. Never cleared.
const COMPLETE: usize = 1 << 2;
/// The permit's holder must drop the future instead of polling it. Never cleared.
const CANCELLED: usize = 1 << 3;
/// The `JoinHandle` exists. Its value at completion decides who drops the output.
const JOIN_INTEREST: usize = 1 << 4;
/// The header holds a join waker. Its value at completion decides who drops that waker.
const JOIN_WAKER: usize = 1 << 5;
/// The next poll is to say where the task waits. It is set along with a wake.
const ASKED: usize = 1 << 6;
/// One reference. The runtime holds one until completion, and each handle and waker holds one.
const REFERENCE: usize = 1 << 7;

#[derive(Debug)]
pub(super) struct State(AtomicUsize);

#[derive(Clone, Copy, Debug)]
pub(super) struct Snapshot(usize);

impl Snapshot {
    #[inline]
    pub(super) fn is_scheduled(self) -> bool {
        self.0 & SCHEDULED != 0
    }

    #[inline]
    pub(super) fn is_complete(self) -> bool {
        self.0 & COMPLETE != 0
    }

    #[inline]
    pub(super) fn is_cancelled(self) -> bool {
        self.0 & CANCELLED != 0
    }

    /// Whether the poll is anything but ordinary. It always is while there are `watchers`.
    #[inline(always)]
    pub(super) fn is_unusual(self, watchers: usize) -> bool {
        self.0 & (CANCELLED | ASKED) | watchers != 0
    }

    pub(super) fn is_asked(self) -> bool {
        self.0 & ASKED != 0
    }

    pub(super) fn is_notified(self) -> bool {
        self.0 & NOTIFIED != 0
    }

    /// Whether the task is idle, and only the runtime, its `JoinHandle` and the caller refer to it.
    pub(super) fn is_forgotten(self) -> bool {
        !self.is_scheduled() && self.0 / REFERENCE == 2 + usize::from(self.0 & JOIN_INTEREST != 0)
    }

    #[inline]
    pub(super) fn has_join_waker(self) -> bool {
        self.0 & JOIN_WAKER != 0
    }

    #[inline]
    pub(super) fn is_last_reference(self) -> bool {
        self.0 < 2 * REFERENCE
    }

    /// Whether a handle exists that nobody awaits yet. Completion then has nothing left to do.
    #[inline]
    pub(super) fn is_unwatched(self) -> bool {
        self.0 & (JOIN_INTEREST | JOIN_WAKER) == JOIN_INTEREST
    }
}

/// Takes the permit if it is there, and otherwise leaves word for its holder.
///
/// The write happens even if it changes nothing: it releases what the waker did before.
fn woken(state: usize) -> usize {
    state | if state & SCHEDULED == 0 { SCHEDULED } else { NOTIFIED }
}

impl State {
    /// The creator holds the permit, the runtime's reference and the handle's.
    #[inline]
    pub(super) fn new() -> Self {
        Self(AtomicUsize::new(SCHEDULED | JOIN_INTEREST | (2 * REFERENCE)))
    }

    #[inline]
    pub(super) fn load(&self) -> Snapshot {
        Snapshot(self.0.load(Acquire))
    }

    /// Returns the state from before the change.
    #[inline]
    fn update(&self, change: impl Fn(usize) -> usize) -> Snapshot {
        let (Ok(before) | Err(before)) = self.0.fetch_update(AcqRel, Relaxed, |s| Some(change(s)));
        Snapshot(before)
    }

    /// Fails, acquiring the output, once the task is complete.
    #[inline]
    fn update_unless_complete(&self, change: impl Fn(usize) -> usize) -> Option<Snapshot> {
        let change = |state| (state & COMPLETE == 0).then(|| change(state));
        self.0.fetch_update(AcqRel, Acquire, change).ok().map(Snapshot)
    }

    /// The caller has the permit unless the result [is scheduled](Snapshot::is_scheduled).
    #[inline]
    pub(super) fn wake(&self) -> Snapshot {
        self.update(woken)
    }

    /// [`Self::wake`], giving up a reference in the same step.
    #[inline]
    pub(super) fn wake_and_release(&self) -> Snapshot {
        self.update(|state| woken(state) - REFERENCE)
    }

    /// A wake that also cancels, so that somebody is bound to finish the task.
    pub(super) fn cancel(&self) -> Snapshot {
        self.update(|state| woken(state) | CANCELLED)
    }

    /// A wake whose poll answers an inquiry.
    pub(super) fn ask(&self) -> Snapshot {
        self.update(|state| woken(state) | ASKED)
    }

    /// Comes before the poll that answers.
    pub(super) fn take_question(&self) {
        self.0.fetch_and(!ASKED, AcqRel);
    }

    /// Consumes the wakes that the coming poll answers. One that this misses stays in the word,
    /// and [`Self::rest`] finds it.
    #[inline]
    pub(super) fn begin_poll(&self) -> Snapshot {
        let state = self.0.load(Acquire);
        Snapshot(if state & NOTIFIED == 0 { state } else { self.0.fetch_and(!NOTIFIED, AcqRel) })
    }

    /// Puts the permit back, unless a wake has come. Returns whether it did.
    #[inline]
    pub(super) fn rest(&self) -> bool {
        let change = |state| (state & NOTIFIED == 0).then_some(state & !SCHEDULED);
        self.0.fetch_update(Release, Relaxed, change).is_ok()
    }

    /// Publishes the output. If the result [is unwatched](Snapshot::is_unwatched), this also gave
    /// up the runtime's reference.
    #[inline]
    pub(super) fn complete(&self) -> Snapshot {
        self.update(|s| (s | COMPLETE) - if Snapshot(s).is_unwatched() { REFERENCE } else { 0 })
    }

    /// Publishes the join waker. False if the task is complete.
    #[inline]
    pub(super) fn offer_join_waker(&self) -> bool {
        self.update_unless_complete(|state| state | JOIN_WAKER).is_some()
    }

    /// Takes the join waker back. False if the task is complete.
    pub(super) fn withdraw_join_waker(&self) -> bool {
        self.update_unless_complete(|state| state & !JOIN_WAKER).is_some()
    }

    /// Leaves the output to the runtime, and takes the join waker back. `None` if the task is
    /// complete.
    #[inline]
    pub(super) fn withdraw_join_interest(&self) -> Option<Snapshot> {
        self.update_unless_complete(|state| state & !(JOIN_INTEREST | JOIN_WAKER))
    }

    #[inline]
    pub(super) fn retain(&self) {
        // Only leaked wakers can get here, and wrapping around would free a task in use.
        if self.0.fetch_add(REFERENCE, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
    }

    /// Gives up a reference. Returns whether it was the last.
    #[inline]
    pub(super) fn release(&self) -> bool {
        // Nobody can copy a reference without holding one, so the last holder need not write.
        if self.load().is_last_reference() {
            return true;
        }
        Snapshot(self.0.fetch_sub(REFERENCE, AcqRel)).is_last_reference()
    }
}
