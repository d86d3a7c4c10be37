//! Setting tokio's budget from outside its runtime, through its public API.
//!
//! tokio keeps a budget per thread, which is unlimited except while tokio polls a task. It has no
//! call that sets it. But the guard from its `poll_proceed` remembers the budget from before, and
//! dropping the guard writes that back. So a guard is taken once per process, from the start of a
//! tokio task, and dropping a copy of it gives any thread a full budget.
//!
//! tokio promises none of this, and a program may be built with any later version. So it is
//! [tried out](tokio_check) once per process, and not used if it fails.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::panic::catch_unwind;
use std::pin::pin;
use std::sync::OnceLock;
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};

use tokio::runtime::Handle;
use tokio::task::coop::{self, RestoreOnPending};

use super::tokio_check;

type GuardBytes = [MaybeUninit<u8>; size_of::<RestoreOnPending>()];

/// Whether a guard is large enough to hold a pointer, and so may own something.
pub(super) const GUARD_MAY_POINT: bool = size_of::<RestoreOnPending>() >= size_of::<usize>();

/// The bytes of a guard that remembers a full budget.
#[derive(Clone, Copy)]
pub(super) struct Full(GuardBytes);

impl Full {
    /// Returns `None` where tokio's budget cannot be used.
    pub(super) fn for_this_thread() -> Option<Self> {
        static FULL: OnceLock<Option<Full>> = OnceLock::new();

        // Loom's threads would share one budget. Copying a guard that can hold a pointer is unsound.
        if crate::primitive::MODEL || GUARD_MAY_POINT {
            return None;
        }
        let ending = Handle::try_current().is_err_and(|why| why.is_thread_local_destroyed());
        if ending || holds_back_wakes() {
            return None;
        }
        *FULL.get_or_init(|| catch_unwind(Self::take_and_check).ok().flatten())
    }

    fn take_and_check() -> Option<Self> {
        let guard = tokio_check::in_tokio_task(tokio_check::proceed)?;
        // SAFETY: the sizes are equal, and any bytes will do.
        let full = Self(unsafe { std::mem::transmute::<RestoreOnPending, GuardBytes>(guard) });
        tokio_check::passes(|| full.refill(), |code| with_unlimited(code)).then_some(full)
    }

    /// Gives this thread a full budget. Only [`with_unlimited`] takes the limit away again.
    #[inline(always)]
    pub(super) fn refill(self) {
        // SAFETY: these are the bytes of a guard. It is too small to point to anything, so a copy
        // shares nothing with the original or with its thread.
        drop(unsafe { std::mem::transmute::<GuardBytes, RestoreOnPending>(self.0) });
    }
}

/// Runs `code` with no limit, and then puts back the budget from before.
#[inline]
pub(super) fn with_unlimited(mut code: impl FnMut()) {
    let call = poll_fn(|_| {
        code();
        Poll::Ready(())
    });
    let _ = pin!(coop::unconstrained(call)).poll(&mut Context::from_waker(Waker::noop()));
}

/// Whether one of tokio's schedulers is running on this thread. It keeps the waker of an operation
/// that found no budget until its own task yields, which a task that blocks in `block_on` never does.
fn holds_back_wakes() -> bool {
    static SET_WOKEN: RawWakerVTable =
        RawWakerVTable::new(|data| RawWaker::new(data, &SET_WOKEN), set_woken, set_woken, |_| ());
    thread_local!(static WOKEN: Cell<bool> = const { Cell::new(false) });

    fn set_woken(_: *const ()) {
        WOKEN.set(true);
    }

    WOKEN.set(false);
    // SAFETY: no function of the table reads the pointer, and any thread may call each.
    let waker = unsafe { Waker::new(std::ptr::null(), &SET_WOKEN) };
    // A yield is held back in the same way.
    let _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(&waker));
    !WOKEN.get()
}
