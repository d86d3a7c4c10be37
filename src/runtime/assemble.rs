//! Turns a builder's settings into a runtime.

use std::io;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use super::blocking::Pool;
use super::bridge::Bridge;
use super::environment::Settings;
use super::handle::{Flavor, Shared, check_workers};
use super::{Builder, Handle, Id, LocalRuntime, Runtime, RuntimeFlavor, ShutdownHandle};
use crate::driver::batch::LateSender;
use crate::driver::time::Clock;
use crate::driver::{Driver, ParkHooks, WatcherParker};
use crate::local::{EventLoop, Slab, ThreadKey};
use crate::observe::{
    self, Inspector, Listening, RuntimeView, StallCounts, StallLog, TraceFile, Watchdog,
};
use crate::preempt::{self, Preemption, ThreadPool};
use crate::probe::root::Roots;
use crate::probe::{Instruments, Probe, Recorder};
use crate::raw_task::prepare_budget;
use crate::scheduler::Scheduler;
use crate::sys::{self, Affinity, Obstacle};
use crate::threads::Threads;

const DEFAULT_MAX_THREADS: usize = 512;
/// With many workers it is this many for each: its own, the bound of one group, and some for all others.
const THREADS_PER_WORKER: usize = 8;
/// A longer slice counts as this, which keeps the monitor's arithmetic from overflowing.
const LONGEST_SLICE: Duration = Duration::from_secs(365 * 24 * 60 * 60);

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message.into())
}

pub(super) fn runtime(builder: &Builder) -> io::Result<Runtime> {
    if builder.slab.is_some() {
        return Err(invalid("only a `LocalRuntime` has a slab; use `build_local`"));
    }
    match builder.flavor {
        RuntimeFlavor::MultiThread => multi_thread(builder),
        RuntimeFlavor::CurrentThread => current_thread(builder, None),
    }
}

pub(super) fn local_runtime(builder: &Builder) -> io::Result<LocalRuntime> {
    let slab = builder.slab.map(Slab::new).transpose()?;
    let runtime = current_thread(builder, Some(ThreadKey::current()))?;
    Ok(LocalRuntime { runtime, slab, _not_send: PhantomData })
}

fn multi_thread(builder: &Builder) -> io::Result<Runtime> {
    if builder.start_paused {
        return Err(invalid("`start_paused` needs one thread; use `Builder::new_current_thread`"));
    }
    if builder.core.is_some() {
        return Err(invalid("`pin_to_core` needs one thread; use `Builder::new_current_thread`"));
    }
    let settings = Settings::read(builder)?;
    let workers = settings.workers(builder)?;
    let max_threads = settings
        .max_threads
        .unwrap_or(DEFAULT_MAX_THREADS.max(workers.saturating_mul(THREADS_PER_WORKER)));
    check_workers(workers, max_threads)?;
    let is_total = settings.max_threads.is_some() && builder.max_blocking_threads.is_none();
    let on_top = if is_total { 0 } else { builder.blocking_threads() };
    let parts = Parts::new(builder, &settings, None)?;
    let config = preempt::Config {
        mode: settings.preemption,
        time_slice: settings.time_slice.min(LONGEST_SLICE),
        slow_polls_per_worker: settings.slow_polls_per_worker,
        max_threads,
        max_declared: builder.blocking_threads(),
        max_carriers: max_threads.saturating_add(on_top).min(preempt::MAX_CARRIERS),
        memory_budget: settings.memory_budget as u64,
        cgroup: settings.cgroup.clone(),
        keep_alive: builder.keep_alive,
        signal: builder.signal,
        hints: settings.hints,
        instruments: parts.instruments.clone(),
    };
    let (hooks, preempts) = (builder.park_hooks.clone(), config.preempts());
    let scheduler = Scheduler::new(parts.clock.clone(), builder.event_interval, hooks, preempts);
    let pool = ThreadPool::new(scheduler, config, parts.threads.clone())?;
    let handle = parts.into_handle(builder, &settings, Flavor::MultiThread(pool.clone()));
    // Made first, so that an error shuts down whatever has started.
    let runtime = Runtime {
        handle,
        event_loop: None,
        core: None,
        timeout: None,
        strict: None,
        listening: None,
    };
    pool.start(workers)?;
    watched(runtime, builder, &settings)
}

