//! The permit to poll a task, in its three phases: new, runnable and paused.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::task::{Context, Poll};

use super::cell::{self, Header};
use super::history::{History, PollKind};
use super::memory::Heap;
use super::state::Snapshot;
use super::tally::{self, Counted};
use super::{
    Id, JoinHandle, Origin, Owner, Storage, TaskRef, current, destructor, inquiry, layout_of,
    unwind, waker,
};
use crate::primitive::atomic::AtomicPtr;
use crate::primitive::atomic::Ordering::Relaxed;

/// A task that has no owner yet. Dropping it cancels it.
#[derive(Debug)]
pub(crate) struct NewTask(NonNull<Header>);

/// The one permit to poll a task. Losing it would leak the task, and keep its runtime from ending.
#[derive(Debug)]
#[must_use]
pub(crate) struct Runnable(NonNull<Header>);

/// The permit after a poll that returned `Pending`.
#[derive(Debug)]
#[must_use]
pub(crate) struct Paused {
    task: Runnable,
    woke_itself: bool,
}

// SAFETY: permits travel to their owner from any thread. `NewTask::bind` makes the owner promise
// to run a `!Send` task only on its own thread.
unsafe impl Send for Runnable {}

impl NewTask {
    #[inline]
    pub(crate) fn new<F>(future: F, origin: Origin) -> (Self, JoinHandle<F::Output>)
    where
        F: Future + 'static,
    {
        // SAFETY: the memory is fresh from the heap, for this layout.
        unsafe { Self::new_in::<F, Heap>(Heap::allocate(layout_of::<F>()), future, origin) }
    }

    /// As [`Self::new`], for a task that need not be `Send`.
    #[inline(always)]
    pub(crate) fn local<F>(future: F, origin: Origin) -> (Self, JoinHandle<F::Output>)
    where
        F: Future + 'static,
    {
        Self::of_kind("local", future, origin)
    }

    /// Keeps a [large](cell::is_large) future in a box of its own. `kind` is what tokio-console calls the task.
    #[inline(always)]
    pub(super) fn of_kind<F>(kind: &str, future: F, origin: Origin) -> (Self, JoinHandle<F::Output>)
    where
        F: Future + 'static,
    {
        let (task, join) = if const { cell::is_large::<F>() } {
            Self::new(Box::pin(future), origin)
        } else {
            Self::new(future, origin)
        };
        let stored = if cell::is_large::<F>() { size_of::<Box<F>>() } else { size_of::<F>() };
        task.open_span(kind, [stored, size_of::<F>()]);
        (task, join)
    }

    #[inline(always)]
    pub(crate) fn open_span(&self, kind: &str, sizes: [usize; 2]) {
        let header = self.header();
        header.span.open(kind, header.id, &header.origin, sizes);
    }

    #[inline(always)]
    pub(super) fn header(&self) -> &Header {
        // SAFETY: a new task holds the permit, and with it the runtime's reference.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// `memory` fits [`layout_of::<F>`], is unused, and may be given to `S::free`.
    #[inline]
    pub(crate) unsafe fn new_in<F, S: Storage>(
        memory: NonNull<u8>,
        future: F,
        origin: Origin,
    ) -> (Self, JoinHandle<F::Output>)
    where
        F: Future + 'static,
    {
        // SAFETY: the caller vouches for the memory. A new task has join interest and a reference
        // set aside for its handle.
        unsafe {
            let task = cell::init::<F, S>(memory, future, origin);
            (Self(task), JoinHandle::from_raw(task))
        }
    }

    /// Gives the task to `owner`, which gets the permit again after every wake.
    ///
    /// # Safety
    /// `owner` stays valid until the task is complete. It may be null only if the first poll is
    /// certain to complete the task. Unless the future and its output are `Send`, the permit is
    /// run and cancelled on this thread only.
    #[inline]
    pub(crate) unsafe fn bind(self, owner: *const Owner) -> Runnable {
        let task = Runnable(ManuallyDrop::new(self).0);
        task.header().owner.store(owner.cast_mut(), Relaxed);
        tally::note_ready(|| task.id());
        task
    }
}

#[cfg(tokio_unstable)]
impl NewTask {
    pub(crate) fn id(&self) -> Id {
        self.header().id
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.header().origin
    }

    pub(crate) fn track_latency(&self) {
        self.header().ready_since.start();
    }
}

impl Drop for NewTask {
    fn drop(&mut self) {
        Runnable(self.0).cancel();
    }
}

impl Runnable {
    /// # Safety
    /// The caller holds the task's permit, and gives it to the result.
    #[inline]
    pub(crate) unsafe fn from_raw(task: NonNull<Header>) -> Self {
        Self(task)
    }

    #[inline]
    pub(crate) fn into_raw(self) -> NonNull<Header> {
        self.0
    }

