//! The runtime that may move between threads.

use std::future::poll_fn;
use std::io;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::thread;
use std::time::Duration;

use tokio::sync::Mutex;

use super::bridge::Bridge;
use super::handle::Flavor;
use super::root::RootWatch;
use super::{Builder, EnterGuard, Handle, RuntimeMetrics, ShutdownHandle, block_on};
use crate::local::{EventLoop, Wait};
use crate::observe::{Listening, Strict};
use crate::raw_task::{JoinHandle, is_large, unwind};
use crate::sys::Affinity;
use crate::threads::Driving;

/// How long a thread waits for the runtime that it drops, if it may itself be the reason why some task
/// or thread will never end: by a panic, or by holding the loader's lock on Windows.
const SHORT_WAIT: Duration = Duration::from_secs(1);

/// A scheduler, with its timers, sockets and blocking pool.
///
/// # Shutdown
/// Dropping it cancels every task. It waits for the polls that are under way, and for the blocking
/// functions and file writes that have been submitted, however long they take. [`shutdown_timeout`](Self::shutdown_timeout) bounds the wait. Within
/// asynchronous code it does not wait, and during a panic it waits for at most a second.
///
/// # Examples
/// ```
/// let runtime = unstall::runtime::Runtime::new()?;
/// assert_eq!(runtime.block_on(async { 1 + 1 }), 2);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct Runtime {
    pub(super) handle: Handle,
    /// Of a single-threaded runtime. Whichever caller of `block_on` gets it runs the tasks.
    pub(super) event_loop: Option<Mutex<EventLoop>>,
    pub(super) core: Option<Affinity>,
    pub(super) timeout: Option<Duration>,
    pub(super) strict: Option<Arc<Strict>>,
    /// Dropped last, so that a shutdown that hangs can be inspected.
    pub(super) listening: Option<Listening>,
}

impl UnwindSafe for Runtime {}
impl RefUnwindSafe for Runtime {}

impl Runtime {
    /// Starts a multi-threaded runtime with the default settings.
    ///
    /// # Errors
    /// As [`Builder::build`].
    pub fn new() -> io::Result<Runtime> {
        Builder::new_multi_thread().enable_all().build()
    }

    /// Returns the runtime's handle.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Starts a task. See [`spawn`](crate::spawn).
    #[inline]
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.handle.spawn(future)
    }

    /// Runs a function on the blocking pool. See [`spawn_blocking`](crate::task::spawn_blocking).
    #[track_caller]
    pub fn spawn_blocking<F, R>(&self, func: F) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        self.handle.spawn_blocking(func)
    }

    /// Runs a future on this thread until it completes. The future is no task, and holds no worker.
    ///
    /// On a current-thread runtime this is also what runs the tasks. If several threads call it, one
    /// of them at a time does. Within a task of a multi-threaded runtime, it first hands the worker off.
    ///
    /// # Panics
    /// If the future does, or on a thread that is running a single-threaded runtime.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let _entered = self.enter();
        if const { is_large::<F>() } {
            self.run(Box::pin(future).as_mut(), Wait::Park, Location::caller())
        } else {
            self.run(pin!(future), Wait::Park, Location::caller())
        }
    }

    #[track_caller]
    pub(super) fn run<F: Future>(
        &self,
        mut future: Pin<&mut F>,
        wait: Wait,
        caller: &'static Location<'static>,
    ) -> F::Output {
        let mut watch = RootWatch::new::<F>(&self.handle, caller);
        let mut future = pin!(poll_fn(|cx| {
            #[cfg(feature = "test-util")]
            if self.event_loop.is_some() {
                self.handle.shared.root_polls.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            }
            let waker = cx.waker();
            let failed = || self.strict.as_ref().is_some_and(|strict| !strict.check(waker));
            let polled = if failed() {
                Poll::Pending
            } else {
                watch.poll(cx, |cx| future.as_mut().poll(cx))
            };
            if polled.is_ready() && failed() { Poll::Pending } else { polled }
        }));
        let Some(event_loop) = &self.event_loop else { return block_on::on_this_thread(future) };
        block_on::prepare_to_block("`block_on`");
        let mut event_loop = match event_loop.try_lock() {
            Ok(event_loop) => event_loop,
            Err(_) => {
                let mut turn = pin!(event_loop.lock());
                let first = block_on::on_this_thread(pin!(poll_fn(|cx| {
                    match turn.as_mut().poll(cx) {
                        Poll::Ready(event_loop) => Poll::Ready(Ok(event_loop)),
                        Poll::Pending => future.as_mut().poll(cx).map(Err),
                    }
                })));
                match first {
                    Ok(event_loop) => event_loop,
                    Err(output) => return output,
                }
            }
        };
        event_loop.remote().probe().attach(Some(caller));
        let _pinned = self.core.as_ref().map(Pinned::to);
        let run = || Driving::EventLoop.during(|| event_loop.block_on(future, wait));
        #[cfg(tokio_unstable)]
        let run = || self.handle.shared.unstable.seeded(run);
        run()
    }

    /// Makes this the current runtime. See [`Handle::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.handle.enter()
    }

    /// See [`Handle::metrics`].
    pub fn metrics(&self) -> RuntimeMetrics {
        self.handle().metrics()
    }

    /// See [`Handle::shutdown_handle`].
    pub fn shutdown_handle(&self) -> ShutdownHandle {
        self.handle.shutdown_handle()
    }

    /// Shuts down, and waits at most `duration` for the polls and blocking functions that are under
    /// way. Those that take longer keep their threads and memory until they return.
    pub fn shutdown_timeout(mut self, duration: Duration) {
        self.timeout = Some(duration);
    }

    /// Shuts down without waiting.
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let shared = &self.handle.shared;
        let entered = self.handle.enter();
        unwind::contain(|| shared.shutdown.trigger());
        shared.threads.begin_closing();
        shared.instruments.iter().for_each(|instruments| instruments.end());
        shared.late_sender.iter().for_each(|sender| sender.stop());
        shared.blocking.close();
        // The bridge outlasts the tasks, whose destructors may use it.
        if let Flavor::MultiThread(pool) = &shared.flavor {
            shared.bridge.iter().for_each(|it| pool.scheduler().close_when_done(it.clone()));
            pool.close();
        } else {
            self.event_loop.iter_mut().for_each(|event_loop| event_loop.get_mut().shut_down());
            shared.bridge.iter().for_each(Bridge::close);
        }
        drop(entered);

        let asynchronous = Driving::get() != Driving::Nothing;
        let timeout = match self.timeout {
            None if asynchronous => Some(Duration::ZERO),
            None if thread::panicking() || !crate::sys::other_threads_can_end() => Some(SHORT_WAIT),
            timeout => timeout,
        };
        shared.threads.join(timeout);
    }
}

/// Keeps this thread on one core.
pub(super) struct Pinned(Affinity);

impl Pinned {
    pub(super) fn to(core: &Affinity) -> Self {
        match Affinity::current().and_then(|earlier| core.apply().map(|()| Self(earlier))) {
            Ok(pinned) => pinned,
            Err(error) => panic!("the core given to `pin_to_core` is no longer available: {error}"),
        }
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        // This fails only if all of the earlier cores have been taken away.
        let _ = self.0.apply();
    }
}
