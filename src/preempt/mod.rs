//! Preemption: the threads of the multi-threaded runtime, and what happens when a poll overruns.
//!
//! A preempted poll keeps its thread, with its stack and thread-locals. The *worker* moves.
//!
//! | Thread | Job | File |
//! |---|---|---|
//! | Carrier | Carries a worker, finishes one long poll, stands by (`standby.rs`), or is spare | `carrier_loop.rs` |
//! | Monitor | Notices long polls (`detect/`), and admits them and shares the CPU among them (`lane/`) | `monitor.rs` |
//! | Thread starter | Starts carriers, and stands in for them when it cannot | `thread_starter.rs` |
//!
//! While all polls are quick, the workers keep the monitor asleep (`countdown/`).
//!
//! A poll of a kind that has been long (`sites.rs`) is a suspect, and waits in `admission.rs` for a carrier.
//!
//! The worker moves back when the poll has ended. Its first thread, now a spare, asks it for a check,
//! and whoever carries it gives it up between two polls. The spare pool's lock decides who gets it.
//!
//! A suspended poll may hold the allocator's lock, and the monitor is what resumes it. So the
//! monitor never allocates and never waits for a lock, which is why the thread starter is another thread.

mod admission;
#[allow(unsafe_code)]
mod carrier;
#[allow(unsafe_code)]
mod carrier_loop;
mod countdown;
mod detect;
mod lane;
mod missing;
mod monitor;
mod patient;
mod sites;
mod spare_pool;
mod standby;
mod stats;
mod suspension;
mod thread_source;
mod thread_starter;

#[cfg(all(test, unstall_loom))]
mod models;
#[cfg(all(test, not(unstall_loom)))]
mod simulated;

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crossbeam_utils::CachePadded;

pub(crate) use carrier_loop::{count_as_blocking, leave_worker};
pub use missing::{MissingPreemption, PreemptionPart};
pub(crate) use stats::PoolStats;

use crate::driver::WatcherParker;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::primitive::{Mutex, thread};
use crate::probe::{Instruments, Kind};
use crate::scheduler::{MAX_WORKERS, OwnedWorker, Progress, Scheduler};
use crate::sys::interrupt::{self, Interrupter};
use crate::sys::{Activity, Thread, fence};
use crate::threads::{Driving, Threads};
use admission::Admission;
use carrier::{Arrival, Beginning, Carrier};
use countdown::Countdown;
use detect::Limits;
use missing::Requests;
use sites::Sites;
use spare_pool::{Job, SparePool};
use standby::Standbys;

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
    /// As `HandOff`, and no more long polls compute at a time than there are workers. The others are
    /// suspended, and take turns. Needs Linux or Windows.
    Full,
}

impl Default for Preemption {
    /// `Full` on Linux, and `HandOff` elsewhere.
    fn default() -> Self {
        if interrupt::BY_DEFAULT { Self::Full } else { Self::HandOff }
    }
}

/// The size of the table of carriers is `max_threads`, up to this.
pub(crate) const MAX_CARRIERS: usize = 1 << 14;

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) mode: Preemption,
    pub(crate) time_slice: Duration,
    pub(crate) max_threads: usize,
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

impl Inspect for Thread {
    fn cpu_time(&self) -> Option<Duration> {
        Thread::cpu_time(*self)
    }

    fn activity(&self) -> Activity {
        Thread::activity(*self)
    }

    fn may_wait_for_lock(&self) -> bool {
        Thread::may_wait_for_lock(*self)
    }
}

/// The means to interrupt threads with `signal`, or with the default one.
pub(crate) fn interrupter(signal: Option<i32>) -> io::Result<Interrupter> {
    Interrupter::new(signal, carrier_loop::interrupted)
}

/// A scheduler, and all the threads that serve it.
pub(crate) struct ThreadPool {
    scheduler: Arc<Scheduler>,
    config: Config,
    threads: Arc<Threads>,
    /// An entry outlives its thread, and serves the next.
    carriers: Box<[OnceLock<Box<Carrier>>]>,
    /// Entries that exist.
    carriers_made: AtomicUsize,
    /// Each worker's carrier, or `VACANT`. Changes under the spare pool's lock.
    carrier_indices: Box<[AtomicUsize]>,
    spare_pool: Mutex<SparePool>,
    sites: Sites,
    admission: Admission,
    /// Polls that kept their workers because memory was short.
    withheld_hand_offs: AtomicU64,
    /// Polls that have entered the long lane.
    arrivals: AtomicU64,
    /// Those of them that have turned out long, and those that were handed off but ended within their
    /// slice. A poll may be both.
    long_polls: AtomicU64,
    brief_polls: AtomicU64,
    /// Polls that the monitor has found holding a worker up.
    hold_ups: AtomicU64,
    /// The monitor's opinion, as of its last look.
    lately_long: AtomicBool,
    /// The same, of whether a long poll computes or memory limits the hand-offs.
    is_lane_busy: AtomicBool,
    limits: Limits,
    standbys: Standbys,
    /// Only a hint: the monitor looks regularly while any poll is suspended.
    any_suspended: AtomicBool,
    /// The core of a long poll that has just ended, or `VACANT`.
    freed_core: AtomicUsize,
    /// A spare is overdue to retire, and sleeps without a timeout. Changes under the spare pool's lock.
    any_spare_has_children: AtomicBool,
    watcher: WatcherParker,
    countdown: Option<CachePadded<Countdown>>,
    /// Present in `Full` mode.
    interrupter: Option<Interrupter>,
    requests: Requests,
}

