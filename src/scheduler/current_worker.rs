//! Which worker this thread carries, so that a poll can find it.

use std::cell::Cell;
use std::ptr;

use super::{LeaseHolder, OwnedWorker, Scheduler};
use crate::primitive::per_thread;

struct CurrentWorker {
    /// Null unless the thread is in the worker loop.
    scheduler: Cell<*const Scheduler>,
    holder: Cell<*const LeaseHolder<'static, OwnedWorker>>,
    worker: Cell<usize>,
    /// The thread is in a poll that began without a worker, and counts as one of `worker`'s.
    is_guest: Cell<bool>,
}

per_thread! {
    static CURRENT: CurrentWorker = CurrentWorker {
        scheduler: Cell::new(ptr::null()),
        holder: Cell::new(ptr::null()),
        worker: Cell::new(0),
        is_guest: Cell::new(false),
    };
}

/// Runs `carry` with this thread known as the carrier of `worker`.
pub(super) fn enter<R>(
    scheduler: &Scheduler,
    holder: &LeaseHolder<'_, OwnedWorker>,
    worker: usize,
    carry: impl FnOnce() -> R,
) -> R {
    struct Leave;

    impl Drop for Leave {
        fn drop(&mut self) {
            CURRENT.with(|current_worker| current_worker.scheduler.set(ptr::null()));
        }
    }

    CURRENT.with(|current_worker| {
        current_worker.scheduler.set(scheduler);
        current_worker.holder.set(ptr::from_ref(holder).cast());
        current_worker.worker.set(worker);
    });
    let _leave = Leave;
    carry()
}

/// Runs a poll that has no worker, and never unwinds.
pub(super) fn counting_as<R>(worker: usize, poll: impl FnOnce() -> R) -> R {
    CURRENT.with(|current| (current.worker.set(worker), current.is_guest.set(true)));
    let result = poll();
    CURRENT.with(|current| current.is_guest.set(false));
    result
}

impl Scheduler {
    /// The worker that this thread's poll counts for, of whichever scheduler.
    pub(crate) fn worker_of_this_thread() -> Option<usize> {
        CURRENT.with(|current| {
            let has_one = !current.scheduler.get().is_null() || current.is_guest.get();
            has_one.then(|| current.worker.get())
        })
    }
}

/// The worker of `scheduler` that this thread carries, or carried when its poll began.
#[inline]
pub(super) fn worker_index(scheduler: &Scheduler) -> Option<usize> {
    CURRENT.with(|current_worker| {
        ptr::eq(current_worker.scheduler.get(), scheduler).then(|| current_worker.worker.get())
    })
}

/// Runs `access` on this thread's worker, if that is one of `scheduler`'s and has not been handed
/// off. Otherwise gives `input` back. `access` must run no user code.
#[inline]
pub(super) fn with_owned<I, R>(
    scheduler: &Scheduler,
    input: I,
    access: impl FnOnce(&mut OwnedWorker, I) -> R,
) -> Result<R, I> {
    match CURRENT.with(|current_worker| {
        ptr::eq(current_worker.scheduler.get(), scheduler).then(|| current_worker.holder.get())
    }) {
        // SAFETY: the scheduler is set only within `enter`, which borrows the holder.
        Some(holder) => unsafe { &*holder }.with(input, access),
        None => Err(input),
    }
}
