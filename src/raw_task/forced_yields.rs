//! Counts the polls that their budget has ended, for the unstable API.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Header, budget, current};

thread_local! {
    /// That of the current runtime, so that the tasks of a `LocalSet` count too.
    static COUNT: RefCell<Option<Arc<AtomicU64>>> = const { RefCell::new(None) };
    /// This thread has woken the task that it polls with its budget spent, as every operation does that finds none.
    static HAS_WOKEN_SPENT: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn count_in(count: Option<&Arc<AtomicU64>>) {
    let _ = COUNT.try_with(|current| current.replace(count.cloned()));
}

#[inline(always)]
pub(super) fn note_wake(task: NonNull<Header>) {
    if current::is(task) && !budget::has_remaining() {
        HAS_WOKEN_SPENT.set(true);
    }
}

/// As [`note_pending`], for a task. It saves most polls the look at the budget.
#[inline(always)]
pub(super) fn note_task_pending() {
    if HAS_WOKEN_SPENT.get() {
        HAS_WOKEN_SPENT.set(false);
        note_pending();
    }
}

/// Comes right after a poll that has returned `Pending`.
#[inline(always)]
pub(crate) fn note_pending() {
    #[cold]
    fn count() {
        let _ = COUNT.try_with(|count| count.borrow().as_ref().map(|it| it.fetch_add(1, Relaxed)));
    }

    if !budget::has_remaining() {
        count();
    }
}
