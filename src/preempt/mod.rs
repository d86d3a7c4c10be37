//! Preemption: the threads of the multi-threaded runtime, and what happens when a poll overruns.
//!
//! A preempted poll keeps its thread, with its stack and thread-locals. The *worker* moves.
//!
//! | Folder | Job |
//! |---|---|
//! | `threads/` | The carriers. Each carries a worker, makes one poll without one, or is a spare |
//! | `watch/` | The monitor, which notices slow polls and acts on them, and the standbys |
//! | `policy/` | Which slow polls may start, and which of them compute |
//!
//! A suspended poll may hold the allocator's lock, and the monitor is what resumes it. So the
//! monitor never allocates and never waits for a lock.

mod policy;
mod threads;
mod watch;

#[cfg(all(test, unstall_loom))]
mod models;
#[cfg(all(test, not(unstall_loom)))]
mod simulated;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(crate) use threads::{count_as_blocking, interrupt_worker, interrupter, leave_worker};
pub use watch::{MissingPreemption, PreemptionPart};

use crate::probe::{Event, Instruments, Kind, Probe};
use crate::raw_task::{ClassId, Id};
use crate::scheduler::{MAX_WORKERS, Scheduler};
use crate::sys::interrupt::{self, Interrupter};
use crate::sys::{Activity, Thread};
use crate::threads::Threads;
use policy::{Group, Groups, Room};
use threads::{Carriers, ParkHookOrder};
use watch::{Limits, MonitorLink, Standbys};

/// What the multi-threaded runtime does about a poll that outlasts the time slice.
///
/// In every mode, futures within the same task wait for that poll, and so does `abort`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Preemption {
    /// Nothing. The poll holds its worker, with that worker's timers and sockets, until it returns.
    Off,
    /// The worker moves to another thread, and the poll goes on beside it.
    HandOff,
    /// As `HandOff`, and no more slow polls compute at a time than there are workers. The others are
    /// suspended, and take turns. Needs Linux or Windows.
    Full,
}

impl Default for Preemption {
    /// `Full` on Linux, and `HandOff` elsewhere.
    fn default() -> Self {
        if interrupt::BY_DEFAULT { Self::Full } else { Self::HandOff }
    }
}

/// The table of carriers is no larger than this.
pub(crate) const MAX_CARRIERS: usize = 1 << 14;

/// So many workers, in the order of their numbers, are a *team*. It has its own standbys, and its own
/// memory of long polls, so that neither the cost nor the cause of watching reaches the others.
const TEAM: usize = 16;
const _: () = assert!(MAX_WORKERS <= TEAM * u64::BITS as usize, "a set of teams is one word");

/// How long an observation is taken to hold, such as that polls are long or that memory is plentiful.
const OF_LATE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) mode: Preemption,
    pub(crate) time_slice: Duration,
    pub(crate) slow_polls_per_worker: usize,
    pub(crate) max_threads: usize,
    /// The polls that may be in `block_in_place` without a place, and the limit on carriers with theirs.
    pub(crate) max_declared: usize,
    pub(crate) max_carriers: usize,
    pub(crate) memory_budget: u64,
    /// The folder of the control group whose limits count, in place of the process's own.
    pub(crate) cgroup: Option<PathBuf>,
    pub(crate) keep_alive: Duration,
    pub(crate) signal: Option<i32>,
    pub(crate) hints: bool,
    pub(crate) instruments: Option<Arc<Instruments>>,
}

impl Config {
    fn most_workers(&self) -> usize {
        MAX_WORKERS.min(self.max_threads)
    }

