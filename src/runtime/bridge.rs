//! The tokio runtime that a runtime owns, for `fs`, `process`, standard I/O and tokio's libraries.
//!
//! tokio's resources find their runtime through a thread-local, which [`EnterGuard`] sets. The
//! bridge's one thread drives their sockets and timers. Its blocking pool has the user's settings,
//! and serves our `spawn_blocking` too, so that one limit and one order hold for both.
//!
//! [`EnterGuard`]: super::EnterGuard

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError, RwLock, mpsc};
use std::{io, thread};

use tokio::runtime::{EnterGuard, Handle, Runtime, RuntimeFlavor};
use tokio::sync::Notify;

use super::Builder;
use crate::primitive::Mutex;
use crate::raw_task::unwind;
use crate::scheduler::Dependency;
use crate::threads::Threads;

pub(crate) const THREAD_NAME: &str = "unstall-bridge";

/// Under `cargo unstall` no library uses tokio's sockets or timers, so few programs need the thread.
const STARTS_ON_DEMAND: bool = cfg!(feature = "stand-in");

pub(super) struct Bridge {
    handle: Handle,
    /// Until the thread that ends it has taken it.
    runtime: Mutex<Option<Runtime>>,
    /// Read while a job is submitted, so that tokio never gets one after its shutdown.
    open: RwLock<bool>,
    closed: Notify,
    threads: Arc<Threads>,
    pool: Arc<PoolThreads>,
}

/// Counts the threads that tokio has started, and those that have stopped.
#[derive(Default)]
struct PoolThreads {
    started: AtomicUsize,
    stopped: AtomicUsize,
}

/// Why the blocking pool did not take a job.
pub(super) struct Refused;

impl Bridge {
    /// Returns `None` if the runtime is to have no tokio context.
    pub(super) fn new(settings: &Builder, threads: &Arc<Threads>) -> io::Result<Option<Arc<Self>>> {
        if !(STARTS_ON_DEMAND || (cfg!(feature = "tokio-compat") && settings.bridge)) {
            return Ok(None);
        }
        // Only tokio's current-thread runtime can tell a paused clock that its pool is busy. The
        // other kind is better elsewhere, for it lets libraries call `block_in_place`.
        let has_worker = !STARTS_ON_DEMAND && !settings.may_pause();
        let pool = Arc::<PoolThreads>::default();
        let runtime = build(configure(settings, has_worker, threads, &pool))?;
        if has_worker {
            // Until the first thread has become tokio's worker, a second could, and leave it the jobs.
            let (started, receiver) = mpsc::channel();
            runtime.spawn(async move { started.send(()) });
            let _ = receiver.recv();
        }
        let bridge = Arc::new(Self {
            handle: runtime.handle().clone(),
            runtime: Mutex::new(Some(runtime)),
            open: RwLock::new(true),
            closed: Notify::new(),
            threads: threads.clone(),
            pool,
        });
        Ok(Some(bridge))
    }

    /// For a runtime that is whole, and so will close its bridge.
    pub(super) fn start(self: &Arc<Self>) -> io::Result<()> {
        let needs_thread = self.handle.runtime_flavor() == RuntimeFlavor::CurrentThread;
        if needs_thread && !STARTS_ON_DEMAND { self.start_thread() } else { Ok(()) }
    }

    pub(super) fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Whether the blocking pool has a thread, and so may have a job.
    #[cfg(feature = "test-util")]
    pub(super) fn has_pool_threads(&self) -> bool {
        self.pool.stopped.load(Relaxed) != self.pool.started.load(Relaxed)
    }

    /// Makes tokio's driver go round once, if some thread drives it. That runs no task.
    #[cfg(all(unix, feature = "tokio-compat"))]
    pub(super) fn turn_driver(&self) {
        use std::task::{Context, Waker};
        use std::time::Duration;

        let is_driven = !STARTS_ON_DEMAND || self.runtime.lock().is_none();
        // Held so that the timer is not polled after tokio's shutdown.
        let open = self.open.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(_context) = (is_driven && *open).then(|| enter(&self.handle)).flatten() {
            // The driver is woken to learn of an earlier timer.
            let timer = std::pin::pin!(tokio::time::sleep(Duration::from_millis(1)));
            let _ = timer.poll(&mut Context::from_waker(Waker::noop()));
        }
    }

    /// Starts the thread that drives tokio's runtime until it is closed, and then ends it. Does
    /// nothing if there is one.
    pub(super) fn start_thread(self: &Arc<Self>) -> io::Result<()> {
        // Held until the thread exists, so that a second caller does not count on one that fails.
        let mut slot = self.runtime.lock();
        let Some(runtime) = slot.take() else { return Ok(()) };
        let runtime = Arc::new(Mutex::new(Some(runtime)));
        let (bridge, theirs) = (self.clone(), runtime.clone());
        let started = self.threads.spawn_service(THREAD_NAME, move || {
            bridge.threads.adopt_current(false);
            bridge.threads.set_running_user_code(!STARTS_ON_DEMAND);
            let runtime = theirs.lock().take();
            // Dropping it waits for the jobs of its pool, and joins the pool's threads.
            runtime.into_iter().for_each(|runtime| runtime.block_on(bridge.closed.notified()));
        });
        started.inspect_err(|_| *slot = runtime.lock().take())
    }

