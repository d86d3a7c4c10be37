//! Calling user code whose panic has nowhere to go. The panic hook has reported it by then.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Waker;

#[inline]
pub(crate) fn contain(code: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(code)) {
        discard(payload);
    }
}

#[inline]
pub(crate) fn wake(waker: Waker) {
    if super::waker::is_of_task(&waker) {
        // By value, this takes one atomic operation.
        return contain(|| waker.wake());
    }
    // In two steps, because a destructor that panics while `wake` unwinds would abort the process.
    contain(|| waker.wake_by_ref());
    contain(|| drop(waker));
}

/// Out of line, so that callers whose waker is nearly always a task's stay small.
#[inline(never)]
pub(crate) fn wake_by_ref(waker: &Waker) {
    contain(|| waker.wake_by_ref());
}

/// A payload's destructor is user code too. Leaking the second payload ends the chain.
#[cold]
fn discard(payload: Box<dyn Any + Send>) {
    std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
}
