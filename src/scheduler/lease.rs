//! Lets the monitor take a worker from a carrier that is stuck in a poll, at no cost to the polls
//! that are not.
//!
//! For the length of a poll the carrier *lends* its worker to the lease. The poll may borrow it back
//! to wake or spawn a task. Meanwhile the monitor may take it.
//!
//! # The protocol
//!
//! The carrier alone writes `progress`, with plain stores. `claim` is how the two sides agree.
//!
//! | Carrier, before it touches the worker | Monitor, to take the worker |
//! |---|---|
//! | Clears `AT_REST` in `progress` | Sets `claim` to `WANTED` |
//! | Light fence | Heavy fence |
//! | Goes on only if `claim` is `FREE` | Goes on only if `progress` shows the same poll, `AT_REST` |
//! | | Swaps `WANTED` for `TAKEN` |
//!
//! The fences make sure that at least one side sees the other, so they never both go on. A poll that
//! sees `WANTED` does without the worker. A carrier whose poll has ended swaps `WANTED` for `FREE`,
//! and whichever swap comes first decides who has the worker. Nobody waits for anybody.
//!
//! Each carrier has its own lease, so one that has lost its worker cannot disturb the next holder.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;

use crate::primitive::MODEL;
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64};
use crate::sys::fence::Fence;

/// The worker is lent, and the poll is not using it.
const AT_REST: u64 = 1;
/// A poll is under way.
const POLLING: u64 = 1 << 1;
/// The rest of the word counts polls.
const ONE_POLL: u64 = 1 << 2;

const FREE: u8 = 0;
const WANTED: u8 = 1;
const TAKEN: u8 = 2;

/// Looks that the monitor takes to catch a poll between two uses of its worker. It tries again on
/// its next tick.
const LOOKS: usize = if MODEL { 1 } else { 1024 };

#[derive(Debug)]
pub(crate) struct Lease<T> {
    progress: AtomicU64,
    claim: AtomicU8,
    /// Valid during a poll, until it is taken.
    lent: AtomicPtr<T>,
    fence: Fence,
    held: AtomicBool,
    /// A thread is in [`Self::take_all`].
    taking: AtomicBool,
    /// The lease is `Sync` only if what it moves between threads is `Send`.
    _moves: PhantomData<std::sync::Mutex<Box<T>>>,
}

/// What a carrier is doing, as far as the monitor can see.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Progress(u64);

impl Progress {
    pub(crate) fn is_polling(self) -> bool {
        self.0 & POLLING != 0
    }

    /// Polls begun.
    pub(crate) fn polls(self) -> u64 {
        self.0 / ONE_POLL
    }
}

/// The carrier's end of a lease. There is one at a time, and it stays on its thread.
#[derive(Debug)]
pub(crate) struct LeaseHolder<'a, T> {
    lease: &'a Lease<T>,
    _one_thread: PhantomData<Cell<*const ()>>,
}

impl<T> Lease<T> {
    pub(crate) fn new(fence: Fence) -> Self {
        Self {
            progress: AtomicU64::new(0),
            claim: AtomicU8::new(FREE),
            lent: AtomicPtr::new(ptr::null_mut()),
            fence,
            taking: AtomicBool::new(false),
            held: AtomicBool::new(false),
            _moves: PhantomData,
        }
    }

