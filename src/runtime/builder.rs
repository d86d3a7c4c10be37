//! A runtime's settings.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::{IoDriver, LocalOptions, LocalRuntime, Preemption, Runtime, RuntimeFlavor};
use crate::driver::ParkHooks;
use crate::local::SlabConfig;
use crate::observe::StallConfig;
use crate::threads::ThreadConfig;

/// Configures and builds a runtime.
///
/// A setting that belongs to the other kind of runtime is ignored, unless it says otherwise.
///
/// # Examples
/// ```
/// use std::time::Duration;
/// use unstall::runtime::{Builder, Preemption};
///
/// let runtime = Builder::new_multi_thread()
///     .worker_threads(4)
///     .preemption(Preemption::HandOff)
///     .time_slice(Duration::from_millis(2))
///     .build()?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Builder {
    pub(super) flavor: RuntimeFlavor,
    pub(super) workers: Option<usize>,
    pub(super) threads: ThreadConfig,
    pub(super) park_hooks: ParkHooks,
    #[cfg(tokio_unstable)]
    pub(super) on_work_available: Option<crate::threads::Hook>,
    pub(super) keep_alive: Duration,
    pub(super) max_blocking_threads: Option<usize>,
    pub(super) event_interval: u32,
    pub(super) io_driver: Option<IoDriver>,
    pub(super) bridge: bool,
    pub(super) start_paused: bool,
    pub(super) preemption: Option<Preemption>,
    pub(super) time_slice: Option<Duration>,
    pub(super) max_threads: Option<usize>,
    pub(super) slow_polls_per_worker: Option<usize>,
    pub(super) memory_budget: Option<usize>,
    pub(super) signal: Option<i32>,
    pub(super) hints: Option<bool>,
    pub(super) tasks_per_cycle: usize,
    pub(super) slab: Option<SlabConfig>,
    pub(super) core: Option<usize>,
    pub(super) name: Option<String>,
    pub(super) stalls: StallConfig,
    pub(super) poll_times: bool,
    pub(super) inspect: Option<bool>,
    pub(super) trace_events: Option<usize>,
    #[cfg(tokio_unstable)]
    pub(super) unstable: super::unstable::Settings,
}

/// The settings that tokio has too.
impl Builder {
    /// Begins a runtime whose tasks run on a pool of workers.
    pub fn new_multi_thread() -> Builder {
        Self::new(RuntimeFlavor::MultiThread)
    }

    /// Begins a runtime whose tasks run on the thread that calls `block_on`.
    pub fn new_current_thread() -> Builder {
        Self::new(RuntimeFlavor::CurrentThread)
    }

    fn new(flavor: RuntimeFlavor) -> Self {
        let name = Arc::new(|| "unstall-worker".into());
        Self {
            flavor,
            workers: None,
            threads: ThreadConfig { name, stack_size: None, on_start: None, on_stop: None },
            park_hooks: ParkHooks::default(),
            #[cfg(tokio_unstable)]
            on_work_available: None,
            keep_alive: Duration::from_secs(10),
            max_blocking_threads: None,
            event_interval: 61,
            io_driver: None,
            bridge: false,
            start_paused: false,
            preemption: None,
            time_slice: None,
            max_threads: None,
            slow_polls_per_worker: None,
            memory_budget: None,
            signal: None,
            hints: None,
            tasks_per_cycle: 64,
            slab: None,
            core: None,
            name: None,
            stalls: StallConfig::default(),
            poll_times: false,
            inspect: None,
            trace_events: None,
            #[cfg(tokio_unstable)]
            unstable: Default::default(),
        }
    }

    /// Whether the runtime's clock can be paused.
    pub(super) fn may_pause(&self) -> bool {
        cfg!(feature = "test-util") && self.flavor == RuntimeFlavor::CurrentThread
    }

    /// With the `tokio-compat` feature, gives the runtime a [bridge](crate::compat#the-bridge), which
    /// `fs`, `process`, standard I/O and tokio's libraries need. Timers and sockets are always enabled.
    pub fn enable_all(&mut self) -> &mut Self {
        self.bridge = true;
        self
    }

