//! A runtime's counters and gauges.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use super::load::WorkerLoad;
use super::{Load, Refusals, RuntimeView};
use crate::preempt::PoolStats;
use crate::scheduler::Worker;

/// A live view of a runtime's counters, from [`Handle::metrics`](crate::runtime::Handle::metrics).
///
/// Each method reads the value as it is now. Counts start with the runtime, and only grow. Those
/// that concern preemption or stealing are zero on a single-threaded runtime. Blocking tasks and the
/// tasks of a `LocalSet` are not counted.
///
/// A slow poll that runs without a worker counts as it would on tokio: it keeps one of them busy, and
/// from parking. As there, one in `block_in_place` does not.
///
/// # Panics
/// A method that takes a `worker` panics if the runtime has never had one with that index.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let metrics = unstall::runtime::Handle::current().metrics();
/// let waiting = unstall::spawn(std::future::pending::<()>());
/// assert_eq!(metrics.num_alive_tasks(), 1);
/// assert!(!metrics.is_at_thread_cap());
/// # }
/// ```
#[derive(Clone)]
pub struct RuntimeMetrics {
    pub(crate) view: RuntimeView,
    pub(crate) load: Arc<Load>,
    pub(crate) refusals: Arc<Refusals>,
    #[cfg(tokio_unstable)]
    pub(crate) surroundings: Arc<dyn super::Surroundings>,
}

// It only reads, so a panic leaves nothing half done.
impl UnwindSafe for RuntimeMetrics {}
impl RefUnwindSafe for RuntimeMetrics {}

/// Tasks and queues.
impl RuntimeMetrics {
    /// Returns the number of workers that run tasks.
    pub fn num_workers(&self) -> usize {
        self.view.pool().map_or(1, |pool| pool.scheduler().active_workers())
    }

    /// Returns the number of tasks that have been spawned and have not ended.
    pub fn num_alive_tasks(&self) -> usize {
        match &self.view {
            RuntimeView::Workers(pool) => pool.scheduler().task_count(),
            RuntimeView::EventLoop(remote, _) => remote.task_count(),
        }
    }

    /// Returns the number of ready tasks that are in no worker's own queue: those that other threads
    /// spawned or woke, those that overflowed, and those that wait for slow polls to end. It takes time
    /// in proportion to their number.
    pub fn global_queue_depth(&self) -> usize {
        match &self.view {
            RuntimeView::Workers(pool) => {
                let stats = pool.stats();
                pool.scheduler().shared_depth() + stats.awaiting_admission + stats.awaiting_thread
            }
            RuntimeView::EventLoop(remote, _) => remote.inbox_depth(),
        }
    }

    /// Returns the number of polls that have begun. Dropping an aborted task's future counts as one.
    pub fn poll_count(&self) -> u64 {
        match &self.view {
            RuntimeView::Workers(pool) => pool.polls(),
            RuntimeView::EventLoop(remote, _) => remote.probe().polls(),
        }
    }
}

/// Workers.
impl RuntimeMetrics {
    /// Returns the number of ready tasks in a worker's own queue.
    #[track_caller]
    pub fn worker_local_queue_depth(&self, worker: usize) -> usize {
        self.view.queue_depth(self.checked(worker))
    }

    /// Returns how long a worker has been awake, up to its last look at the clock, or has slept while a
    /// poll ran without one.
    #[track_caller]
    pub fn worker_total_busy_duration(&self, worker: usize) -> Duration {
        let own = self.view.driver(self.checked(worker)).usage.busy_nanos.get();
        Duration::from_nanos(self.load_of(worker).map_or(own, |load| load.busy_nanos))
    }

    /// Returns how often a worker has parked.
    #[track_caller]
    pub fn worker_park_count(&self, worker: usize) -> u64 {
        self.worker_park_unpark_count(worker).div_ceil(2)
    }

