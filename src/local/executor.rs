//! A set of tasks that one thread at a time runs, in the order in which they become ready.

#[cfg(tokio_unstable)]
mod batch;

use std::cell::{Cell, UnsafeCell};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::Waker;

use crossbeam_utils::CachePadded;

use super::inbox::Inbox;
use super::registry::Registry;
use crate::driver::{Counter, Parker, SharedCounter};
use crate::primitive::{Mutex, UNSTABLE, per_thread, thread};
use crate::probe::Probe;
use crate::raw_task::{
    NewTask, Owner, Paused, Runnable, SendTask, TaskList, TaskRef, current, unwind,
};
use crate::sys::Critical;

per_thread! {
    /// The executor that this thread is running, within `Executor::enter`.
    static CURRENT: Cell<*const Executor> = Cell::new(ptr::null());
}

/// Names a thread, more cheaply than `ThreadId`. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ThreadKey(u64);

impl ThreadKey {
    #[inline]
    pub(crate) fn current() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        thread_local!(static OWN: Cell<u64> = const { Cell::new(0) });

        if OWN.get() == 0 {
            OWN.set(NEXT.fetch_add(1, Relaxed));
        }
        Self(OWN.get())
    }
}

/// How an executor that may be asleep is told of a task in its inbox.
#[derive(Debug)]
pub(crate) enum Notifier {
    /// It belongs to an event loop.
    Parker(Arc<Parker>),
    /// It is polled as a future.
    Waker(Mutex<Option<Waker>>),
}

/// The half of an executor that any thread may use.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Remote {
    /// First, so that a task's owner is this struct's address.
    owner: Owner,
    /// The only thread that may run the executor, if it takes tasks that are not `Send`.
    thread: Option<ThreadKey>,
    notifier: Notifier,
    inbox: CachePadded<Inbox>,
    registry: Registry,
    probe: Probe,
    /// The length of the ready list.
    queued: Counter,
    pub(crate) counts: Counts,
    /// For the unstable API: a task's panic ends all tasks, and one has come.
    pub(crate) ends_on_panic: AtomicBool,
    has_failed: AtomicBool,
}

/// Kept for the unstable API only.
#[derive(Debug, Default)]
pub(crate) struct Counts {
    /// Those that have ended.
    pub(crate) polls: Counter,
    /// Tasks that the executor's own thread has spawned, and has made ready in any way.
    pub(crate) spawned: Counter,
    pub(crate) scheduled: Counter,
    /// The same, from outside its loop.
    pub(crate) spawned_remotely: SharedCounter,
    pub(crate) scheduled_remotely: SharedCounter,
}

/// Dropping it ends its tasks, on the thread that drops it.
#[derive(Debug)]
pub(crate) struct Executor {
    remote: Arc<Remote>,
    ready: UnsafeCell<TaskList>,
}

/// # Safety
/// `owner` is the address of a `Remote` in its `Arc`, and `task` is one of its tasks.
unsafe fn schedule(owner: NonNull<Owner>, task: Runnable) {
    let address = owner.cast::<Remote>().as_ptr().cast_const();
    if let Some(task) = push_if_current(address, task) {
        // SAFETY: the executor keeps its reference until all its tasks are complete. That may be as
        // soon as this one is queued, so this thread needs a reference of its own first.
        let remote = unsafe {
            Arc::increment_strong_count(address);
            Arc::from_raw(address)
        };
        remote.push_to_inbox(task);
    }
}

#[inline]
fn with_current<R>(remote: *const Remote, act: impl FnOnce(Option<&Executor>) -> R) -> R {
    // SAFETY: the pointer is set only within `enter`, which borrows the executor on this thread.
    let current = unsafe { CURRENT.with(Cell::get).as_ref() };
    act(current.filter(|current| ptr::eq(&*current.remote, remote)))
}

/// Gives the task back unless this thread is running its executor.
#[inline]
fn push_if_current(remote: *const Remote, task: Runnable) -> Option<Runnable> {
    with_current(remote, |current| {
        let Some(executor) = current else { return Some(task) };
        executor.remote.counts.scheduled.add_if_unstable(1);
        executor.with_ready(&executor.remote, |ready| ready.push_back(task));
        None
    })
}

impl Remote {
    /// Starts a task, or gives it back if the executor has shut down.
    #[inline(always)]
    pub(crate) fn spawn(self: &Arc<Self>, task: SendTask) -> Result<(), NewTask> {
        // SAFETY: the task is `Send`.
        unsafe { self.add(task.into_inner()) }
    }