    /// The same as [`enable_all`](Self::enable_all).
    pub fn enable_io(&mut self) -> &mut Self {
        self.enable_all()
    }

    /// Does nothing: timers are always enabled.
    pub fn enable_time(&mut self) -> &mut Self {
        self
    }

    /// Sets the number of workers, up to 1024. The default is `UNSTALL_WORKER_THREADS` or
    /// `TOKIO_WORKER_THREADS` from the environment, or else the number of cores that the process's
    /// affinity and quota allow.
    ///
    /// # Panics
    /// If `val` is zero.
    #[track_caller]
    pub fn worker_threads(&mut self, val: usize) -> &mut Self {
        assert!(val > 0, "`worker_threads` is zero; a runtime needs at least one worker");
        self.workers = Some(val);
        self
    }

    /// Limits the threads that [`spawn_blocking`](crate::task::spawn_blocking), `fs` and standard I/O
    /// share. The default is 512.
    ///
    /// As many polls again may be in [`block_in_place`](crate::task::block_in_place). Any more count as
    /// [slow polls](Self::slow_polls_per_worker).
    ///
    /// # Panics
    /// If `val` is zero.
    #[track_caller]
    pub fn max_blocking_threads(&mut self, val: usize) -> &mut Self {
        assert!(val > 0, "`max_blocking_threads` is zero; allow at least one");
        self.max_blocking_threads = Some(val);
        self
    }

    pub(super) fn blocking_threads(&self) -> usize {
        self.max_blocking_threads.unwrap_or(512)
    }

    /// Names the runtime, for [`Handle::name`](super::Handle::name).
    ///
    /// # Panics
    /// If `val` is blank.
    #[track_caller]
    pub fn name(&mut self, val: impl Into<String>) -> &mut Self {
        let name = val.into();
        assert!(
            !name.trim().is_empty(),
            "a runtime's `name` is blank; give it one, or leave it out"
        );
        self.name = Some(name);
        self
    }

    /// Names the threads that run tasks or blocking code. The default is `unstall-worker`.
    pub fn thread_name(&mut self, val: impl Into<String>) -> &mut Self {
        let name = val.into();
        self.thread_name_fn(move || name.clone())
    }

    /// Names each thread that runs tasks or blocking code by calling `f`.
    pub fn thread_name_fn<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn() -> String + Send + Sync + 'static,
    {
        self.threads.name = Arc::new(f);
        self
    }

    /// Sets the stack size, in bytes, of the threads that run tasks or blocking code. The default is
    /// that of [`std::thread`].
    pub fn thread_stack_size(&mut self, val: usize) -> &mut Self {
        self.threads.stack_size = Some(val);
        self
    }

    /// Sets how long a spare or blocking thread waits for work before it ends. The default
    /// is 10 seconds.
    pub fn thread_keep_alive(&mut self, duration: Duration) -> &mut Self {
        self.keep_alive = duration;
        self
    }

    /// Runs `f` on each thread that runs tasks or blocking code, before it does any work. There are more
    /// such threads than workers.
    pub fn on_thread_start<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.threads.on_start = Some(Arc::new(f));
        self
    }

    /// Runs `f` on each thread that runs tasks or blocking code, before it ends.
    pub fn on_thread_stop<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.threads.on_stop = Some(Arc::new(f));
        self
    }

    /// Runs `f` when a worker is about to sleep. As on tokio, each poll that is under way keeps one worker
    /// from that, even if it is a slow poll that runs without one.
    pub fn on_thread_park<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.park_hooks.before = Some(Arc::new(f));
        self
    }

    /// Runs `f` when a worker has woken from such a sleep, before it polls any task.
    pub fn on_thread_unpark<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.park_hooks.after = Some(Arc::new(f));
        self
    }

    /// Sets the most polls that a busy worker makes between looks at its timers and sockets. It looks
    /// sooner when polls are slow. The default is 61.
    ///
    /// # Panics
    /// If `val` is zero.
    #[track_caller]
    pub fn event_interval(&mut self, val: u32) -> &mut Self {
        assert!(val > 0, "`event_interval` is zero; use 1 to look after every poll");
        self.event_interval = val;
        self
    }

    /// Starts with time [paused](crate::time::pause). Building a multi-threaded runtime then fails.
    #[cfg(feature = "test-util")]
    pub fn start_paused(&mut self, start_paused: bool) -> &mut Self {
        self.start_paused = start_paused;
        self
    }

    /// Builds the runtime.
    ///
    /// # Errors
    /// If settings contradict each other, an environment variable has a wrong value, or the OS refuses
    /// a thread or a descriptor.
    #[cfg_attr(tokio_unstable, track_caller)]
    pub fn build(&mut self) -> io::Result<Runtime> {
        #[cfg(tokio_unstable)]
        self.expect_no_host();
        super::assemble::runtime(self)
    }

    /// Builds a runtime that stays on this thread.
    ///
    /// # Errors
    /// As [`build`](Self::build), or if the OS refuses the slab's memory.
    ///
    /// # Panics
    /// If this builder is from [`new_multi_thread`](Self::new_multi_thread).
    #[track_caller]
    pub fn build_local(&mut self, options: LocalOptions) -> io::Result<LocalRuntime> {
        let LocalOptions {} = options;
        assert!(
            self.flavor == RuntimeFlavor::CurrentThread,
            "a `LocalRuntime` has one thread; begin with `Builder::new_current_thread`"
        );
        #[cfg(tokio_unstable)]
        self.expect_no_host();
        super::assemble::local_runtime(self)
    }
}