    /// # Panics
    /// If the lease has a holder.
    pub(crate) fn hold(&self) -> LeaseHolder<'_, T> {
        assert!(!self.held.swap(true, Acquire), "a lease has one holder");
        self.fence.set_owner();
        LeaseHolder { lease: self, _one_thread: PhantomData }
    }

    /// False while the system gives no way to order a claim against the holder.
    pub(crate) fn can_be_taken(&self) -> bool {
        self.fence.heavy()
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress(self.progress.load(Acquire) & !AT_REST)
    }

    /// Takes the worker of each lease, if the poll that it showed is still under way. All share one
    /// heavy fence. Of two attempts on one lease that overlap, the second fails.
    pub(crate) fn take_all<const N: usize>(
        wanted: [Option<(&Self, Progress)>; N],
    ) -> [Option<Box<T>>; N] {
        let claimed = wanted.map(|it| it.filter(|(lease, _)| lease.begin_taking()));
        let fenced = Fence::heavy_for_all(claimed.map(|it| it.map(|(lease, _)| &lease.fence)));
        std::array::from_fn(|at| {
            let (lease, seen) = claimed[at]?;
            let taken = lease.end_taking(seen, fenced[at]);
            lease.taking.store(false, Release);
            taken
        })
    }

    /// Returns whether it has made a claim.
    fn begin_taking(&self) -> bool {
        // Otherwise one taker could complete another's claim, made for a later poll.
        if self.taking.swap(true, Acquire) {
            return false;
        }
        let is_claimed = self.claim.compare_exchange(FREE, WANTED, AcqRel, Relaxed).is_ok();
        if !is_claimed {
            self.taking.store(false, Release);
        }
        is_claimed
    }

    /// `is_fenced` says that a heavy fence has followed the claim.
    fn end_taking(&self, seen: Progress, is_fenced: bool) -> Option<Box<T>> {
        let at_rest = is_fenced
            && (0..LOOKS)
                .map(|_| self.progress.load(Acquire))
                .take_while(|progress| progress & !AT_REST == seen.0)
                .any(|progress| progress & AT_REST != 0);
        // Read before the swap: after it, the carrier may move on and lend another worker.
        let lent = self.lent.load(Relaxed);
        let verdict = if at_rest { TAKEN } else { FREE };
        self.claim.compare_exchange(WANTED, verdict, AcqRel, Relaxed).ok()?;
        // SAFETY: the poll was not using the worker, its later uses saw our claim, and its end has
        // not cancelled that claim. So the box that it lent is ours.
        at_rest.then(|| unsafe { Box::from_raw(lent) })
    }
}

impl<T> LeaseHolder<'_, T> {
    /// Runs `poll`, during which the worker may be taken. Returns the worker if it was not.
    ///
    /// `poll` must not unwind, or the worker is lost.
    #[inline(always)]
    pub(crate) fn lend<R>(&self, worker: Box<T>, poll: impl FnOnce() -> R) -> (R, Option<Box<T>>) {
        let lease = self.lease;
        let before = lease.progress.load(Relaxed);
        assert!(before & POLLING == 0, "a carrier makes one poll at a time");
        let (worker, after) = (Box::into_raw(worker), before + ONE_POLL);
        lease.lent.store(worker, Relaxed);
        lease.progress.store(after | POLLING | AT_REST, Release);
        let result = poll();
        lease.progress.store(after, Release);
        lease.fence.light();
        let kept = lease.claim.load(Acquire) == FREE || lease.claim.swap(FREE, AcqRel) != TAKEN;
        // SAFETY: nobody has taken the worker, and a claim from now on finds the poll over.
        (result, kept.then(|| unsafe { Box::from_raw(worker) }))
    }

    /// Runs `access` on the lent worker. Gives `input` back if there is none, or it is in use.
    ///
    /// `access` must not unwind, or the worker stays in use until the poll ends.
    #[inline]
    pub(crate) fn with<I, R>(&self, input: I, access: impl FnOnce(&mut T, I) -> R) -> Result<R, I> {
        let lease = self.lease;
        let progress = lease.progress.load(Relaxed);
        if progress & AT_REST == 0 {
            return Err(input);
        }
        lease.progress.store(progress & !AT_REST, Release);
        lease.fence.light();
        let result = match lease.claim.load(Acquire) {
            // SAFETY: the worker is lent and not taken, and neither the monitor nor a nested call
            // goes on while `AT_REST` is clear.
            FREE => Ok(access(unsafe { &mut *lease.lent.load(Relaxed) }, input)),
            _ => Err(input),
        };
        lease.progress.store(progress, Release);
        result
    }

    /// Whether the poll that is under way has lost its worker.
    pub(crate) fn is_lost(&self) -> bool {
        self.lease.claim.load(Acquire) == TAKEN
    }

    /// Takes the worker from within its own poll.
    pub(crate) fn surrender(&self) -> Option<Box<T>> {
        let lease = self.lease;
        let ours =
            lease.progress.load(Relaxed) & AT_REST != 0 && lease.claim.swap(TAKEN, AcqRel) != TAKEN;
        // SAFETY: the worker is lent and not in use, and our swap makes the monitor's fail.
        ours.then(|| unsafe { Box::from_raw(lease.lent.load(Relaxed)) })
    }
}

impl<T> Drop for LeaseHolder<'_, T> {
    fn drop(&mut self) {
        self.lease.held.store(false, Release);
    }
}
