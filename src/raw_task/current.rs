//! What this thread is polling.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::{ClassId, Header, Id, TaskRef, budget};
use crate::primitive::atomic::Ordering::Relaxed;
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

thread_local! {
    /// The task on whose behalf a blocking function is running.
    static SPAWNER: Cell<*const Header> = const { Cell::new(ptr::null()) };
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
pub(super) fn with_id_of(task: &TaskRef, code: impl FnOnce()) {
    let _restore = Restore::after_setting(task.as_ptr().map_addr(|at| at | ID_ONLY));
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

#[inline]
fn address() -> *const Header {
    CURRENT.with(Cell::get).map_addr(|at| at & !(WOKEN | ID_ONLY | PANICKED))
}

#[inline]
fn with_task<R>(read: impl FnOnce(&Header) -> R) -> Option<R> {
    let task = address();
    // SAFETY: `Runnable::run` keeps the task alive for as long as other code runs before `end`, and
    // `with_id_of` borrows it. A `block_on` that passes it on lies within one of these.
    unsafe { task.as_ref() }.map(read)
}

#[cfg(tokio_unstable)]
#[inline(always)]
pub(super) fn is(task: NonNull<Header>) -> bool {
    ptr::eq(address(), task.as_ptr())
}

pub(super) fn id() -> Option<Id> {
    with_task(|task| task.id)
}

/// As [`with_task`], if the code that is running is that task's poll.
fn with_polled<R>(read: impl FnOnce(&Header) -> R) -> Option<R> {
    with_task(read).filter(|_| is_in_poll())
}

fn is_in_poll() -> bool {
    CURRENT.with(Cell::get).addr() & ID_ONLY == 0
}

/// Whether this thread is polling a task that will not be polled again.
pub(crate) fn is_last_poll() -> bool {
    with_polled(Header::is_cancelled).unwrap_or(false)
}

pub(super) fn own_class() -> ClassId {
    with_task(|task| task.origin.class()).unwrap_or_default()
}

/// Has the next polls of the current task count for `class`, if its scheduler goes by classes.
/// Returns whether new work has moved the task during this poll, which still counts for the class before.
pub(crate) fn move_to(class: ClassId, is_new_work: bool) -> bool {
    let change = |task: &Header| {
        // SAFETY: the task is being polled, so it is not complete, and an owner that it has is valid.
        let owner = unsafe { task.owner.load(Relaxed).as_ref() };
        owner.is_some_and(|owner| owner.heeds_classes) && {
            task.move_to(class, is_new_work);
            task.has_just_moved()
        }
    };
    is_in_poll() && with_task(change).unwrap_or(false)
}

/// Wraps a blocking function, so that it can tell when the task that is calling has been cancelled.
pub(super) fn on_behalf<R>(function: impl FnOnce() -> R) -> impl FnOnce() -> R {
    struct Restore(*const Header);

    impl Drop for Restore {
        fn drop(&mut self) {
            SPAWNER.set(self.0);
        }
    }

    let task = NonNull::new(SPAWNER.get().cast_mut()).or(NonNull::new(address().cast_mut()));
    // SAFETY: each of the two is alive for as long as it is set.
    let spawner = task.map(|task| unsafe { TaskRef::retain(task) });
    let spawner = spawner.filter(|task| !task.header().vtable.is_scarce);
    move || {
        let own = spawner.as_ref().map_or(ptr::null(), TaskRef::as_ptr);
        let _restore = Restore(SPAWNER.replace(own));
        function()
    }
}

/// Returns whether the current task has been aborted or has [timed out](crate::task::spawn_timeout), or
/// its runtime is shutting down. It takes a few nanoseconds, so a long loop can ask often, and leave early.
///
/// In [`spawn_blocking`](crate::task::spawn_blocking) it also tells that of the task which made the call,
/// unless that is in a slab. Outside a task it is false.
///
/// # Examples
/// ```
/// use unstall::task::{is_cancelled, spawn_timeout};
///
/// # #[unstall::main] async fn main() {
/// let search = async { (0_u64..).find(|_| is_cancelled()) };
/// assert!(spawn_timeout(std::time::Duration::from_millis(10), search).await.is_err());
/// # }
/// ```
#[inline]
pub fn is_cancelled() -> bool {
    // SAFETY: the function that `on_behalf` made holds a reference for as long as the pointer is set.
    let spawner = unsafe { SPAWNER.get().as_ref() };
    with_task(Header::is_cancelled).unwrap_or(false) || spawner.is_some_and(Header::is_cancelled)
}