/// Preemption, on the multi-threaded runtime.
impl Builder {
    /// Sets what happens to a poll that outlasts the time slice. The default is `UNSTALL_PREEMPTION`
    /// from the environment, or else `Full` on Linux and `HandOff` elsewhere.
    pub fn preemption(&mut self, mode: Preemption) -> &mut Self {
        self.preemption = Some(mode);
        self
    }

    /// Sets how long a poll may hold its worker. The default is `UNSTALL_TIME_SLICE` from the
    /// environment, or else 1 ms.
    ///
    /// An overrun is noticed within one to four slices. For a while after one, or after two polls of a
    /// quarter of a slice, work that waits for a busy worker is served sooner than that.
    ///
    /// # Panics
    /// If `slice` is zero.
    #[track_caller]
    pub fn time_slice(&mut self, slice: Duration) -> &mut Self {
        assert!(!slice.is_zero(), "`time_slice` is zero; give polls some time, such as 1 ms");
        self.time_slice = Some(slice);
        self
    }

    /// Limits the threads of workers, of slow polls, and spare ones. At the limit, a
    /// worker whose poll overruns waits for some slow poll to return.
    ///
    /// Polls in [`block_in_place`](crate::task::block_in_place) get their threads on top of this, unless
    /// this limit is set and [`max_blocking_threads`](Self::max_blocking_threads) is not.
    ///
    /// The default is `UNSTALL_MAX_THREADS` from the environment, or else 512, or eight for each worker
    /// if that is more. Above 16,384 it counts as that. Building fails if it is below the number of workers.
    ///
    /// # Panics
    /// If `count` is zero.
    #[track_caller]
    pub fn max_threads(&mut self, count: usize) -> &mut Self {
        assert!(count > 0, "`max_threads` is zero; allow at least one thread per worker");
        self.max_threads = Some(count);
        self
    }

    /// Sets how many slow polls each spawn site may have under way, for each worker. Its other tasks wait
    /// unstarted, as they would on tokio, where the number is one. The site may have as many again each
    /// time that none of its slow polls has ended for 250 ms.
    ///
    /// The default is `UNSTALL_SLOW_POLLS_PER_WORKER` from the environment, or else 4. More lets more
    /// polls block side by side, and lets them hold more memory, descriptors and locks.
    ///
    /// ```
    /// let runtime = unstall::runtime::Builder::new_multi_thread()
    ///     .worker_threads(2)
    ///     .slow_polls_per_worker(16)
    ///     .build()?;
    /// assert_eq!(runtime.metrics().slow_poll_bound(), 32);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Panics
    /// If `count` is zero.
    #[track_caller]
    pub fn slow_polls_per_worker(&mut self, count: usize) -> &mut Self {
        assert!(count > 0, "`slow_polls_per_worker` is zero; allow at least one");
        self.slow_polls_per_worker = Some(count);
        self
    }