const VACANT: usize = usize::MAX;

impl ThreadPool {
    pub(crate) fn new(
        scheduler: Arc<Scheduler>,
        config: Config,
        threads: Arc<Threads>,
    ) -> io::Result<Arc<Self>> {
        let find = || interrupter(config.signal);
        // A filter may have come since the last runtime was built.
        let _ = fence::check();
        let limits = Limits::new(config.time_slice);
        let countdown = (config.mode != Preemption::Off).then(|| Countdown::new(limits));
        Ok(Arc::new(Self {
            interrupter: (config.mode == Preemption::Full).then(find).transpose()?,
            carriers: (0..config.max_threads).map(|_| OnceLock::new()).collect(),
            carriers_made: AtomicUsize::new(0),
            carrier_indices: (0..MAX_WORKERS).map(|_| AtomicUsize::new(VACANT)).collect(),
            spare_pool: Mutex::new(SparePool::new(&config)),
            sites: Sites::new(),
            admission: Admission::new(),
            withheld_hand_offs: AtomicU64::new(0),
            arrivals: AtomicU64::new(0),
            long_polls: AtomicU64::new(0),
            brief_polls: AtomicU64::new(0),
            hold_ups: AtomicU64::new(0),
            lately_long: AtomicBool::new(false),
            is_lane_busy: AtomicBool::new(false),
            limits,
            standbys: Standbys::new(config.most_workers()),
            freed_core: AtomicUsize::new(VACANT),
            any_suspended: AtomicBool::new(false),
            any_spare_has_children: AtomicBool::new(false),
            watcher: WatcherParker::default(),
            countdown: countdown.flatten().map(CachePadded::new),
            requests: Requests::default(),
            scheduler,
            config,
            threads,
        }))
    }

    /// Starts the workers and the service threads. After an error the caller must shut down.
    pub(crate) fn start(self: &Arc<Self>, workers: usize) -> io::Result<()> {
        let started = self.set_workers(workers).and_then(|()| {
            let has_monitor = self.config.mode != Preemption::Off;
            if has_monitor {
                self.scheduler.set_helper(Arc::new(standby::Caller(Arc::downgrade(self))).into());
                // Made here, because the monitor does not allocate.
                let monitor = monitor::Monitor::new(self.clone());
                self.threads.spawn_service("unstall-monitor", move || monitor.run())?;
            }
            (0..workers).try_for_each(|_| self.add_carrier())?;
            let pool = self.clone();
            self.threads.spawn_service("unstall-starter", move || thread_starter::run(&pool))?;
            if has_monitor {
                // The caller may go on to install a filter, which must not catch its calls half made.
                self.requests.wait_for_start();
            }
            Ok(())
        });
        started.inspect_err(|_| self.stop_threads())
    }

    #[inline]
    pub(crate) fn scheduler(&self) -> &Arc<Scheduler> {
        &self.scheduler
    }

    pub(crate) fn max_threads(&self) -> usize {
        self.config.max_threads
    }

    pub(crate) fn set_workers(&self, count: usize) -> io::Result<()> {
        self.standbys.prepare_for(count);
        for owned in self.scheduler.resize(count)? {
            self.spare_pool.lock().add_worker(owned);
        }
        // The long lane has a new number of shares.
        self.wake_monitor();
        Ok(())
    }

    /// Hands off the poll that `worker` is in. Returns false if it is in none.
    pub(crate) fn interrupt_worker(&self, worker: usize) -> bool {
        let Some((_, carrier)) = self.carrier_of(worker) else { return false };
        let seen = carrier.lease.progress();
        let same_poll = || {
            self.carrier_of(worker).is_some_and(|(_, now)| std::ptr::eq(now, carrier))
                && carrier.lease.progress() == seen
        };
        // An attempt fails while the poll is using its worker, which is never for long.
        while seen.is_polling() && same_poll() && carrier.lease.can_be_taken() {
            if self.hand_off(&mut self.spare_pool.lock(), worker, carrier, seen, None) {
                return true;
            }
            thread::yield_now();
        }
        false
    }

    fn now(&self) -> Time {
        Time::from_nanos(self.scheduler.clock().system_nanos())
    }

    fn carrier(&self, index: usize) -> &Carrier {
        self.carriers[index].get().expect("a carrier exists before it is counted")
    }

    fn carriers(&self) -> impl Iterator<Item = &Carrier> {
        (0..self.carriers_made.load(Acquire)).map(|index| self.carrier(index))
    }

    fn carrier_of(&self, worker: usize) -> Option<(usize, &Carrier)> {
        let index =
            Some(self.carrier_indices[worker].load(Acquire)).filter(|&index| index != VACANT)?;
        Some((index, self.carrier(index)))
    }

