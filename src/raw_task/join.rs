//! Handles to a task: a plain reference, the right to abort, and the claim on the output.

use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll, Waker, ready};

use super::cell::{self, Header};
use super::inquiry::{self, Leaf};
use super::{Class, Id, JoinError, Origin, Runnable, coop, current, unwind};
use crate::primitive::atomic::Ordering::Relaxed;

/// One counted reference to a task.
pub(crate) struct TaskRef(NonNull<Header>);

// SAFETY: a reference reaches only the atomic state and fields that never change, and freeing a
// task touches neither its future nor its output.
unsafe impl Send for TaskRef {}
// SAFETY: as above.
unsafe impl Sync for TaskRef {}
impl UnwindSafe for TaskRef {}
impl RefUnwindSafe for TaskRef {}

impl TaskRef {
    /// # Safety
    /// The caller holds a reference, and gives it to the result.
    #[inline]
    pub(super) unsafe fn from_raw(task: NonNull<Header>) -> Self {
        Self(task)
    }

    /// Takes a new reference.
    ///
    /// # Safety
    /// The task stays alive during the call.
    pub(crate) unsafe fn retain(task: NonNull<Header>) -> Self {
        // SAFETY: the caller vouches for the task.
        unsafe { task.as_ref() }.state.retain();
        Self(task)
    }

    #[inline]
    pub(super) fn header(&self) -> &Header {
        // SAFETY: our reference keeps the task alive.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn as_ptr(&self) -> *const Header {
        self.0.as_ptr()
    }

    pub(crate) fn id(&self) -> Id {
        self.header().id
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.header().origin
    }

    pub(crate) fn class(&self) -> Class {
        Class(self.header().class())
    }

    pub(crate) fn abort(&self) {
        if !self.header().state.cancel().is_scheduled() {
            // SAFETY: setting `SCHEDULED` won us the permit.
            unsafe { Runnable::from_raw(self.0) }.schedule();
        }
    }

    pub(crate) fn is_scheduled(&self) -> bool {
        self.header().state.load().is_scheduled()
    }

    /// Its place in its owner's registry, if a reference to it may keep another task from being spawned.
    pub(crate) fn slot_if_scarce(&self) -> Option<u32> {
        self.header().vtable.is_scarce.then(|| self.header().slot.load(Relaxed))
    }

    /// Wakes the task, for a poll that answers an [`inquiry`].
    pub(crate) fn ask(&self) {
        if !self.header().state.ask().is_scheduled() {
            // SAFETY: setting `SCHEDULED` won us the permit.
            unsafe { Runnable::from_raw(self.0) }.schedule();
        }
    }

    /// Whether the task waits, and no waker of it exists. Other references hide that.
    pub(crate) fn is_forgotten(&self) -> bool {
        self.header().state.load().is_forgotten()
    }

    /// Whether a wake has come that no poll has followed, as one does that comes after the end.
    pub(crate) fn is_notified(&self) -> bool {
        self.header().state.load().is_notified()
    }

    #[inline]
    pub(crate) fn is_complete(&self) -> bool {
        self.header().state.load().is_complete()
    }
}

impl Clone for TaskRef {
    fn clone(&self) -> Self {
        // SAFETY: our reference keeps the task alive.
        unsafe { Self::retain(self.0) }
    }
}

impl Drop for TaskRef {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we hold a reference.
        unsafe { cell::release(self.0) }
    }
}

impl fmt::Debug for TaskRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "task {} {}", self.id(), self.origin())
    }
}

/// The right to abort a task, without the right to its output. Dropping it does nothing to the task.
#[derive(Clone, Debug)]
pub struct AbortHandle(TaskRef);

impl AbortHandle {
    /// Cancels the task, as [`JoinHandle::abort`] does.
    pub fn abort(&self) {
        self.0.abort();
    }

    /// Returns whether the task has ended, and its future is dropped.
    pub fn is_finished(&self) -> bool {
        self.0.is_complete()
    }

    /// Returns the task's id.
    pub fn id(&self) -> Id {
        self.0.id()
    }
}

/// The claim on a task's output. Dropping it lets the task run on.
///
/// It resolves after the task's future has been dropped.
///
/// # Cancel safety
/// Awaiting `&mut JoinHandle` is cancel safe: the output stays in the task until a poll returns it.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let stuck = unstall::spawn(std::future::pending::<()>());
/// stuck.abort();
/// assert!(stuck.await.unwrap_err().is_cancelled());
/// # }
/// ```
pub struct JoinHandle<T> {
    task: TaskRef,
    _output: PhantomData<T>,
}