    /// Sets how many bytes the process may grow by while a spawn site has more slow polls under way than
    /// there are workers. Beyond that, each site is held to one for each worker, as on tokio, until it is
    /// down to that. Other tasks are not held up.
    ///
    /// The default is `UNSTALL_MEMORY_BUDGET` from the environment, or else 32 MiB. Linux and Windows
    /// tell the size of a process, and elsewhere this has no effect.
    ///
    /// ```
    /// let runtime = unstall::runtime::Builder::new_multi_thread().memory_budget(256 << 20).build()?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn memory_budget(&mut self, bytes: usize) -> &mut Self {
        self.memory_budget = Some(bytes);
        self
    }

    /// Sets the signal with which [`Preemption::Full`] suspends a poll on Unix. The default is
    /// `SIGURG`. A handler that was installed earlier is still called.
    ///
    /// Building fails unless it is `SIGURG`, `SIGUSR1`, `SIGUSR2`, `SIGWINCH`, `SIGIO` or a real-time
    /// signal.
    pub fn preemption_signal(&mut self, signal: i32) -> &mut Self {
        self.signal = Some(signal);
        self
    }

    /// Sets whether the runtime tells the kernel which of its threads should run first, and where.
    /// Without these hints, a worker that wakes may wait longer for the core of a slow poll.
    ///
    /// The default is `UNSTALL_SCHEDULER_HINTS` from the environment, `on` or `off`, or else on. Hints
    /// that the system forbids are left out in any case, as
    /// [`Handle::missing_preemption`](super::Handle::missing_preemption) tells.
    pub fn scheduler_hints(&mut self, enable: bool) -> &mut Self {
        self.hints = Some(enable);
        self
    }
}

/// Low latency, on a single-threaded runtime.
impl Builder {
    /// Sets the most tasks that are polled between two looks at the future in `block_on` and at the
    /// wakes from other threads. The default is 64.
    ///
    /// # Panics
    /// If `count` is zero.
    #[track_caller]
    pub fn tasks_per_cycle(&mut self, count: usize) -> &mut Self {
        assert!(count > 0, "`tasks_per_cycle` is zero; allow at least one");
        self.tasks_per_cycle = count;
        self
    }

    /// Sets memory aside for `slots` tasks of [`spawn_slab`](crate::task::spawn_slab), whose futures
    /// and outputs take at most `slot_bytes` each. Only [`build_local`](Self::build_local) accepts it.
    ///
    /// # Panics
    /// If either number is zero.
    #[track_caller]
    pub fn slab_bounded(&mut self, slot_bytes: usize, slots: usize) -> &mut Self {
        self.slab(SlabConfig { slot_bytes, slots_per_chunk: slots, grows: false })
    }

    /// As [`slab_bounded`](Self::slab_bounded), but a full slab allocates another chunk, and keeps it.
    ///
    /// # Panics
    /// If either number is zero.
    #[track_caller]
    pub fn slab_unbounded(&mut self, slot_bytes: usize, slots_per_chunk: usize) -> &mut Self {
        self.slab(SlabConfig { slot_bytes, slots_per_chunk, grows: true })
    }

    #[track_caller]
    fn slab(&mut self, config: SlabConfig) -> &mut Self {
        assert!(
            config.slot_bytes > 0 && config.slots_per_chunk > 0,
            "a slab's slot size or slot count is zero; give it at least one slot of some bytes"
        );
        self.slab = Some(config);
        self
    }

    /// Keeps the thread on one core while it is in `block_on`. The blocking pool is not pinned, but
    /// threads and processes that tasks start inherit the pin.
    ///
    /// Building fails if this thread may not use that core, or the runtime is multi-threaded.
    pub fn pin_to_core(&mut self, core: usize) -> &mut Self {
        self.core = Some(core);
        self
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("flavor", &self.flavor)
            .field("worker_threads", &self.workers)
            .field("preemption", &self.preemption)
            .field("time_slice", &self.time_slice)
            .field("max_threads", &self.max_threads)
            .field("slow_polls_per_worker", &self.slow_polls_per_worker)
            .field("memory_budget", &self.memory_budget)
            .finish_non_exhaustive()
    }
}