    pub(crate) fn preempts(&self) -> bool {
        self.mode != Preemption::Off
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PoolStats {
    pub(crate) threads: usize,
    pub(crate) long_polls: usize,
    pub(crate) slow_poll_bound: usize,
    pub(crate) awaiting_admission: usize,
    /// Polls that have a place, and wait for a thread.
    pub(crate) awaiting_thread: usize,
    pub(crate) hand_offs: u64,
    pub(crate) withheld_hand_offs: u64,
    pub(crate) suspensions: u64,
    pub(crate) refusals: u64,
    pub(crate) at_cap: bool,
    pub(crate) time_at_cap: Duration,
}

/// One poll of a task that holds a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LanePoll {
    pub(crate) carrier: usize,
    number: u32,
}

/// A moment, as the time since the runtime's clock began.
type Time = Duration;

/// What the rules of the monitor may ask about a thread. Each question takes a system call.
trait Inspect {
    fn cpu_time(&self) -> Option<Duration>;
    fn activity(&self) -> Activity;
    /// For a thread that is blocked.
    fn may_wait_for_lock(&self) -> bool;
}

/// A scheduler, and all the threads that serve it.
pub(crate) struct ThreadPool {
    scheduler: Arc<Scheduler>,
    pub(crate) config: Config,
    limits: Limits,
    /// Present in `Full` mode.
    interrupter: Option<Interrupter>,
    carriers: Carriers,
    groups: Groups,
    standbys: Arc<Standbys>,
    monitor: MonitorLink,
    /// Present if the user has park hooks.
    park_hooks: Option<ParkHookOrder>,
    most_polls: AtomicU64,
}

impl ThreadPool {
    pub(crate) fn new(
        scheduler: Arc<Scheduler>,
        config: Config,
        threads: Arc<Threads>,
    ) -> io::Result<Arc<Self>> {
        let is_full = config.mode == Preemption::Full;
        Ok(Arc::new(Self {
            interrupter: is_full.then(|| interrupter(config.signal)).transpose()?,
            carriers: Carriers::new(&config, threads),
            groups: Groups::new(),
            standbys: Arc::new(Standbys::new(config.most_workers())),
            monitor: MonitorLink::new(&config),
            limits: Limits::new(config.time_slice),
            park_hooks: scheduler.has_park_hooks().then(ParkHookOrder::default),
            most_polls: AtomicU64::new(0),
            scheduler,
            config,
        }))
    }

    /// Starts the workers and the service threads. After an error the caller must shut down.
    pub(crate) fn start(self: &Arc<Self>, workers: usize) -> io::Result<()> {
        let started = self.set_workers(workers).and_then(|()| {
            if self.config.preempts() {
                self.scheduler.set_helper(self.standbys.clone());
                watch::start_monitor(self)?;
            }
            threads::start(self, workers)?;
            if self.config.preempts() {
                // The caller may go on to install a filter, which must not catch its calls half made.
                self.monitor.requests.wait_for_start();
            }
            Ok(())
        });
        started.inspect_err(|_| self.stop_threads())
    }

    pub(crate) fn set_workers(&self, count: usize) -> io::Result<()> {
        self.standbys.prepare_for(count);
        for owned in self.scheduler.resize(count)? {
            self.carriers.spares.lock().add_worker(owned);
        }
        // There is a new number of shares.
        self.monitor.wake();
        Ok(())
    }

    /// Begins the shutdown, and returns at once. Runs no user code.
    pub(crate) fn close(&self) {
        self.scheduler.close();
        // They are cancelled, so all that is left of their polls is a destructor.
        self.groups.close().for_each(|task| self.scheduler.inject(task));
    }

    /// Tells every thread to end.
    fn stop_threads(&self) {
        self.monitor.parker.end();
        self.carriers.spares.lock().close();
        self.standbys.call_all();
    }

    fn now(&self) -> Time {
        Time::from_nanos(self.scheduler.clock().system_nanos())
    }

    /// The bound of a spawn site.
    fn site_bound(&self) -> usize {
        self.usual_bound(ClassId::DEFAULT)
    }

    /// Adds to the trace, if there is one, an event that has just ended. Never allocates.
    fn record(&self, kind: Kind, thread: Thread, length: Duration) {
        let instruments = self.config.instruments.as_ref();
        if let Some(trace) = instruments.and_then(|it| it.recorder.as_ref()) {
            let (to, length) = (self.now().as_nanos() as u64, length.as_nanos() as u64);
            trace.record(Event { kind, thread, from: to.saturating_sub(length), to });
        }
    }
}

impl Room for ThreadPool {
    fn workers(&self) -> usize {
        self.scheduler.active_workers()
    }

