//! The multi-threaded scheduler: where ready tasks wait, and which worker takes them.
//!
//! It starts no thread. Whoever holds an [`OwnedWorker`] calls [`Scheduler::carry`], which is the
//! worker loop in `worker.rs`.

mod arrivals;
mod bitmap;
mod class_run;
mod classes;
#[allow(unsafe_code)]
mod current_worker;
mod fan_out;
mod helpers;
mod idle;
#[allow(unsafe_code)]
mod lease;
mod lifecycle;
mod overlap;
mod park;
#[allow(unsafe_code)]
mod ring;
mod run_queue;
mod search;
#[allow(unsafe_code)]
mod signal_tree;
mod slots;
mod stats;
#[allow(unsafe_code)]
mod submit;
mod worker;

#[cfg(all(test, unstall_loom))]
pub(crate) mod models;
#[cfg(all(test, not(unstall_loom)))]
#[allow(unsafe_code)]
mod properties;

use std::io;
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

pub(crate) use helpers::Helper;
pub(crate) use lease::{Lease, LeaseHolder, Progress};
pub(crate) use lifecycle::Dependency;
pub(crate) use worker::{LoopExit, OwnedWorker, ThreadSource};

use crate::driver::io::Reactor;
use crate::driver::time::{Clock, Timers};
use crate::driver::{Driver, DriverHandle, ParkHooks, SharedCounter};
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicBool, AtomicU8, AtomicUsize};
use crate::primitive::{IndexSet, MODEL, Mutex};
use crate::raw_task::{Owner, Runnable};
use classes::Classes;
use fan_out::StandBack;
use helpers::HelpCall;
use idle::Idle;
use ring::Stealer;
use run_queue::RunQueue;
use signal_tree::SignalTree;
use slots::Slots;
use stats::WorkerCounters;

/// The size of the table of workers, which never moves.
pub(crate) const MAX_WORKERS: usize = if MODEL { 4 } else { 1024 };

/// Requests to a worker: to look at its timers, its sockets and the signal tree, and to ask its
/// [`ThreadSource`] whether it should move, which takes a lock.
const CHECK_WORK: u8 = 1;
const CHECK_THREAD: u8 = 2;

#[repr(C)]
pub(crate) struct Scheduler {
    /// First, so that a task's owner is the scheduler's address.
    owner: Owner,
    workers: Box<[OnceLock<Arc<Worker>>]>,
    /// Workers that exist. They never go away.
    created: AtomicUsize,
    /// Workers that run tasks. The others are retired, and only serve their timers and sockets.
    active: AtomicUsize,
    resizing: Mutex<()>,
    /// Shutdown has begun: every task is cancelled, or about to be.
    closing: AtomicBool,
    /// Every task is cancelled, so none can mistake the end of its timers and sockets for a failure.
    cancelled: AtomicBool,
    /// No task is left, and none can come.
    finished: AtomicBool,
    /// The workers whose rings may have tasks.
    listed_rings: Arc<IndexSet>,
    tree: SignalTree,
    classes: Classes,
    slots: CachePadded<Slots>,
    idle: Idle,
    help: CachePadded<HelpCall>,
    stand_back: CachePadded<StandBack>,
    /// Spreads timers and sockets over the workers.
    rotation: CachePadded<AtomicUsize>,
    clock: Arc<Clock>,
    event_interval: u32,
    hooks: ParkHooks,
    /// For the unstable API: every woken task goes to the ring, and the tasks that other threads made ready.
    pub(crate) lacks_lifo_stack: std::sync::atomic::AtomicBool,
    pub(crate) remote_schedules: CachePadded<SharedCounter>,
}

/// The part of a worker that other threads may touch.
pub(crate) struct Worker {
    stealer: Stealer<Runnable>,
    driver: DriverHandle,
    /// What the worker is asked to look at before its next poll.
    requests: AtomicU8,
    /// Set from just before the worker parks until it wakes.
    is_idle: AtomicBool,
    pub(crate) counters: CachePadded<WorkerCounters>,
}

impl Worker {
    pub(crate) fn is_parked(&self) -> bool {
        self.driver.parker.is_parked()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.is_idle.load(Relaxed)
    }

    /// Makes the worker look at its timers, its sockets and the signal tree before its next poll.
    pub(crate) fn request_check(&self) {
        self.requests.fetch_or(CHECK_WORK, Release);
    }

    /// As [`Self::request_check`], and it sees whether it should move. A parked worker does so at once.
    pub(crate) fn request_check_now(&self) {
        self.requests.fetch_or(CHECK_WORK | CHECK_THREAD, Release);
        self.driver.parker.unpark();
    }
}

