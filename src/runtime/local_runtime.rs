//! The runtime that stays on its thread.

use std::io;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::{Pin, pin};
use std::time::Duration;

use super::context::LocalSetScope;
use super::{Builder, EnterGuard, Handle, Runtime, RuntimeMetrics, ShutdownHandle};
use crate::local::{Slab, Wait};
use crate::raw_task::{JoinHandle, NewTask, Origin, is_large};

/// Options for [`Builder::build_local`]. There are none yet: pass `Default::default()`.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct LocalOptions {}

/// A single-threaded runtime whose tasks need not be `Send`.
///
/// Tasks run in the order in which they become ready, while the thread is in
/// [`block_on`](Self::block_on) or [`block_on_busy`](Self::block_on_busy). They are not preempted.
/// It shuts down as [`Runtime`] does.
///
/// # Examples
/// ```
/// let runtime = unstall::runtime::LocalRuntime::new()?;
/// let shared = std::rc::Rc::new(20);
/// let task = runtime.spawn_local(async move { *shared + 1 });
/// assert_eq!(runtime.block_on(task)?, 21);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct LocalRuntime {
    /// Never lent out, for its executor belongs to this thread.
    pub(super) runtime: Runtime,
    pub(super) slab: Option<Slab>,
    pub(super) _not_send: PhantomData<*const ()>,
}

impl UnwindSafe for LocalRuntime {}
impl RefUnwindSafe for LocalRuntime {}

impl LocalRuntime {
    /// Makes a runtime with the default settings.
    ///
    /// # Errors
    /// As [`Builder::build_local`].
    pub fn new() -> io::Result<LocalRuntime> {
        Builder::new_current_thread().enable_all().build_local(LocalOptions::default())
    }

    /// Returns the runtime's handle, through which other threads can start `Send` tasks.
    pub fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    /// Starts a task. See [`spawn_local`](crate::task::spawn_local).
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
        F::Output: 'static,
    {
        let (task, join) = NewTask::local(future, Origin::caller());
        let executor = self.handle().local_executor().expect("this type never leaves its thread");
        self.handle().start_local(executor, task);
        join
    }

    /// Runs a function on the blocking pool. See [`spawn_blocking`](crate::task::spawn_blocking).
    #[track_caller]
    pub fn spawn_blocking<F, R>(&self, func: F) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        self.runtime.spawn_blocking(func)
    }

    /// Runs the tasks until `future` completes, sleeping in the poller when nothing is ready.
    ///
    /// # Panics
    /// If the future does, or if this thread is running a single-threaded runtime already.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let _entered = self.enter();
        if const { is_large::<F>() } {
            self.run(Box::pin(future).as_mut(), Wait::Park)
        } else {
            self.run(pin!(future), Wait::Park)
        }
    }

    /// As [`block_on`](Self::block_on), but spins when nothing is ready. That takes a whole core, and
    /// saves the microseconds that waking a thread costs.
    #[track_caller]
    pub fn block_on_busy<F: Future>(&self, future: F) -> F::Output {
        let _entered = self.enter();
        if const { is_large::<F>() } {
            self.run(Box::pin(future).as_mut(), Wait::Spin)
        } else {
            self.run(pin!(future), Wait::Spin)
        }
    }

    #[track_caller]
    fn run<F: Future>(&self, future: Pin<&mut F>, wait: Wait) -> F::Output {
        // Checked out here too, because a closure does not know its caller's line.
        super::block_on::prepare_to_block("`block_on`");
        let caller = Location::caller();
        // A set further out cannot run its tasks until this call returns.
        let _no_set = LocalSetScope::enter(None);
        Slab::enter(self.slab.as_ref(), || self.runtime.run(future, wait, caller))
    }

    /// Makes this the current runtime. See [`Handle::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.runtime.enter()
    }

    /// See [`Handle::metrics`].
    pub fn metrics(&self) -> RuntimeMetrics {
        self.handle().metrics()
    }

    /// See [`Handle::shutdown_handle`].
    pub fn shutdown_handle(&self) -> ShutdownHandle {
        self.runtime.shutdown_handle()
    }

    /// See [`Runtime::shutdown_timeout`].
    pub fn shutdown_timeout(self, duration: Duration) {
        self.runtime.shutdown_timeout(duration);
    }

    /// See [`Runtime::shutdown_background`].
    pub fn shutdown_background(self) {
        self.runtime.shutdown_background();
    }
}