    #[inline]
    pub(crate) fn as_raw(&self) -> NonNull<Header> {
        self.0
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the runtime's reference lasts until the permit's holder completes the task.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn id(&self) -> Id {
        self.header().id
    }

    #[inline]
    pub(crate) fn origin(&self) -> &Origin {
        &self.header().origin
    }

    /// `u32::MAX` until it is set.
    #[inline]
    pub(crate) fn slot(&self) -> u32 {
        self.header().slot.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_slot(&self, slot: u32) {
        self.header().slot.store(slot, Relaxed);
    }

    /// The kind of the next poll.
    #[inline]
    pub(crate) fn poll_kind(&self) -> PollKind {
        PollKind::new(self.header().site.load(Relaxed), &self.header().history)
    }

    #[inline]
    pub(super) fn history(&self) -> &History {
        &self.header().history
    }

    #[cfg(tokio_unstable)]
    pub(crate) fn ready_since(&self) -> &super::ready_since::ReadySince {
        &self.header().ready_since
    }

    #[inline]
    pub(crate) fn link(&self) -> &AtomicPtr<Header> {
        &self.header().next
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.header().is_cancelled()
    }

    /// Makes the next [`Self::run`] drop the future instead of polling it.
    pub(crate) fn mark_cancelled(&self) {
        self.header().state.cancel();
    }

    /// Hands the permit to the task's owner.
    #[inline]
    pub(super) fn schedule(self) {
        self.header().ready_since.renew();
        tally::note_ready(|| self.id());
        let owner = self.header().owner.load(Relaxed);
        // SAFETY: a wake gets the permit only after a pending poll, so the task is bound to an
        // owner, and is not complete, so that owner is valid.
        unsafe { ((*owner).schedule)(NonNull::new_unchecked(owner), self) }
    }

    /// Polls the task, or drops its future if it is cancelled. Never unwinds.
    ///
    /// If the task ends, `unregister` is called before anyone can see that it has. Within
    /// another poll, the caller uses [`current::around_polls`].
    #[inline(always)]
    pub(crate) fn run(self, unregister: impl FnOnce(&Self)) -> Option<Paused> {
        let vtable = self.header().vtable;
        let state = self.header().state.begin_poll();
        current::begin(self.0);
        let span = &self.header().span;
        // SAFETY: we hold the permit, which keeps the task alive for the borrowed waker.
        let polled = span.in_scope(|| unsafe {
            if state.is_unusual(tally::watchers()) {
                return run_unusual(self.0, state);
            }
            let waker = waker::borrow(self.0);
            (vtable.poll)(self.0, &mut Context::from_waker(&waker))
        });
        if polled.is_pending() {
            #[cfg(tokio_unstable)]
            super::forced_yields::note_task_pending();
            return Some(Paused { task: self, woke_itself: current::end() });
        }
        span.close();
        unregister(&self);
        self.complete();
        None
    }

    /// Ends a task that is in no registry.
    pub(crate) fn cancel(self) {
        self.mark_cancelled();
        let paused = current::around_polls(|| self.run(|_| ()));
        debug_assert!(paused.is_none());
    }

    #[inline(always)]
    fn complete(self) {
        let before = self.header().state.complete();
        if before.is_unwatched() {
            current::end();
        } else {
            self.tidy_up(before);
        }
    }

    /// Wakes whoever awaits the task, or drops the output that nobody will take.
    fn tidy_up(self, before: Snapshot) {
        // SAFETY: `complete` left us the runtime's reference.
        let task = unsafe { TaskRef::from_raw(self.0) };
        if before.has_join_waker() {
            // SAFETY: the flag was set at completion, so the waker is there, and is ours. It is
            // only read, because the handle may still be comparing it with another.
            let waker = task.header().join_waker.with(|at| unsafe { (*at).assume_init_read() });
            unwind::wake(waker);
        } else {
            // SAFETY: there was no join interest at completion, so the output is ours.
            unwind::contain(|| unsafe { (task.header().vtable.drop_output)(self.0) });
        }
        // That points at the task, so it ends before our reference does.
        current::end();
    }
}

/// Drops the future of a task that is cancelled, or makes a poll that somebody is looking at.
///
/// # Safety
/// The caller holds the permit.
#[cold]
#[inline(never)]
unsafe fn run_unusual(task: NonNull<Header>, state: Snapshot) -> Poll<()> {
    // SAFETY: the permit keeps the task alive, also for the borrowed waker.
    let (header, waker) = unsafe { (task.as_ref(), waker::borrow(task)) };
    if state.is_cancelled() {
        // SAFETY: the caller holds the permit.
        destructor::run(|| unsafe { (header.vtable.cancel)(task) });
        return Poll::Ready(());
    }
    let _counted = Counted::begin((header.origin.location(), header.class()), Some(header.id));
    // SAFETY: as above.
    let poll = |cx: &mut Context<'_>| unsafe { (header.vtable.poll)(task, cx) };
    if !state.is_asked() {
        return poll(&mut Context::from_waker(&waker));
    }
    header.state.take_question();
    let was_woken = || state.is_notified() || header.state.load().is_notified();
    inquiry::answer(header.id, was_woken, &waker, poll)
}

impl Paused {
    #[inline]
    pub(crate) fn task(&self) -> &Runnable {
        &self.task
    }

    /// Adds the poll to the task's history.
    #[inline]
    pub(crate) fn remember(&self) {
        self.task.header().history.advance();
    }

    /// Puts the permit back for the next wake, or returns it if that wake has come already.
    #[inline]
    pub(crate) fn rest(self) -> Option<Runnable> {
        let again = (self.woke_itself || !self.task.header().state.rest()).then_some(self.task);
        again.inspect(|task| task.header().ready_since.renew())
    }
}