    /// Runs `job` on the blocking pool, even if the bridge closes first. It never runs within this
    /// call. After an error it may still run later, since tokio before 1.55 leaves it in its queue.
    pub(super) fn run_blocking(&self, job: impl FnOnce() + Send + 'static) -> Result<(), Refused> {
        thread_local! {
            /// This thread is giving tokio a job, and tokio has not dropped that.
            static IS_OFFERING: Cell<bool> = const { Cell::new(false) };
        }

        /// At shutdown, a thread of tokio's pool may drop a job instead of calling it. A job that is
        /// dropped by the thread that offers it has been refused.
        struct RunOnDrop<F: FnOnce()>(Option<F>);

        impl<F: FnOnce()> Drop for RunOnDrop<F> {
            fn drop(&mut self) {
                if !IS_OFFERING.replace(false) {
                    self.0.take().into_iter().for_each(|job| job());
                }
            }
        }

        let open = self.open.read().unwrap_or_else(PoisonError::into_inner);
        if !*open {
            return Err(Refused);
        }
        let job = RunOnDrop(Some(job));
        // tokio panics if the OS refuses the pool its first thread.
        let submit = AssertUnwindSafe(|| self.handle.spawn_blocking(move || drop(job)));
        // tokio asks the user for a thread's name meanwhile, and that code may offer jobs too.
        let outer = IS_OFFERING.replace(true);
        let has_returned = catch_unwind(submit).is_ok();
        if IS_OFFERING.replace(outer) && has_returned { Ok(()) } else { Err(Refused) }
    }

    /// Ends tokio's tasks, sockets and timers, and lets the pool finish its jobs. The runtime's
    /// [`Threads`] have ended only when that is done.
    pub(super) fn close(self: &Arc<Self>) {
        *self.open.write().unwrap_or_else(PoisonError::into_inner) = false;
        self.closed.notify_one();
        let has_threads = self.pool.started.load(Relaxed) > 0;
        if has_threads && self.start_thread().is_ok() {
            return;
        }
        let Some(runtime) = self.runtime.lock().take() else { return };
        if has_threads && !IN_POOL.get() {
            // The OS refused a thread to wait for the pool. Being late is better than losing writes.
            unwind::contain(|| drop(runtime));
        } else {
            runtime.shutdown_background();
        }
    }
}

impl Dependency for Bridge {
    fn close(self: Arc<Self>) {
        unwind::contain(|| Bridge::close(&self));
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        // Only a runtime that failed to build has not closed its bridge.
        self.runtime.lock().take().into_iter().for_each(Runtime::shutdown_background);
    }
}

fn configure(
    settings: &Builder,
    has_worker: bool,
    threads: &Arc<Threads>,
    pool: &Arc<PoolThreads>,
) -> tokio::runtime::Builder {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    #[cfg(feature = "tokio-compat")]
    if has_worker {
        builder = tokio::runtime::Builder::new_multi_thread();
    }
    builder.worker_threads(1).enable_all().thread_keep_alive(settings.keep_alive);
    // tokio adds its worker to this.
    builder.max_blocking_threads(settings.blocking_threads().min(usize::MAX - 1));
    if let Some(size) = settings.threads.stack_size {
        builder.thread_stack_size(size);
    }
    // tokio's worker is the first thread of its pool. Like our other service threads, it runs no
    // hook: users count on their workers being the first threads that a hook sees.
    let is_worker = move || has_worker && thread::current().name() == Some(THREAD_NAME);
    let (own, counts) = (threads.clone(), pool.clone());
    builder.thread_name_fn(move || match counts.started.fetch_add(1, Relaxed) {
        0 if has_worker => THREAD_NAME.into(),
        _ => own.next_name(),
    });
    let own = threads.clone();
    builder.on_thread_start(move || {
        IN_POOL.set(true);
        own.adopt_current(!is_worker());
    });
    let (own, counts) = (threads.clone(), pool.clone());
    builder.on_thread_stop(move || {
        if !is_worker() {
            own.call_stop_hook();
        }
        counts.stopped.fetch_add(1, Relaxed);
    });
    if !STARTS_ON_DEMAND {
        let (parking, waking) = (threads.clone(), threads.clone());
        builder.on_thread_park(move || parking.set_running_user_code(false));
        builder.on_thread_unpark(move || waking.set_running_user_code(true));
    }
    builder
}

thread_local! {
    /// This is a thread of some bridge's pool, which must not wait for that pool.
    static IN_POOL: Cell<bool> = const { Cell::new(false) };
}

/// Builds a tokio runtime. Before 1.55, tokio reports a refused worker thread by panicking.
pub(crate) fn build(mut builder: tokio::runtime::Builder) -> io::Result<Runtime> {
    let explain = |error: io::Error| {
        let message = "the OS refused a thread or a descriptor for the tokio bridge";
        io::Error::new(error.kind(), format!("{message}: {error}"))
    };
    match catch_unwind(AssertUnwindSafe(|| builder.build())) {
        Ok(built) => built.map_err(explain),
        Err(_) => Err(io::Error::other("the OS refused a thread for the tokio bridge")),
    }
}

/// Enters a tokio runtime, unless this thread is ending and has lost tokio's thread-local.
pub(crate) fn enter(handle: &Handle) -> Option<EnterGuard<'_>> {
    let ending = Handle::try_current().is_err_and(|why| why.is_thread_local_destroyed());
    (!ending).then(|| handle.enter())
}
