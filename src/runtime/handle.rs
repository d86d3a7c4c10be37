//! The handle through which everything reaches a runtime.

use std::future::poll_fn;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fmt, io};

use super::blocking::Pool;
use super::bridge::Bridge;
use super::root::RootWatch;
use super::{EnterGuard, ShutdownHandle, TryCurrentError, block_on, context};
use crate::driver::DriverHandle;
use crate::driver::batch::LateSender;
use crate::driver::io::Reactor;
use crate::driver::time::{Clock, Timers};
use crate::local::Remote;
use crate::observe::{Inspector, Load, Refusals, StallCounts};
use crate::preempt::{self, ThreadPool};
use crate::probe::Instruments;
use crate::raw_task::{BlockingTask, ClassId, JoinHandle, NewTask, Origin, SendTask, is_large};
use crate::scheduler::MAX_WORKERS;
use crate::sys::Obstacle;
use crate::threads::Threads;

/// A cheap, cloneable reference to a runtime. It does not keep the runtime from shutting down.
///
/// # Examples
/// ```
/// use unstall::runtime::Handle;
///
/// # #[unstall::main] async fn main() {
/// let handle = Handle::current();
/// let task = std::thread::spawn(move || handle.spawn(async { 7 })).join().unwrap();
/// assert_eq!(task.await.unwrap(), 7);
/// # }
/// ```
#[derive(Clone)]
pub struct Handle {
    pub(super) shared: Arc<Shared>,
}

impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

pub(super) struct Shared {
    pub(super) flavor: Flavor,
    pub(super) inspector: Arc<Inspector>,
    pub(super) id: Id,
    pub(super) name: Option<String>,
    pub(super) instruments: Option<Arc<Instruments>>,
    /// There are counts if the runtime reports stalls.
    pub(super) stall_counts: Option<Arc<StallCounts>>,
    pub(super) load: Arc<Load>,
    pub(super) refusals: Arc<Refusals>,
    #[cfg(tokio_unstable)]
    pub(super) unstable: super::unstable::State,
    pub(super) clock: Arc<Clock>,
    pub(super) threads: Arc<Threads>,
    pub(super) blocking: Arc<Pool>,
    pub(super) shutdown: ShutdownHandle,
    /// The tokio runtime that is entered along with this one.
    pub(super) bridge: Option<Arc<Bridge>>,
    /// There is one if the runtime uses io_uring.
    pub(super) late_sender: Result<Arc<LateSender>, Obstacle>,
    /// Polls of the futures given to a single-threaded runtime's `block_on`.
    #[cfg(feature = "test-util")]
    pub(super) root_polls: AtomicU64,
}

pub(super) enum Flavor {
    MultiThread(Arc<ThreadPool>),
    CurrentThread { remote: Arc<Remote>, driver: DriverHandle },
}

/// Which kind of scheduler a runtime has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RuntimeFlavor {
    /// Tasks run on the thread that calls `block_on`.
    CurrentThread,
    /// Tasks run on a pool of workers.
    MultiThread,
}

/// Identifies a runtime among all that the process has built.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq)]
pub struct Id(u64);

impl Id {
    pub(crate) fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Handle {
    /// Returns the current runtime's handle.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn current() -> Self {
        context::current()
    }

    /// Returns the current runtime's handle, or why there is none.
    pub fn try_current() -> Result<Self, TryCurrentError> {
        context::try_with(Self::clone)
    }