// SAFETY: a shared handle cannot reach the output.
unsafe impl<T: Send> Sync for JoinHandle<T> {}
impl<T> Unpin for JoinHandle<T> {}
impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> JoinHandle<T> {
    /// # Safety
    /// The task's output is a `T`. The caller gives up the join interest and one reference.
    #[inline]
    pub(super) unsafe fn from_raw(task: NonNull<Header>) -> Self {
        Self { task: TaskRef(task), _output: PhantomData }
    }

    /// Cancels the task, from any thread, and returns at once.
    ///
    /// A poll in progress runs to its end first, and if it finishes the task, the output stands. A
    /// blocking task can be cancelled only before it starts.
    pub fn abort(&self) {
        self.task.abort();
    }

    /// Returns whether the task has ended, and its future is dropped.
    pub fn is_finished(&self) -> bool {
        self.task.is_complete()
    }

    /// Returns a handle that can only abort the task.
    #[must_use = "the handle does nothing unless `abort` is called"]
    pub fn abort_handle(&self) -> AbortHandle {
        AbortHandle(self.task.clone())
    }

    /// Returns the task's id.
    pub fn id(&self) -> Id {
        self.task.id()
    }

    /// Has `waker` woken when the task ends, unless it has ended already. The output stays in place.
    pub(crate) fn poll_finished(&mut self, waker: &Waker) -> Poll<()> {
        // SAFETY: we are the handle, and borrowed mutably.
        unsafe { watch(self.task.header(), waker) }
    }

    /// Returns the output of a task that has ended. It spends no budget.
    #[inline]
    #[track_caller]
    pub(crate) fn take_output(&mut self) -> Result<T, JoinError> {
        let header = self.task.header();
        let mut output = MaybeUninit::<Result<T, JoinError>>::uninit();
        assert!(self.task.is_complete());
        // SAFETY: we are the handle, and borrowed mutably. The task is complete, so the output is
        // ours, and the flag makes sure that it is taken once.
        unsafe {
            let taken = header.output_taken.with_mut(|taken| taken.replace(true));
            assert!(!taken, "a `JoinHandle` was polled after it had returned its output");
            (header.vtable.take_output)(self.task.0, output.as_mut_ptr().cast());
            output.assume_init()
        }
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    #[inline(always)]
    #[track_caller]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if !self.task.is_complete() {
            ready!(self.poll_finished(cx.waker()));
        }
        ready!(coop::poll_proceed(cx)).made_progress();
        Poll::Ready(self.take_output())
    }
}

/// Leaves `waker` for the completer, unless the task is complete.
///
/// # Safety
/// The caller has sole use of the task's `JoinHandle`.
unsafe fn watch(task: &Header, waker: &Waker) -> Poll<()> {
    let state = task.state.load();
    if state.is_complete() {
        return Poll::Ready(());
    }
    // SAFETY: with `JOIN_WAKER` set the waker may be read. The completer may have consumed it by
    // now, but comparing looks only at its two words. With the flag clear the field is ours.
    unsafe {
        if state.has_join_waker() {
            if task.join_waker.with(|old| (*old).assume_init_ref().will_wake(waker)) {
                return Poll::Pending;
            }
            if !task.state.withdraw_join_waker() {
                return Poll::Ready(());
            }
            drop(take_join_waker(task));
        }
        let kept = waker.clone();
        inquiry::name_leaf(waker, || Leaf::Task(task.id));
        task.join_waker.with_mut(|field| field.write(MaybeUninit::new(kept)));
        if task.state.offer_join_waker() {
            return Poll::Pending;
        }
        drop(take_join_waker(task));
    }
    Poll::Ready(())
}

/// # Safety
/// The field holds a waker, which the handle owns because `JOIN_WAKER` is clear.
unsafe fn take_join_waker(task: &Header) -> Waker {
    // SAFETY: the caller vouches for the field.
    task.join_waker.with_mut(|field| unsafe { (*field).assume_init_read() })
}

/// Gives up the claim on the output.
///
/// # Safety
/// The caller is the task's `JoinHandle`, and is being dropped.
#[inline]
unsafe fn detach(task: &TaskRef) {
    let header = task.header();
    // SAFETY: if the interest is withdrawn in time, the waker is ours and the output is not.
    // Otherwise it is the other way round.
    unsafe {
        if header.output_taken.with(|taken| *taken) {
            return;
        }
        match header.state.withdraw_join_interest() {
            Some(before) if before.has_join_waker() => drop(take_join_waker(header)),
            Some(_) => {}
            None => drop_output(task),
        }
    }
}

/// # Safety
/// The task is complete, and the caller gives up its output.
#[inline(never)]
unsafe fn drop_output(task: &TaskRef) {
    // SAFETY: the caller vouches for the output.
    let drop = || unsafe { (task.header().vtable.drop_output)(task.0) };
    current::with_id_of(task, || unwind::contain(drop));
}

impl<T> Drop for JoinHandle<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we are the handle.
        unsafe { detach(&self.task) }
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinHandle").field(&self.task).finish()
    }
}