fn current_thread(builder: &Builder, thread: Option<ThreadKey>) -> io::Result<Runtime> {
    let unpinned = builder.core.map(|_| Affinity::current()).transpose()?;
    let core = builder.core.zip(unpinned).map(|(core, allowed)| {
        let problem = || format!("this thread may not run on core {core}; pin to one that it may");
        allowed.only(core).ok_or_else(|| invalid(problem()))
    });
    let core = core.transpose()?;
    let settings = Settings::read(builder)?;
    let parts = Parts::new(builder, &settings, unpinned)?;
    let event_loop = EventLoop::new(
        Driver::new(parts.clock.clone(), builder.event_interval)?,
        parts.park_hooks(builder),
        builder.tasks_per_cycle,
        builder.slab.map_or(0, |slab| slab.slots_per_chunk),
        Probe::new(parts.instruments.clone()),
        thread,
    );
    let (remote, driver) = (event_loop.remote().clone(), event_loop.driver().clone());
    let handle = parts.into_handle(builder, &settings, Flavor::CurrentThread { remote, driver });
    let event_loop = Some(event_loop.into());
    let runtime =
        Runtime { handle, event_loop, core, timeout: None, strict: None, listening: None };
    runtime.handle.shared.bridge.iter().try_for_each(Bridge::start)?;
    watched(runtime, builder, &settings)
}

/// Starts the late sender, the socket for inspection, the watchdog and the writer of the trace,
/// if anybody wants them.
fn watched(mut runtime: Runtime, builder: &Builder, settings: &Settings) -> io::Result<Runtime> {
    let (shared, stalls) = (&runtime.handle.shared, &settings.stalls);
    shared.late_sender.iter().try_for_each(|sender| sender.start(&shared.threads))?;
    match settings
        .inspect
        .then(|| Listening::begin(shared.inspector.clone(), builder.inspect.is_some()))
        .transpose()
    {
        Ok(listening) => runtime.listening = listening,
        Err(error) => {
            let problem = format!("this program cannot be inspected: {error}");
            if builder.inspect.is_some() {
                return Err(io::Error::new(error.kind(), problem));
            }
            // `cargo unstall run` sets the variable for every program, and each has to start.
            observe::say(&problem);
        }
    }
    let Some(instruments) = shared.instruments.clone() else { return Ok(runtime) };
    if let Some(path) = settings.create_trace_file()? {
        TraceFile::start(&shared.threads, runtime.handle.view(), instruments.clone(), path)?;
    }
    if let Some(counts) = shared.stall_counts.clone() {
        runtime.strict = stalls.strict.then(Arc::default);
        let backtraces = stalls.has_backtraces() && sys::stack::SUPPORTED;
        let log = || {
            StallLog::start(
                &shared.threads,
                settings.open_stalls_file()?,
                settings.prints_stalls_once,
            )
        };
        let watchdog = Watchdog {
            view: runtime.handle.view(),
            inspector: shared.inspector.clone(),
            instruments,
            threshold: stalls.threshold.unwrap_or(settings.time_slice),
            interrupter: backtraces.then(|| preempt::interrupter(builder.signal)).transpose()?,
            strict: runtime.strict.clone(),
            log: stalls.log.then(log).transpose()?,
            counts,
            hints: settings.hints,
        };
        watchdog.start(&shared.threads, stalls.hook.clone())?;
    }
    Ok(runtime)
}

/// What both kinds of runtime have.
struct Parts {
    clock: Arc<Clock>,
    threads: Arc<Threads>,
    blocking: Arc<Pool>,
    instruments: Option<Arc<Instruments>>,
    stall_counts: Option<Arc<StallCounts>>,
    bridge: Option<Arc<Bridge>>,
    late_sender: Result<Arc<LateSender>, Obstacle>,
    /// How a new thread finds the handle, which does not exist yet.
    shared: Arc<OnceLock<Weak<Shared>>>,
}

