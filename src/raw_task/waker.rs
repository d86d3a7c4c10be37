//! A waker is the task's address and one reference. Nothing here allocates.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::task::{RawWaker, RawWakerVTable, Waker};

use super::cell::{self, Header};
use super::{Runnable, current, unwind};

static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake_by_ref, release);

/// A waker that holds no reference of its own.
///
/// # Safety
/// The task outlives the result.
#[inline]
pub(super) unsafe fn borrow(task: NonNull<Header>) -> ManuallyDrop<Waker> {
    // SAFETY: the functions below keep the contract of a waker, from any thread.
    ManuallyDrop::new(unsafe { Waker::new(task.as_ptr().cast(), &VTABLE) })
}

/// Whether `waker` is the waker of one of this crate's tasks.
#[inline]
pub(crate) fn is_of_task(waker: &Waker) -> bool {
    std::ptr::eq(waker.vtable(), &VTABLE)
}

/// [`Waker::wake_by_ref`], without a call if it is the waker of the task that is being polled.
/// Never unwinds.
#[inline]
pub(super) fn wake_own(waker: &Waker) {
    // SAFETY: the waker has this vtable.
    if !(is_of_task(waker) && current::note_own_wake(unsafe { task_of(waker.data()) })) {
        return unwind::wake_by_ref(waker);
    }
    // SAFETY: the waker has this vtable, and keeps its task alive.
    unsafe { task_of(waker.data()).as_ref() }.span.note_waker("waker.wake_by_ref");
}

/// # Safety
/// `data` is from a waker of this vtable.
#[inline]
unsafe fn task_of(data: *const ()) -> NonNull<Header> {
    // SAFETY: `borrow` and `clone` put a task's address there.
    unsafe { NonNull::new_unchecked(data.cast_mut().cast()) }
}

unsafe fn clone(data: *const ()) -> RawWaker {
    // SAFETY: the waker keeps the task alive.
    let task = unsafe { task_of(data).as_ref() };
    task.span.note_waker("waker.clone");
    task.state.retain();
    RawWaker::new(data, &VTABLE)
}

unsafe fn wake(data: *const ()) {
    // SAFETY: the waker's reference keeps the task alive until it is given up. After that, the task
    // is touched only with the permit, or by the holder of what was the last reference.
    unsafe {
        let task = task_of(data);
        task.as_ref().span.note_waker("waker.wake");
        #[cfg(tokio_unstable)]
        super::forced_yields::note_wake(task);
        let before = task.as_ref().state.wake_and_release();
        if !before.is_scheduled() {
            Runnable::from_raw(task).schedule();
        } else if before.is_last_reference() {
            (task.as_ref().vtable.free)(task);
        }
    }
}

unsafe fn wake_by_ref(data: *const ()) {
    // SAFETY: the waker keeps the task alive, and setting `SCHEDULED` wins the permit.
    unsafe {
        let task = task_of(data);
        task.as_ref().span.note_waker("waker.wake_by_ref");
        #[cfg(tokio_unstable)]
        super::forced_yields::note_wake(task);
        if !current::note_own_wake(task) && !task.as_ref().state.wake().is_scheduled() {
            Runnable::from_raw(task).schedule();
        }
    }
}

unsafe fn release(data: *const ()) {
    // SAFETY: an owned waker holds a reference.
    unsafe {
        task_of(data).as_ref().span.note_waker("waker.drop");
        cell::release(task_of(data));
    }
}