    /// Returns how often a worker has parked and woken. It is odd while the worker is parked. While a
    /// poll is stuck, the count of some worker is even and stands still.
    #[track_caller]
    pub fn worker_park_unpark_count(&self, worker: usize) -> u64 {
        let own = self.view.driver(self.checked(worker)).usage.parks_and_unparks.get();
        self.load_of(worker).map_or(own, |load| load.parks_and_unparks)
    }

    /// Returns the number of tasks that a worker has stolen from others.
    #[track_caller]
    pub fn worker_steal_count(&self, worker: usize) -> u64 {
        self.worker(worker).map_or(0, |worker| worker.counters.stolen.get())
    }

    /// Returns how often a worker has stolen one or more tasks.
    #[track_caller]
    pub fn worker_steal_operations(&self, worker: usize) -> u64 {
        self.worker(worker).map_or(0, |worker| worker.counters.steals.get())
    }

    pub(super) fn load_of(&self, worker: usize) -> Option<WorkerLoad> {
        self.view.pool().map(|pool| self.load.of(pool, worker))
    }

    #[track_caller]
    pub(super) fn checked(&self, worker: usize) -> usize {
        let workers = self.view.drivers();
        assert!(worker < workers, "there is no worker {worker}; the runtime has {workers}, from 0");
        worker
    }

    #[track_caller]
    pub(super) fn worker(&self, worker: usize) -> Option<&Worker> {
        let worker = self.checked(worker);
        self.view.pool().map(|pool| pool.scheduler().worker(worker))
    }
}

/// Preemption.
impl RuntimeMetrics {
    /// Returns how often a worker has moved to another thread, `block_in_place` included.
    pub fn hand_off_count(&self) -> u64 {
        self.stats().hand_offs
    }

    /// Returns how often a slow poll has been suspended.
    pub fn suspension_count(&self) -> u64 {
        self.stats().suspensions
    }

    /// Returns the number of polls that are under way without a worker.
    pub fn num_long_polls(&self) -> usize {
        self.stats().long_polls
    }

    /// Returns how many slow polls each spawn site may have under way: the workers, times
    /// [`slow_polls_per_worker`](crate::runtime::Builder::slow_polls_per_worker). Zero without preemption.
    pub fn slow_poll_bound(&self) -> usize {
        self.stats().slow_poll_bound
    }

    /// Returns the number of tasks that wait unstarted until slow polls of their spawn site end. If it
    /// stays high, slow work is coming faster than it is finished.
    pub fn num_polls_awaiting_admission(&self) -> usize {
        self.stats().awaiting_admission
    }

    /// Returns how often a poll has been refused a thread because memory was running out. A long one then
    /// keeps its worker, and stalls other tasks as it would on tokio. One that has yet to start waits on.
    pub fn withheld_hand_off_count(&self) -> u64 {
        self.stats().withheld_hand_offs
    }

    /// Returns the number of threads that count towards
    /// [`max_threads`](crate::runtime::Builder::max_threads).
    pub fn num_threads(&self) -> usize {
        self.stats().threads
    }

    /// Returns how often the OS has refused to start one of those threads.
    pub fn refused_thread_count(&self) -> u64 {
        self.stats().refusals
    }

    /// Returns whether no thread is to be had for another slow poll, because `max_threads` are busy
    /// or the OS refuses more. The next one will then stall its worker, so it is time to shed load.
    pub fn is_at_thread_cap(&self) -> bool {
        self.stats().at_cap
    }

    /// Returns how long [`is_at_thread_cap`](Self::is_at_thread_cap) has been true in all.
    pub fn time_at_thread_cap(&self) -> Duration {
        self.stats().time_at_cap
    }

    fn stats(&self) -> PoolStats {
        self.view.pool().map(|pool| pool.stats()).unwrap_or_default()
    }
}

impl fmt::Debug for RuntimeMetrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RuntimeMetrics")
            .field("workers", &self.num_workers())
            .field("alive_tasks", &self.num_alive_tasks())
            .field("polls", &self.poll_count())
            .field("hand_offs", &self.hand_off_count())
            .finish_non_exhaustive()
    }
}