impl Parts {
    /// New threads get `affinity`, instead of inheriting their parent's.
    fn new(builder: &Builder, settings: &Settings, affinity: Option<Affinity>) -> io::Result<Self> {
        prepare_budget();
        sys::seccomp::set_policy(settings.filter_policy);
        let is_multi = builder.flavor == RuntimeFlavor::MultiThread;
        let preempts = is_multi && settings.preemption != Preemption::Off;
        if preempts || settings.stalls.is_on() {
            // A filter may have come since the last runtime was built.
            let _ = sys::fence::check();
            sys::seccomp::prepare(settings.hints);
        }
        let shared = Arc::new(OnceLock::<Weak<Shared>>::new());
        let link = shared.clone();
        let enter = move |body: &mut dyn FnMut()| {
            // If those cores have been taken away, the thread shares the pinned one.
            let _ = affinity.map(|affinity| affinity.apply());
            let handle = link.get().and_then(Weak::upgrade).map(|shared| Handle { shared });
            let _entered = handle.as_ref().map(Handle::enter);
            body();
        };
        let clock = Arc::new(Clock::new(builder.start_paused));
        let recorder = settings.trace_events.map(Recorder::new).transpose()?;
        let reads_clock = recorder.is_some() || builder.poll_times || settings.stalls.is_on();
        #[cfg(tokio_unstable)]
        let tasks = builder.unstable.task_watch();
        #[cfg(tokio_unstable)]
        let reads_clock = reads_clock || tasks.is_on();
        let instruments = reads_clock.then(|| {
            Arc::new(Instruments {
                clock: clock.clone(),
                watcher: WatcherParker::default(),
                recorder,
                poll_times: builder.poll_times,
                backtraces: settings.stalls.has_backtraces(),
                #[cfg(tokio_unstable)]
                tasks,
            })
        });
        let threads = Threads::new(builder.threads.clone(), Box::new(enter));
        let (late_sender, bridge) =
            (settings.io_driver.prepare()?, Bridge::new(builder, &threads)?);
        #[cfg(all(unix, feature = "tokio-compat"))]
        bridge.iter().for_each(|bridge| super::orphans::watch_for(bridge, &clock));
        Ok(Self {
            clock,
            instruments,
            stall_counts: settings.stalls.is_on().then(Arc::default),
            blocking: Pool::new(builder.blocking_threads(), builder.keep_alive),
            late_sender,
            bridge,
            threads,
            shared,
        })
    }

    /// Those of a single-threaded runtime.
    fn park_hooks(&self, builder: &Builder) -> ParkHooks {
        let hooks = builder.park_hooks.clone();
        #[cfg(feature = "test-util")]
        if self.bridge.is_some() {
            return super::paused_bridge::with_check(hooks);
        }
        hooks
    }

    fn into_handle(self, builder: &Builder, settings: &Settings, flavor: Flavor) -> Handle {
        let Self {
            clock,
            threads,
            blocking,
            instruments,
            stall_counts,
            bridge,
            late_sender,
            shared: link,
        } = self;
        let (id, name, shutdown) = (Id::next(), builder.name.clone(), ShutdownHandle::new());
        #[cfg(tokio_unstable)]
        let unstable = builder.unstable.apply(&flavor);
        let view = match &flavor {
            Flavor::MultiThread(pool) => RuntimeView::Workers(pool.clone()),
            Flavor::CurrentThread { remote, driver } => {
                RuntimeView::EventLoop(remote.clone(), driver.clone())
            }
        };
        // An event loop's own probe shows its future, and a strict test's body may block.
        let watches_roots = matches!(flavor, Flavor::MultiThread(_))
            && settings.stalls.is_on()
            && !settings.stalls.strict;
        let inspector = Arc::new(Inspector {
            view,
            name: name.clone(),
            roots: Roots::new(instruments.clone().filter(|_| watches_roots)),
            sets: Default::default(),
            may_signal: builder.stalls.backtraces != Some(false),
            signal: builder.signal,
            time_slice: settings.time_slice.min(LONGEST_SLICE),
            threads: threads.clone(),
        });
        let shared = Arc::new(Shared {
            flavor,
            inspector,
            id,
            name,
            instruments,
            stall_counts,
            load: Arc::default(),
            refusals: Arc::default(),
            #[cfg(tokio_unstable)]
            unstable,
            clock,
            threads,
            blocking,
            shutdown,
            bridge,
            late_sender,
            #[cfg(feature = "test-util")]
            root_polls: Default::default(),
        });
        link.get_or_init(|| Arc::downgrade(&shared));
        Handle { shared }
    }
}
