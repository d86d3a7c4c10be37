//! What this thread is polling.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::{Header, Id, budget};
use crate::primitive::per_thread;

/// Set in the current task's address once it has woken itself.
const WOKEN: usize = 1;
/// Set in the address of a task that only lends its id to the code that is running.
const ID_ONLY: usize = 2;
/// Set once the task has ended in a panic.
const PANICKED: usize = 4;
const _: () = assert!(align_of::<Header>() > PANICKED);

per_thread! {
    static CURRENT: Cell<*const Header> = Cell::new(ptr::null());
}

/// Begins a poll, with a fresh budget. It overwrites that of any outer poll: see [`around_polls`].
#[inline(always)]
pub(super) fn begin(task: NonNull<Header>) {
    CURRENT.with(|current| current.set(task.as_ptr()));
    budget::refill();
}

/// Returns whether the task woke itself.
#[inline(always)]
pub(super) fn end() -> bool {
    CURRENT.with(|current| current.replace(ptr::null()).addr() & WOKEN != 0)
}

/// Runs `code`, which runs tasks, and then puts back the task and the budget of any outer poll.
#[inline]
pub(crate) fn around_polls<R>(code: impl FnOnce() -> R) -> R {
    let _restore = Restore::after_setting(ptr::null());
    budget::with_unconstrained(code)
}

/// As [`around_polls`], for the whole of a `block_on`.
pub(crate) fn around_block_on<R>(code: impl FnOnce(&BlockOn) -> R) -> R {
    let outer = Restore::after_setting(ptr::null());
    budget::while_blocking(|| code(&BlockOn { caller: outer.0 }))
}

/// A call of `block_on` that is under way.
pub(crate) struct BlockOn {
    caller: *const Header,
}

impl BlockOn {
    /// Runs one poll of its future. That is no task, but keeps the id of a task that made the call.
    #[inline(always)]
    pub(crate) fn poll<R>(&self, poll: impl FnOnce() -> R) -> R {
        let _restore = Restore::after_setting(self.caller.map_addr(|at| at | ID_ONLY));
        budget::refill();
        poll()
    }
}

/// Runs `code`, which is not a poll, under the id of `task`.
#[inline]
pub(super) fn with_id_of(task: &Header, code: impl FnOnce()) {
    let _restore = Restore::after_setting(ptr::from_ref(task).map_addr(|at| at | ID_ONLY));
    code();
}

/// Puts back the task that was current before.
struct Restore(*const Header);

impl Restore {
    #[inline]
    fn after_setting(task: *const Header) -> Self {
        Self(CURRENT.with(|current| current.replace(task)))
    }
}

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        CURRENT.with(|current| current.set(self.0));
    }
}

/// If this thread is polling `task`, notes its wake without an atomic operation and returns true.
#[inline]
pub(super) fn note_own_wake(task: NonNull<Header>) -> bool {
    let note = |current: &Cell<*const Header>| {
        let own = current.get().addr() & !WOKEN == task.addr().get();
        if own {
            current.set(task.as_ptr().map_addr(|address| address | WOKEN));
        }
        own
    };
    CURRENT.try_with(note).unwrap_or(false)
}

pub(super) fn note_panic() {
    CURRENT.with(|current| current.set(current.get().map_addr(|at| at | PANICKED)));
}

/// Whether the task that is ending on this thread has panicked.
pub(crate) fn has_panicked() -> bool {
    CURRENT.with(Cell::get).addr() & PANICKED != 0
}

fn with_task<R>(read: impl FnOnce(&Header) -> R) -> Option<R> {
    let task = CURRENT.with(Cell::get).map_addr(|at| at & !(WOKEN | ID_ONLY | PANICKED));
    // SAFETY: `Runnable::run` keeps the task alive for as long as other code runs before `end`, and
    // `with_id_of` borrows it. A `block_on` that passes it on lies within one of these.
    unsafe { task.as_ref() }.map(read)
}

pub(super) fn id() -> Option<Id> {
    with_task(|task| task.id)
}

/// Whether this thread is polling a task that will not be polled again.
pub(crate) fn is_cancelled() -> bool {
    CURRENT.with(Cell::get).addr() & ID_ONLY == 0
        && with_task(|task| task.state.load().is_cancelled()).unwrap_or(false)
}
