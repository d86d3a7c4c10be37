//! The task's memory: a header, then the future or, later, its output.
//!
//! # Who may touch what
//!
//! | Field | Access |
//! |---|---|
//! | `state` | Anyone who holds a reference or the permit |
//! | `vtable`, `id`, `origin` | Never change |
//! | `site` | The task's own poll writes it, and anyone reads it |
//! | `owner` | Written once, before the task is first queued. Read by whoever takes the permit |
//! | `span` | Opened before the task is first queued, and closed by the completer |
//! | `slot` | Written before the task is first queued, and read by anyone |
//! | `history`, `next`, `ready_since` | The permit's holder, or the queue that holds the permit |
//! | `stage` | The permit's holder until `COMPLETE`. Then the `JoinHandle`, or the completer if there was none |
//! | `output_taken` | The `JoinHandle` |
//! | `join_waker` | The `JoinHandle` writes it while `JOIN_WAKER` is clear. While that is set, both sides only read. If it is set at completion, the completer owns the waker |
//!
//! # Why that is sound
//!
//! There is one permit, so there is one poller. The runtime keeps a reference until it completes
//! the task, and only the permit's holder completes it, so a permit needs no reference of its own.
//! The future is dropped before completion and the output by its one claimant, so the last
//! reference only frees memory: it runs no user code, and may go on any thread. A `!Send` future is
//! therefore touched only where its owner runs permits, and wakers are always `Send`.

use std::alloc::Layout;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU16;
use std::task::{Context, Poll, Waker};

use super::history::{self, History};
use super::ready_since::ReadySince;
use super::state::State;
use super::{Id, JoinError, Origin, Runnable, TaskSpan, current, unwind};
use crate::primitive::atomic::{AtomicPtr, AtomicU32};
use crate::primitive::{UNSTABLE, UnsafeCell};

/// Where the poll of every task begins, and so where the backtrace of a stall ends.
pub(crate) const POLL_SOURCE_FILE: &str = file!();

/// The size of the part of a task that is not its future.
pub(crate) const HEADER_BYTES: usize = size_of::<Header>();
const _: () = assert!(crate::primitive::MODEL || UNSTABLE || HEADER_BYTES <= 72);

/// Whether a future should be boxed at once. That keeps copies of it off the stack, and frees its
/// body when it ends, however long a stale waker keeps the task.
pub(crate) const fn is_large<F>() -> bool {
    // Unoptimised code copies a future into every frame that it passes through.
    size_of::<F>() > if cfg!(debug_assertions) { 2048 } else { 16 * 1024 }
}

/// The first field of whatever runs tasks. It must stay in place until all of them are complete.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Owner {
    /// Queues a woken task. It gets the address of this struct, and runs no code of the task's.
    pub(crate) schedule: unsafe fn(NonNull<Owner>, Runnable),
    /// Whether it remembers its tasks' polls, and goes by their classes.
    pub(crate) heeds_classes: bool,
}

/// Where a task's memory goes when the last reference does.
pub(crate) trait Storage {
    /// Whether a task that has ended, and is still referred to, keeps another from being spawned.
    const IS_SCARCE: bool = false;

    /// # Safety
    /// `memory` came from this storage for `layout`, and is not used again. Any thread may call.
    unsafe fn free(memory: NonNull<u8>, layout: Layout);
}

#[repr(C, align(8))]
pub(crate) struct Header {
    pub(super) state: State,
    pub(super) vtable: &'static Vtable,
    pub(super) owner: AtomicPtr<Owner>,
    /// The task's place in its owner's registry.
    pub(super) slot: AtomicU32,
    pub(super) site: AtomicU16,
    pub(super) history: History,
    pub(super) output_taken: UnsafeCell<bool>,
    /// The link of intrusive queues.
    pub(super) next: AtomicPtr<Header>,
    pub(super) id: Id,
    pub(super) origin: Origin,
    pub(super) join_waker: UnsafeCell<MaybeUninit<Waker>>,
    pub(super) ready_since: ReadySince,
    pub(super) span: TaskSpan,
}