    fn usual_bound(&self, class: ClassId) -> usize {
        let own = class.slow_polls_per_worker().map(|count| count.min(MAX_CARRIERS));
        own.unwrap_or(self.config.slow_polls_per_worker) * self.workers()
    }

    fn cores(&self, class: ClassId) -> usize {
        let left = self.scheduler.class(class).map_or(usize::MAX, |it| it.cores.load(Relaxed));
        left.min(self.workers())
    }

    fn time(&self) -> u64 {
        self.scheduler.clock().system_nanos()
    }

    fn polls_on_workers(&self, group: usize) -> usize {
        let kind = |worker| self.probe_of(worker)?.kind();
        let groups =
            (0..self.scheduler.workers().len()).filter_map(|it| self.groups.find(kind(it)?));
        groups.filter(|it| it.index == group).count()
    }
}

/// For the rest of the runtime, and its diagnostics.
impl ThreadPool {
    #[inline]
    pub(crate) fn scheduler(&self) -> &Arc<Scheduler> {
        &self.scheduler
    }

    pub(crate) fn stats(&self) -> PoolStats {
        let stats = self.carriers.spares.lock().stats();
        PoolStats {
            long_polls: stats.long_polls
                + self.carriers.iter().filter(|it| it.is_in_lane()).count(),
            slow_poll_bound: if self.config.preempts() { self.site_bound() } else { 0 },
            suspensions: self.carriers.iter().map(|it| it.suspension.suspensions()).sum(),
            awaiting_admission: self.groups.iter().map(Group::waiting).sum(),
            withheld_hand_offs: self.monitor.withheld_hand_offs.load(Relaxed),
            ..stats
        }
    }

    pub(crate) fn missing(&self) -> Vec<MissingPreemption> {
        let ask = || self.monitor.requests.ask(|| self.monitor.wake());
        self.config.preempts().then(ask).unwrap_or_default()
    }

    /// The tasks of a class that wait for slow polls, and since when the oldest has.
    pub(crate) fn awaiting_admission_in(&self, class: ClassId) -> (usize, Option<u64>) {
        let groups = || self.groups.of(class).filter(|group| group.waiting() > 0);
        (groups().map(Group::waiting).sum(), groups().filter_map(Group::waits_since).min())
    }

    pub(crate) fn tasks_awaiting_admission(&self) -> Vec<Id> {
        self.groups.iter().flat_map(Group::waiting_tasks).collect()
    }

    /// Polls of tasks that have begun.
    pub(crate) fn polls(&self) -> u64 {
        let sum = self.carriers.iter().map(|carrier| carrier.polls()).sum();
        // It must not seem to fall.
        self.most_polls.fetch_max(sum, Relaxed).max(sum)
    }

    pub(crate) fn lane_polls(&self) -> impl Iterator<Item = LanePoll> {
        let polling = self.carriers.iter().filter(|it| it.probe.sample().is_some());
        polling.filter_map(|carrier| {
            let number = carrier.suspension.poll_id().bits();
            carrier.is_in_lane().then_some(LanePoll { carrier: carrier.index, number })
        })
    }

    /// The time for which polls have held places, in nanoseconds. It may be too low for a moment.
    pub(crate) fn lane_time(&self) -> u64 {
        let now = self.now();
        self.carriers.iter().map(|carrier| carrier.lane_time(now)).sum()
    }

    /// Each carrier's probe, and whether that carrier is suspended or about to be.
    pub(crate) fn probes(&self) -> impl Iterator<Item = (&Probe, bool)> {
        self.carriers.iter().map(|carrier| (&carrier.probe, carrier.is_held()))
    }

    /// `None` while the worker has no carrier.
    pub(crate) fn probe_of(&self, worker: usize) -> Option<&Probe> {
        self.carriers.of_worker(worker).map(|carrier| &carrier.probe)
    }
}