    /// Moves `worker` to another carrier, if the poll that `seen` showed is still under way.
    /// Without its `beginning`, the poll is taken to be long.
    fn hand_off(
        &self,
        spare_pool: &mut SparePool,
        worker: usize,
        from: &Carrier,
        seen: Progress,
        beginning: Option<Beginning>,
    ) -> bool {
        if !self.carrier_of(worker).is_some_and(|(_, carrier)| std::ptr::eq(carrier, from)) {
            return false;
        }
        let poll_id = from.suspension.poll_id();
        // Stored first, for the poll may end as soon as its worker is taken.
        from.set_beginning(beginning);
        let kind = from.probe.kind();
        let Some(owned) = from.lease.take(seen) else { return false };
        from.set_arrival(kind, Arrival::Unsuspected);
        if beginning.is_none() {
            self.note_long(from, poll_id);
        }
        if self.config.mode != Preemption::Off {
            // First, so that the next carrier can take this one's core.
            from.make_patient(poll_id);
        }
        self.pass_on(spare_pool, owned, from);
        self.enter_lane(from, poll_id);
        true
    }

    /// Holds it against the polls of its kind that this one in the lane is long.
    fn note_long(&self, carrier: &Carrier, poll_id: suspension::LongPollId) {
        let (kind, arrival) = carrier.arrival();
        if carrier.set_known_long(poll_id) && arrival != Arrival::Other {
            self.sites.note_long(kind);
        }
    }

    /// Finds another carrier for a worker that has been taken from `from`.
    fn pass_on(&self, spare_pool: &mut SparePool, owned: Box<OwnedWorker>, from: &Carrier) {
        let worker = owned.index();
        self.carrier_indices[worker].store(VACANT, Release);
        self.record(Kind::HandOff { worker }, from.thread(), Duration::ZERO);
        spare_pool.count_hand_off();
        self.standbys.forget_poll(worker);
        spare_pool.push_job(Job::Worker(owned));
    }

    /// The spare that should take `worker` over from its present carrier.
    fn successor(&self, spare_pool: &SparePool, worker: usize) -> Option<usize> {
        spare_pool.successor(worker, self.carrier_of(worker)?.0)
    }

    /// Asks for the workers that a carrier, which has just become a spare, should take over.
    fn recall_for(&self, spare_pool: &SparePool, spare: usize) {
        for (index, worker) in self.scheduler.workers().enumerate() {
            if self.successor(spare_pool, index) == Some(spare) {
                worker.request_check_now();
            }
        }
    }

    /// Passes a recalled worker on. Returns it if the spare has meanwhile been called elsewhere.
    fn give_back(
        &self,
        spare_pool: &mut SparePool,
        owned: Box<OwnedWorker>,
        from: usize,
    ) -> Option<Box<OwnedWorker>> {
        let Some(spare) = spare_pool.successor(owned.index(), from) else { return Some(owned) };
        self.carrier_indices[owned.index()].store(VACANT, Release);
        spare_pool.give(owned, spare);
        None
    }

    /// Lets the spares that stayed for their children see whether those have ended. No event tells
    /// of that, so the monitor calls this now and then while it is awake for other reasons.
    fn review_spares(&self) {
        if self.any_spare_has_children.load(Relaxed)
            && let Some(spare_pool) = self.spare_pool.try_lock()
        {
            self.any_spare_has_children.store(false, Relaxed);
            spare_pool.unpark_spares();
        }
    }

    fn enter_lane(&self, carrier: &Carrier, poll_id: suspension::LongPollId) {
        self.standbys.in_lane.fetch_add(1, Relaxed);
        carrier.suspension.enter(poll_id);
        self.arrivals.fetch_add(1, Release);
        self.watcher.wake_if_asleep();
        self.countdown.iter().for_each(|countdown| countdown.call());
    }

    /// Makes the monitor look now.
    fn wake_monitor(&self) {
        self.watcher.wake_now();
        self.countdown.iter().for_each(|countdown| countdown.call());
    }

    /// Tells every thread to end.
    fn stop_threads(&self) {
        self.spare_pool.lock().close();
        self.watcher.end();
        self.wake_monitor();
        self.standbys.call();
    }

    /// Prepares the entry of a carrier that is about to start, if there may be one more.
    fn reserve_index(&self) -> Option<usize> {
        let index = self.spare_pool.lock().reserve_index()?;
        // Only one thread at a time adds carriers, and the spare pool uses the lowest new index.
        self.carriers[index].get_or_init(|| Box::new(Carrier::new(self)));
        self.carriers_made.store(self.carriers_made.load(Relaxed).max(index + 1), Release);
        Some(index)
    }

    /// Starts one more carrier.
    fn add_carrier(self: &Arc<Self>) -> io::Result<()> {
        let Some(index) = self.reserve_index() else { return Ok(()) };
        let pool = self.clone();
        let run = move || Driving::OneFuture.during(|| carrier_loop::run(&pool, index));
        self.threads.spawn(run).map_err(|error| {
            self.spare_pool.lock().refused(index);
            io::Error::new(error.kind(), format!("the OS refused a thread: {error}"))
        })
    }
}