    /// Makes this the current runtime, so that [`spawn`](crate::spawn), timers and sockets work.
    ///
    /// # Panics
    /// If guards are dropped in any order but newest first.
    pub fn enter(&self) -> EnterGuard<'_> {
        EnterGuard::new(self)
    }

    /// Starts a task on this runtime. See [`spawn`](crate::spawn).
    #[inline]
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let (task, join) = SendTask::new(future, Origin::caller());
        self.start(task);
        join
    }

    /// Runs a function on this runtime's blocking pool. See
    /// [`spawn_blocking`](crate::task::spawn_blocking).
    #[track_caller]
    pub fn spawn_blocking<F, R>(&self, func: F) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        self.spawn_blocking_from(func, Origin::caller())
    }

    pub(crate) fn spawn_blocking_from<F, R>(&self, func: F, origin: Origin) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        // Only a carrier can be held to its class's share.
        let is_weighed = origin.class() != ClassId::DEFAULT
            && matches!(&self.shared.flavor, Flavor::MultiThread(pool) if pool.config.preempts());
        let (task, join) = BlockingTask::new(func, origin);
        match is_weighed {
            true => self.start(task.into_task()),
            false => self.shared.blocking.submit(self, task),
        }
        join
    }

    /// Runs a future on this thread until it completes.
    ///
    /// This runs none of the runtime's tasks, timers or sockets. On a single-threaded runtime those
    /// move only while some thread is in the runtime's own `block_on`.
    ///
    /// Within a task of a multi-threaded runtime, it first hands the worker off.
    ///
    /// # Panics
    /// If the future does, or on a thread that is running a single-threaded runtime.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let _entered = self.enter();
        if const { is_large::<F>() } {
            self.run(Box::pin(future).as_mut())
        } else {
            self.run(pin!(future))
        }
    }

    #[track_caller]
    fn run<F: Future>(&self, mut future: Pin<&mut F>) -> F::Output {
        let mut watch = RootWatch::new::<F>(self, Location::caller());
        block_on::on_this_thread(pin!(poll_fn(|cx| watch.poll(cx, |cx| future.as_mut().poll(cx)))))
    }

    /// Returns which kind of scheduler the runtime has.
    pub fn runtime_flavor(&self) -> RuntimeFlavor {
        match self.shared.flavor {
            Flavor::MultiThread(_) => RuntimeFlavor::MultiThread,
            Flavor::CurrentThread { .. } => RuntimeFlavor::CurrentThread,
        }
    }

    /// Returns the runtime's id.
    pub fn id(&self) -> Id {
        self.shared.id
    }

    /// Returns the name that [`Builder::name`](super::Builder::name) gave the runtime.
    pub fn name(&self) -> Option<&str> {
        self.shared.name.as_deref()
    }

    /// Returns the runtime's own [`ShutdownHandle`], through which its tasks can agree to stop. It
    /// is also triggered when the runtime shuts down.
    pub fn shutdown_handle(&self) -> ShutdownHandle {
        self.shared.shutdown.clone()
    }

    /// Hands off the poll that a worker is in, without waiting for the time slice to end. This works
    /// in every [`Preemption`](super::Preemption) mode.
    ///
    /// Returns whether there was such a poll.
    ///
    /// # Panics
    /// If `index` is not below the number of workers, or the runtime is single-threaded.
    #[track_caller]
    pub fn interrupt_worker(&self, index: usize) -> bool {
        let Flavor::MultiThread(pool) = &self.shared.flavor else {
            panic!(
                "a single-threaded runtime cannot be preempted; use `Builder::new_multi_thread`"
            );
        };
        let workers = pool.scheduler().active_workers();
        assert!(index < workers, "there is no worker {index}; the runtime has {workers}, from 0");
        preempt::interrupt_worker(pool, index)
    }

    /// Changes the number of workers of a running runtime.
    ///
    /// A worker that is no longer needed gives its tasks to the others after its current poll. It
    /// keeps a sleeping thread, which still serves the timers and sockets that it has.
    ///
    /// # Errors
    /// If `count` is zero, or above `max_threads` or 1024; if the runtime is single-threaded, or
    /// has shut down; or if Windows refuses a new worker's handles. Nothing has changed then.
    pub fn set_worker_threads(&self, count: usize) -> io::Result<()> {
        let Flavor::MultiThread(pool) = &self.shared.flavor else {
            let message = "a single-threaded runtime has one worker; use `new_multi_thread`";
            return Err(io::Error::new(io::ErrorKind::Unsupported, message));
        };
        check_workers(count, pool.config.max_threads)?;
        pool.set_workers(count)
    }

    /// Whether [`Self::start`] may run user code, and so must be used in place of [`Self::submit`].
    #[inline(always)]
    pub(crate) fn has_spawn_duties(&self) -> bool {
        #[cfg(tokio_unstable)]
        return self.task_watch().is_some();
        #[cfg(not(tokio_unstable))]
        false
    }

    /// Starts a task, or cancels it if the runtime has shut down.
    #[inline]
    pub(crate) fn start(&self, task: SendTask) {
        #[cfg(tokio_unstable)]
        self.note_spawn(task.task());
        self.submit(task).unwrap_or_else(|task| self.refuse(task));
    }

    /// As [`Self::start`], on the executor that [`Self::local_executor`] gave.
    pub(crate) fn start_local(&self, executor: &Arc<Remote>, task: NewTask) {
        #[cfg(tokio_unstable)]
        self.note_spawn(&task);
        executor.spawn_local(task).unwrap_or_else(|task| self.refuse(task));
    }

    #[cold]
    fn refuse(&self, task: NewTask) {
        #[cfg(tokio_unstable)]
        self.note_refusal(&task);
        drop(task);
    }

    /// Starts a task, or gives it back if the runtime has shut down. Runs no user code.
    #[inline]
    pub(crate) fn submit(&self, task: SendTask) -> Result<(), NewTask> {
        match &self.shared.flavor {
            Flavor::MultiThread(pool) => pool.scheduler().spawn(task),
            Flavor::CurrentThread { remote, .. } => remote.spawn(task),
        }
    }

    /// The executor, if this is a `LocalRuntime` of the calling thread.
    #[inline]
    pub(crate) fn local_executor(&self) -> Option<&Arc<Remote>> {
        match &self.shared.flavor {
            Flavor::CurrentThread { remote, .. } if remote.belongs_here() => Some(remote),
            _ => None,
        }
    }

    /// Starts the thread that drives the bridge's sockets and timers, unless it runs.
    #[cfg(feature = "stand-in")]
    pub(crate) fn start_bridge_thread(&self) -> io::Result<()> {
        self.shared.bridge.iter().try_for_each(Bridge::start_thread)
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.shared.clock
    }

    #[inline]
    pub(crate) fn timers(&self) -> &Arc<Timers> {
        match &self.shared.flavor {
            Flavor::MultiThread(pool) => pool.scheduler().timers(),
            Flavor::CurrentThread { driver, .. } => &driver.timers,
        }
    }

    pub(crate) fn reactor(&self) -> &Arc<Reactor> {
        match &self.shared.flavor {
            Flavor::MultiThread(pool) => pool.scheduler().reactor(),
            Flavor::CurrentThread { driver, .. } => &driver.reactor,
        }
    }
}

pub(super) fn check_workers(count: usize, max_threads: usize) -> io::Result<()> {
    let problem = match count {
        0 => "a runtime needs at least one worker".into(),
        _ if count > MAX_WORKERS => {
            format!("{count} workers are too many; the most is {MAX_WORKERS}")
        }
        _ if count > max_threads => {
            format!("{count} workers do not fit in {max_threads} threads; raise `max_threads`")
        }
        _ => return Ok(()),
    };
    Err(io::Error::new(io::ErrorKind::InvalidInput, problem))
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("flavor", &self.runtime_flavor()).finish_non_exhaustive()
    }
}