impl Scheduler {
    /// A scheduler without workers. [`Self::resize`] adds them.
    pub(crate) fn new(
        clock: Arc<Clock>,
        event_interval: u32,
        hooks: ParkHooks,
        heeds_classes: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: Owner { schedule: submit::schedule, heeds_classes },
            workers: (0..MAX_WORKERS).map(|_| OnceLock::new()).collect(),
            created: AtomicUsize::new(0),
            active: AtomicUsize::new(0),
            resizing: Mutex::new(()),
            closing: AtomicBool::new(false),
            cancelled: AtomicBool::new(false),
            finished: AtomicBool::new(false),
            listed_rings: IndexSet::new(MAX_WORKERS).into(),
            tree: SignalTree::new(),
            classes: Classes::default(),
            slots: CachePadded::default(),
            idle: Idle::default(),
            help: CachePadded::default(),
            stand_back: CachePadded::default(),
            rotation: CachePadded::default(),
            clock,
            event_interval,
            hooks,
            lacks_lifo_stack: false.into(),
            remote_schedules: CachePadded::default(),
        })
    }

    /// Sets the number of workers that run tasks. Returns the new ones, each of which needs a
    /// carrier. After an error nothing has changed.
    #[expect(clippy::vec_box, reason = "a worker travels between carriers in its box")]
    pub(crate) fn resize(&self, count: usize) -> io::Result<Vec<Box<OwnedWorker>>> {
        let _resizing = self.resizing.lock();
        if self.closing.load(Relaxed) {
            return Err(io::Error::other("the runtime has shut down, so it has no workers to set"));
        }
        let created = self.created.load(Relaxed);
        let drivers = (created..count).map(|index| {
            // The first worker takes the sockets that no other can, so it must have its descriptors.
            let make = if index == 0 { Driver::new } else { Driver::unopened };
            make(self.clock.clone(), self.event_interval)
        });
        let drivers = drivers.collect::<io::Result<Vec<_>>>()?;
        let new_workers = (created..).zip(drivers).map(|(index, driver)| {
            let (queue, stealer) = RunQueue::new(self.listed_rings.clone(), index);
            let (requests, counters) = (AtomicU8::new(0), CachePadded::default());
            let (handle, is_idle) = (driver.handle().clone(), AtomicBool::new(false));
            let worker = Worker { stealer, driver: handle, requests, is_idle, counters };
            OwnedWorker::new(
                index,
                self.workers[index].get_or_init(|| worker.into()).clone(),
                queue,
                driver,
            )
        });
        let new_workers = new_workers.collect();
        self.created.store(created.max(count), Release);
        self.active.store(count, Release);
        self.workers().take(created).for_each(Worker::request_check_now);
        Ok(new_workers)
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    pub(crate) fn active_workers(&self) -> usize {
        self.active.load(Acquire)
    }

    /// All workers, the retired ones last.
    pub(crate) fn workers(&self) -> impl ExactSizeIterator<Item = &Worker> {
        (0..self.created.load(Acquire)).map(|index| self.worker(index))
    }

    #[inline]
    pub(crate) fn worker(&self, index: usize) -> &Worker {
        self.workers[index].get().expect("a worker exists before it is counted")
    }

    fn next_in_rotation(&self) -> &Worker {
        self.worker(self.rotation.fetch_add(1, Relaxed) % self.active_workers())
    }

    /// The wheel for a new timer: the calling worker's, if there is one.
    #[inline]
    pub(crate) fn timers(&self) -> &Arc<Timers> {
        let own = current_worker::worker_index(self).map(|index| self.worker(index));
        &own.unwrap_or_else(|| self.next_in_rotation()).driver.timers
    }

    /// The reactor for a new socket: the calling worker's, unless the next in turn has fewer. A task
    /// is woken by its socket's worker, so this is what spreads connections over the workers.
    pub(crate) fn reactor(&self) -> &Arc<Reactor> {
        let next = &self.next_in_rotation().driver.reactor;
        let own = current_worker::worker_index(self).filter(|&index| index < self.active_workers());
        let own = own.map(|index| &self.worker(index).driver.reactor);
        let chosen = own.filter(|own| own.residents() <= next.residents()).unwrap_or(next);
        if chosen.try_open() { chosen } else { self.emptiest_open_reactor() }
    }

    #[cold]
    fn emptiest_open_reactor(&self) -> &Arc<Reactor> {
        let active = self.workers().take(self.active_workers());
        let open = active.map(|worker| &worker.driver.reactor).filter(|reactor| reactor.is_open());
        open.min_by_key(|reactor| reactor.residents()).expect("the first worker's reactor is open")
    }
}