    /// As [`Self::spawn`], for a task that need not be `Send`.
    ///
    /// # Panics
    /// Unless the executor [belongs](Self::belongs_here) to this thread.
    #[inline(always)]
    pub(crate) fn spawn_local(self: &Arc<Self>, task: NewTask) -> Result<(), NewTask> {
        assert!(self.belongs_here(), "a task that is not `Send` stays on its thread");
        // SAFETY: `Executor::enter` lets no other thread run the tasks.
        unsafe { self.add(task) }
    }

    /// Whether only the calling thread can run the executor.
    #[inline]
    pub(crate) fn belongs_here(&self) -> bool {
        self.thread == Some(ThreadKey::current())
    }

    /// # Safety
    /// The task's future and output are `Send`, or the executor runs only on the calling thread.
    #[inline(always)]
    unsafe fn add(self: &Arc<Self>, task: NewTask) -> Result<(), NewTask> {
        let owner = Arc::as_ptr(self).cast();
        // SAFETY: the executor keeps this struct until the registry is empty, and runs permits only
        // on its own thread. If it is current, that is this thread.
        with_current(&**self, |current| unsafe {
            let Some(executor) = current else { return self.spawn_foreign(task, owner) };
            let task = self.registry.add_own(task, owner)?;
            self.counts.spawned.add_if_unstable(1);
            self.counts.scheduled.add_if_unstable(1);
            executor.with_ready(self, |ready| ready.push_back(task));
            Ok(())
        })
    }

    /// # Safety
    /// As [`NewTask::bind`].
    #[inline(never)]
    unsafe fn spawn_foreign(&self, task: NewTask, owner: *const Owner) -> Result<(), NewTask> {
        // SAFETY: the caller vouches for the owner.
        let task = unsafe { self.registry.add_foreign(task, owner) }?;
        self.counts.spawned_remotely.add_if_unstable();
        self.push_to_inbox(task);
        Ok(())
    }

    fn push_to_inbox(&self, task: Runnable) {
        let critical = Critical::enter();
        self.counts.scheduled_remotely.add_if_unstable();
        self.inbox.push(task);
        match &self.notifier {
            Notifier::Parker(parker) => parker.unpark(),
            Notifier::Waker(waker) => {
                let waker = waker.lock().take();
                drop(critical);
                waker.into_iter().for_each(unwind::wake);
            }
        }
    }

    /// Has `waker` woken by the next task that comes to the inbox.
    pub(crate) fn listen(&self, waker: &Waker) {
        if let Notifier::Waker(slot) = &self.notifier {
            let waker = waker.clone();
            let _earlier = slot.lock().replace(waker);
        }
    }

    /// Whether this thread is running the executor.
    #[inline]
    pub(super) fn is_current(&self) -> bool {
        with_current(self, |current| current.is_some())
    }

    #[inline]
    fn has_failed(&self) -> bool {
        UNSTABLE && self.has_failed.load(Relaxed)
    }

    pub(crate) fn task_count(&self) -> usize {
        self.registry.len()
    }

    pub(crate) fn probe(&self) -> &Probe {
        &self.probe
    }

    #[inline]
    pub(crate) fn queue_depth(&self) -> usize {
        self.queued.get() as usize
    }

    pub(crate) fn inbox_depth(&self) -> usize {
        self.inbox.len()
    }

    pub(crate) fn task_in(&self, slot: u32) -> Option<TaskRef> {
        self.registry.task_in(slot)
    }

    /// The tasks that are not complete.
    pub(crate) fn tasks(&self) -> Vec<TaskRef> {
        self.registry.tasks()
    }
}

impl Executor {
    /// Up to `capacity` tasks can be started without allocating for the registry. With a `thread`, the
    /// executor takes tasks that are not `Send`, and has to stay there.
    pub(crate) fn new(
        notifier: Notifier,
        capacity: usize,
        probe: Probe,
        thread: Option<ThreadKey>,
    ) -> Self {
        let remote = Remote {
            owner: Owner { schedule, heeds_classes: false },
            thread,
            notifier,
            inbox: CachePadded::new(Inbox::new()),
            registry: Registry::new(capacity),
            probe,
            queued: Counter::default(),
            counts: Counts::default(),
            ends_on_panic: AtomicBool::new(false),
            has_failed: AtomicBool::new(false),
        };
        Self { remote: Arc::new(remote), ready: UnsafeCell::new(TaskList::new()) }
    }

    pub(crate) fn remote(&self) -> &Arc<Remote> {
        &self.remote
    }