impl Header {
    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.state.load().is_cancelled()
    }
}

/// All that depends on the future's type. Each function needs the access to `stage` that the table
/// above grants, and only `drop_output` can unwind.
pub(super) struct Vtable {
    /// Polls the future. When it ends or panics, replaces it with the output.
    pub(super) poll: unsafe fn(NonNull<Header>, &mut Context<'_>) -> Poll<()>,
    /// Replaces the future with a cancellation error.
    pub(super) cancel: unsafe fn(NonNull<Header>),
    /// Moves the output to a `Result<F::Output, JoinError>`.
    pub(super) take_output: unsafe fn(NonNull<Header>, *mut ()),
    pub(super) drop_output: unsafe fn(NonNull<Header>),
    pub(super) free: unsafe fn(NonNull<Header>),
    pub(super) is_scarce: bool,
}

#[repr(C)]
struct Cell<F: Future> {
    header: Header,
    stage: UnsafeCell<Stage<F>>,
}

/// The future before `COMPLETE`, and the output after.
#[repr(C)]
union Stage<F: Future> {
    future: ManuallyDrop<F>,
    output: ManuallyDrop<Result<F::Output, JoinError>>,
}

/// Drops a future while the panic of its poll unwinds, so that its destructors see
/// `thread::panicking`. That is what poisons a mutex whose guard the future holds.
struct DropOnPanic<F>(*mut F);

impl<F> Drop for DropOnPanic<F> {
    fn drop(&mut self) {
        // SAFETY: `Cell::poll` has sole access to the future, and does not touch it after a panic.
        // A second panic is contained, because leaving this destructor would abort the process.
        unwind::contain(|| unsafe { self.0.drop_in_place() });
    }
}

#[cold]
fn panicked(id: Id, panic: Box<dyn std::any::Any + Send>) -> JoinError {
    current::note_panic();
    JoinError::panic(id, panic)
}

/// The memory that a task for `F` needs.
pub(crate) const fn layout_of<F: Future>() -> Layout {
    Layout::new::<Cell<F>>()
}

/// Builds a task in `memory`.
///
/// # Safety
/// `memory` fits [`layout_of::<F>`], is unused, and may be given to `S::free`.
#[inline]
pub(super) unsafe fn init<F: Future, S: Storage>(
    memory: NonNull<u8>,
    future: F,
    origin: Origin,
) -> NonNull<Header> {
    let vtable = &Vtable {
        poll: Cell::<F>::poll,
        cancel: Cell::<F>::cancel,
        take_output: Cell::<F>::take_output,
        drop_output: Cell::<F>::drop_output,
        free: Cell::<F>::free::<S>,
        is_scarce: S::IS_SCARCE,
    };
    let header = Header {
        state: State::new(),
        vtable,
        owner: AtomicPtr::new(ptr::null_mut()),
        slot: AtomicU32::new(u32::MAX),
        site: history::site(&origin, vtable, origin.class()).into(),
        history: History::default(),
        output_taken: UnsafeCell::new(false),
        next: AtomicPtr::new(ptr::null_mut()),
        id: Id::next(),
        origin,
        join_waker: UnsafeCell::new(MaybeUninit::uninit()),
        ready_since: ReadySince::default(),
        span: TaskSpan::default(),
    };
    let cell = memory.cast::<Cell<F>>().as_ptr();
    // SAFETY: the caller vouches for the memory. Outside loom the stage's cell is transparent, and
    // the future is at its start.
    unsafe {
        if const { crate::primitive::MODEL } {
            let stage = UnsafeCell::new(Stage { future: ManuallyDrop::new(future) });
            cell.write(Cell { header, stage });
        } else {
            // Unoptimised code would copy the future for each wrapper, and a slab's is not boxed.
            (&raw mut (*cell).header).write(header);
            (&raw mut (*cell).stage).cast::<F>().write(future);
        }
    }
    memory.cast()
}

impl<F: Future> Cell<F> {
    /// # Safety
    /// `task` is a live `Cell<F>`, and the caller has sole access to its stage.
    #[inline(always)]
    unsafe fn with_stage<R>(task: NonNull<Header>, access: impl FnOnce(*mut Stage<F>) -> R) -> R {
        // SAFETY: the header is the first field of the `repr(C)` cell.
        unsafe { task.cast::<Self>().as_ref() }.stage.with_mut(access)
    }

