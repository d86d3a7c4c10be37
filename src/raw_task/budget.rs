//! How many more operations the current poll may complete.
//!
//! The budget is tokio's, because its `sync` types, `select!` and I/O helpers consult no other. On a
//! thread where that one [cannot be used](Full::for_this_thread), a counter here stands in, and limits
//! this crate's operations only. At most one of the two has a limit at a time.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::task::{Context, Poll, Waker};

use tokio::task::coop as shared;

use super::tokio_budget::{self, Full};
use super::{unwind, waker};
use crate::primitive::per_thread;

/// The stand-in's value at the start of a poll. It is the same as tokio's.
const OPERATIONS: u8 = 128;
const NO_LIMIT: u8 = u8::MAX;

/// After so many refusals, the caller is taken to be another executor's `block_on` within a poll.
/// That would try again for ever, since the poll cannot end before it does.
const REFUSALS_BEFORE_REFILL: u16 = 1024;

#[derive(Clone, Copy)]
// Four bytes, so that each poll loads it at once.
#[repr(u16)]
enum Source {
    Tokio(Full),
    StandIn,
    /// The next poll finds out.
    Unknown,
}

struct Budget {
    source: Cell<Source>,
    stand_in: Cell<u8>,
    refusals: Cell<u16>,
}

per_thread! {
    static BUDGET: Budget = Budget {
        source: Cell::new(Source::Unknown),
        stand_in: Cell::new(NO_LIMIT),
        refusals: Cell::new(0),
    };
}

/// Tries out tokio's budget now, if nobody has, so that the time counts against no task's poll.
pub(crate) fn prepare_budget() {
    Full::for_this_thread();
}

/// Begins a poll. The caller is within [`with_unconstrained`], which takes the limit away again.
#[inline(always)]
pub(super) fn refill() {
    match BUDGET.with(|budget| budget.source.get()) {
        Source::Tokio(full) => full.refill(),
        _ => refill_slowly(),
    }
}

#[cold]
fn refill_slowly() {
    BUDGET.with(|budget| {
        if let Source::Unknown = budget.source.get() {
            budget.source.set(Full::for_this_thread().map_or(Source::StandIn, Source::Tokio));
        }
        match budget.source.get() {
            Source::Tokio(full) => full.refill(),
            _ => budget.stand_in.set(OPERATIONS),
        }
    });
}

/// Runs `code` with no limit, and then puts back the budget from before.
#[inline]
pub(crate) fn with_unconstrained<R>(code: impl FnOnce() -> R) -> R {
    struct Restore(Source, u8);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            BUDGET.with(|budget| {
                budget.source.set(self.0);
                budget.stand_in.set(self.1);
            });
        }
    }

    let _restore =
        BUDGET.with(|budget| Restore(budget.source.get(), budget.stand_in.replace(NO_LIMIT)));
    let (mut code, mut result) = (Some(code), None);
    // In one expression, because unoptimised code copies a large `code` for each binding.
    tokio_budget::with_unlimited(|| result = Some(code.take().expect("it is polled once")()));
    result.expect("`unconstrained` polls its future")
}

/// Runs a `block_on`. The thread may have entered a tokio runtime since its last poll.
pub(super) fn while_blocking<R>(code: impl FnOnce() -> R) -> R {
    with_unconstrained(|| {
        BUDGET.with(|budget| budget.source.set(Source::Unknown));
        code()
    })
}

#[inline]
pub(super) fn has_remaining() -> bool {
    shared::has_budget_remaining() && BUDGET.with(|budget| budget.stand_in.get()) != 0
}

/// Spends one unit, or wakes the caller and returns `Pending`.
#[inline(always)]
pub(super) fn spend(cx: &mut Context<'_>) -> Poll<Refund> {
    let before = BUDGET.with(|budget| budget.stand_in.get());
    if (before == NO_LIMIT || spend_stand_in(cx.waker()))
        && let Poll::Ready(shared) = shared::poll_proceed(cx)
    {
        return Poll::Ready(Refund {
            shared: ManuallyDrop::new(shared),
            before: Cell::new(before),
        });
    }
    count_refusal(cx.waker());
    Poll::Pending
}

#[cold]
fn spend_stand_in(caller: &Waker) -> bool {
    let left =
        BUDGET.with(|budget| budget.stand_in.replace(budget.stand_in.get().saturating_sub(1)));
    if left == 0 {
        unwind::wake_by_ref(caller);
    }
    left > 0
}

#[cold]
fn count_refusal(caller: &Waker) {
    let count = |budget: &Budget| {
        budget.refusals.set((budget.refusals.get() + 1) % REFUSALS_BEFORE_REFILL);
        // With no source, the limit is that of a tokio task, and not ours to lift.
        budget.refusals.get() == 0 && !matches!(budget.source.get(), Source::Unknown)
    };
    if !waker::is_of_task(caller) && BUDGET.with(count) {
        refill();
    }
}

/// Gives back a unit when it is dropped, unless it has been cancelled.
pub(super) struct Refund {
    /// Dropped only for a refund, because that is a call into another crate, unless it may own something.
    shared: ManuallyDrop<shared::RestoreOnPending>,
    /// The stand-in's value, or zero once cancelled.
    before: Cell<u8>,
}

impl Refund {
    #[inline(always)]
    pub(super) fn cancel(&self) {
        self.before.set(0);
    }
}

impl Drop for Refund {
    #[inline(always)]
    fn drop(&mut self) {
        if const { tokio_budget::GUARD_MAY_POINT } {
            // SAFETY: the field is not used again.
            let shared = unsafe { ManuallyDrop::take(&mut self.shared) };
            return match self.before.get() {
                NO_LIMIT => {}
                0 => shared.made_progress(),
                before => BUDGET.with(|budget| budget.stand_in.set(before)),
            };
        }
        match self.before.get() {
            0 => {}
            // SAFETY: the field is not used again.
            NO_LIMIT => unsafe { ManuallyDrop::drop(&mut self.shared) },
            before => BUDGET.with(|budget| budget.stand_in.set(before)),
        }
    }
}