    /// Runs `code` with this thread's wakes going straight to the ready list, and notifying nobody.
    ///
    /// While an executor is not the current one, even this thread's wakes go to its inbox. They must
    /// stay ahead of later ones, so the inbox is emptied whenever an executor becomes current.
    #[inline]
    pub(crate) fn enter<R>(&self, code: impl FnOnce() -> R) -> R {
        struct Restore(*const Executor);

        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.with(|current| current.set(self.0));
                // SAFETY: the outer call of `enter` still borrows its executor.
                unsafe { self.0.as_ref() }.map(Executor::gather);
            }
        }

        if self.remote.thread.is_some() && !self.remote.belongs_here() {
            // Its public owners are not `Send`. A panic would free it under its tasks.
            std::process::abort();
        }
        let _restore = Restore(CURRENT.with(|current| current.replace(self)));
        self.gather();
        current::around_polls(code)
    }

    /// Empties the inbox, and returns the number of ready tasks.
    #[inline]
    pub(crate) fn gather(&self) -> usize {
        if !self.remote.inbox.is_empty() {
            let mut arrived = self.remote.inbox.take();
            let arrived = std::iter::from_fn(|| arrived.pop_front());
            self.with_ready(&self.remote, |ready| arrived.for_each(|task| ready.push_back(task)));
        }
        self.remote.queue_depth()
    }

    /// `remote` is this executor's: a caller that has it in a register saves loading it again.
    #[inline(always)]
    fn with_ready<R>(&self, remote: &Remote, change: impl FnOnce(&mut TaskList) -> R) -> R {
        self.with_ready_list(|ready| {
            let result = change(ready);
            remote.queued.set(ready.len() as u64);
            result
        })
    }

    #[inline(always)]
    fn with_ready_list<R>(&self, access: impl FnOnce(&mut TaskList) -> R) -> R {
        // SAFETY: the executor is not `Sync`, and each `access` in this file only moves permits.
        access(unsafe { &mut *self.ready.get() })
    }

    /// Polls up to `count` tasks in the order in which they became ready, and calls `after` after
    /// each. That is told whether the task has yielded, with no other task ready. The caller has
    /// [entered](Self::enter) the executor.
    #[inline(always)]
    pub(crate) fn poll(&self, count: usize, mut after: impl FnMut(bool)) {
        let remote = &*self.remote;
        for _ in 0..count {
            let Some(task) = self.with_ready(remote, TaskList::pop_front) else { return };
            let Some(again) = self.run(remote, task) else {
                after(false);
                continue;
            };
            if self.with_ready_list(|ready| ready.len()) == 0 {
                // The tasks that this makes ready go first.
                after(true);
                self.with_ready(remote, |ready| ready.push_back(again));
            } else {
                self.with_ready(remote, |ready| ready.push_back(again));
                after(false);
            }
        }
    }

    /// Polls a task, and returns it if it is ready again. `remote` is as for [`Self::with_ready`].
    #[inline(always)]
    fn run(&self, remote: &Remote, task: Runnable) -> Option<Runnable> {
        let mut fails = false;
        remote.probe.count_poll();
        let paused = remote.probe.run(task, |task| {
            // SAFETY: this thread has the executor.
            unsafe { remote.registry.remove(task.slot()) };
            fails = UNSTABLE && current::has_panicked() && remote.ends_on_panic.load(Relaxed);
        });
        remote.counts.polls.add_if_unstable(1);
        if fails && !remote.has_failed.swap(true, Relaxed) {
            self.cancel_all();
        }
        paused.and_then(Paused::rest).inspect(|_| remote.counts.scheduled.add_if_unstable(1))
    }

    #[cold]
    fn cancel_all(&self) {
        // SAFETY: this thread has the executor.
        unsafe { self.remote.registry.close() }.iter().for_each(TaskRef::abort);
    }

    /// If a task's panic has ended all tasks, drops their futures and panics.
    #[inline]
    pub(crate) fn check_failure(&self) {
        if self.remote.has_failed() {
            self.shut_down();
            panic!(
                "a spawned task panicked, and `UnhandledPanic::ShutdownRuntime` has ended the others"
            );
        }
    }

    /// Drops every task's future, and refuses new tasks.
    pub(crate) fn shut_down(&self) {
        self.enter(|| {
            self.cancel_all();
            while self.remote.task_count() > 0 {
                match self.gather() {
                    // Another thread has won a permit, and is a few instructions from the inbox.
                    0 => thread::yield_now(),
                    ready => self.poll(ready, |_| ()),
                }
            }
        });
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.shut_down();
    }
}