    unsafe fn poll(task: NonNull<Header>, cx: &mut Context<'_>) -> Poll<()> {
        // SAFETY: the caller holds the permit, so the stage is the future, and is the caller's
        // alone. The future never moves: it is dropped in place.
        unsafe {
            let polled = catch_unwind(AssertUnwindSafe(|| {
                Self::with_stage(task, |stage| {
                    let on_panic = DropOnPanic(stage.cast::<F>());
                    let polled = Pin::new_unchecked(&mut *on_panic.0).poll(cx);
                    std::mem::forget(on_panic);
                    polled
                })
            }));
            match polled {
                Ok(Poll::Pending) => return Poll::Pending,
                Ok(Poll::Ready(output)) => Self::finish(task, Ok(output)),
                Err(panic) => Self::store(task, Err(panicked(task.as_ref().id, panic))),
            }
        }
        Poll::Ready(())
    }

    unsafe fn cancel(task: NonNull<Header>) {
        // SAFETY: the caller holds the permit.
        unsafe { Self::finish(task, Err(JoinError::cancelled(task.as_ref().id))) }
    }

    /// Drops the future and stores `output`, or the panic of the future's destructor.
    #[inline]
    unsafe fn finish(task: NonNull<Header>, mut output: Result<F::Output, JoinError>) {
        // SAFETY: the caller holds the permit, so the stage is the future. It counts as dropped
        // even if its destructor panics.
        unsafe {
            let dropped = catch_unwind(AssertUnwindSafe(|| {
                Self::with_stage(task, |stage| stage.cast::<F>().drop_in_place());
            }));
            if let Err(panic) = dropped {
                let error = Err(panicked(task.as_ref().id, panic));
                let replaced = std::mem::replace(&mut output, error);
                unwind::contain(|| drop(replaced));
            }
            Self::store(task, output);
        }
    }

    #[inline]
    unsafe fn store(task: NonNull<Header>, output: Result<F::Output, JoinError>) {
        // SAFETY: the caller holds the permit, and has dropped the future.
        unsafe {
            Self::with_stage(task, |stage| {
                stage.write(Stage { output: ManuallyDrop::new(output) })
            });
        }
    }

    unsafe fn take_output(task: NonNull<Header>, to: *mut ()) {
        let to = to.cast::<Result<F::Output, JoinError>>();
        // SAFETY: the caller owns the output, gives it up, and passes room for it.
        unsafe {
            Self::with_stage(task, |stage| to.write(ManuallyDrop::take(&mut (*stage).output)))
        }
    }

    unsafe fn drop_output(task: NonNull<Header>) {
        // SAFETY: the caller owns the output, and gives it up.
        unsafe { Self::with_stage(task, |stage| ManuallyDrop::drop(&mut (*stage).output)) }
    }

    unsafe fn free<S: Storage>(task: NonNull<Header>) {
        // SAFETY: the last reference is gone, and `init` was told that the memory is from `S`.
        // Neither the stage nor the join waker drops its content.
        unsafe {
            task.cast::<Self>().drop_in_place();
            S::free(task.cast(), layout_of::<F>());
        }
    }
}

/// Gives up one reference.
///
/// # Safety
/// The caller holds one, and does not use it again.
#[inline]
pub(super) unsafe fn release(task: NonNull<Header>) {
    // SAFETY: the reference keeps the task alive up to here, and only the last holder goes on.
    unsafe {
        if task.as_ref().state.release() {
            (task.as_ref().vtable.free)(task);
        }
    }
}
