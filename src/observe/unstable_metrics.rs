//! The metrics that need `--cfg tokio_unstable`.

use std::ops::Range;
use std::thread::ThreadId;
use std::time::Duration;

use super::{RuntimeMetrics, RuntimeView};
use crate::probe::histogram::Histogram;
use crate::probe::task_hooks::TaskWatch;

/// What these metrics need of a runtime, besides its scheduler.
pub(crate) trait Surroundings: Send + Sync {
    fn task_watch(&self) -> Option<&TaskWatch>;
    fn forced_yields(&self) -> u64;
    fn blocking(&self) -> BlockingStats;
}

pub(crate) struct BlockingStats {
    pub(crate) threads: usize,
    pub(crate) idle: usize,
    pub(crate) queued: usize,
}

/// tokio's unstable metrics of the whole runtime.
impl RuntimeMetrics {
    /// Returns the number of tasks that have been spawned.
    pub fn spawned_tasks_count(&self) -> u64 {
        match &self.view {
            RuntimeView::Workers(pool) => pool.scheduler().spawned(),
            RuntimeView::EventLoop(it, _) => {
                it.counts.spawned.get() + it.counts.spawned_remotely.get()
            }
        }
    }

    /// Returns how often a thread that had no worker has spawned or woken a task.
    pub fn remote_schedule_count(&self) -> u64 {
        match &self.view {
            RuntimeView::Workers(pool) => pool.scheduler().remote_schedules.get(),
            RuntimeView::EventLoop(remote, _) => remote.counts.scheduled_remotely.get(),
        }
    }

    /// Returns how many polls have returned `Pending` with their [budget](crate::task::coop) spent.
    pub fn budget_forced_yield_count(&self) -> u64 {
        self.surroundings.forced_yields()
    }

    /// Returns the number of threads in the blocking pool.
    pub fn num_blocking_threads(&self) -> usize {
        self.surroundings.blocking().threads
    }

    /// Returns how many of them have no job.
    pub fn num_idle_blocking_threads(&self) -> usize {
        self.surroundings.blocking().idle
    }

    /// Returns the number of jobs that wait for one of them.
    pub fn blocking_queue_depth(&self) -> usize {
        self.surroundings.blocking().queued
    }

    /// Returns how many sockets and other sources the workers have been given to watch.
    pub fn io_driver_fd_registered_count(&self) -> u64 {
        self.io_count(0)
    }

    /// Returns how many of them have been taken away.
    pub fn io_driver_fd_deregistered_count(&self) -> u64 {
        self.io_count(1)
    }

    /// Returns how many events they have had.
    pub fn io_driver_ready_count(&self) -> u64 {
        self.io_count(2)
    }

    fn io_count(&self, which: usize) -> u64 {
        (0..self.view.drivers()).map(|it| self.view.driver(it).reactor.counts()[which]).sum()
    }
}

/// tokio's unstable metrics of each worker. A poll that runs without a worker counts for one of them.
impl RuntimeMetrics {
    /// Returns the thread that runs a worker, or that makes the slow poll for which its
    /// [count of parks](Self::worker_park_unpark_count) stands still. `None` before there has been one.
    #[track_caller]
    pub fn worker_thread_id(&self, worker: usize) -> Option<ThreadId> {
        let worker = self.checked(worker);
        let mut probes = self.view.polling_threads().map(|thread| thread.probe);
        let probe = match self.view.pool().zip(self.load_of(worker)) {
            None => probes.next(),
            Some((pool, load)) => match load.poll {
                Some(poll) => probes.nth(poll.carrier),
                None => {
                    pool.probe_of(worker).or_else(|| probes.find(|it| it.worker() == Some(worker)))
                }
            },
        };
        *probe?.thread_id.lock()
    }

    /// Returns the number of a worker's polls that have ended.
    #[track_caller]
    pub fn worker_poll_count(&self, worker: usize) -> u64 {
        let worker = self.checked(worker);
        match &self.view {
            RuntimeView::Workers(pool) => {
                let counters = &pool.scheduler().worker(worker).counters;
                counters.polls.get() + counters.guest_polls.get()
            }
            RuntimeView::EventLoop(remote, _) => remote.counts.polls.get(),
        }
    }

    /// Returns a moving average of how long its polls take, in which each has a tenth of the weight.
    #[track_caller]
    pub fn worker_mean_poll_time(&self, worker: usize) -> Duration {
        Duration::from_nanos(self.view.driver(self.checked(worker)).usage.mean_poll_time.get())
    }

    /// Returns how often it has parked with no poll since the last time.
    #[track_caller]
    pub fn worker_noop_count(&self, worker: usize) -> u64 {
        self.view.driver(self.checked(worker)).usage.idle_parks.get()
    }

    /// Returns how many tasks it has spawned, woken or queued again.
    #[track_caller]
    pub fn worker_local_schedule_count(&self, worker: usize) -> u64 {
        let worker = self.checked(worker);
        match &self.view {
            RuntimeView::Workers(pool) => pool.scheduler().worker(worker).counters.scheduled.get(),
            RuntimeView::EventLoop(remote, _) => remote.counts.scheduled.get(),
        }
    }

    /// Returns how often its queue has been full. Each time, one task went to the shared queue.
    #[track_caller]
    pub fn worker_overflow_count(&self, worker: usize) -> u64 {
        self.worker(worker).map_or(0, |worker| worker.counters.overflowed.get())
    }
}

/// tokio's unstable histograms.
///
/// # Panics
/// A method that takes a `bucket` panics if the histogram is on, and has none with that index.
impl RuntimeMetrics {
    /// Returns whether the runtime keeps a histogram of poll times. If not, its other methods give zero.
    pub fn poll_time_histogram_enabled(&self) -> bool {
        self.poll_times().is_some()
    }

    /// Returns the number of its buckets.
    pub fn poll_time_histogram_num_buckets(&self) -> usize {
        self.poll_times().map_or(0, Histogram::buckets)
    }

    /// Returns the times that one of them counts.
    #[track_caller]
    pub fn poll_time_histogram_bucket_range(&self, bucket: usize) -> Range<Duration> {
        let Some(histogram) = self.poll_times() else { return Range::default() };
        histogram.range(bucket)
    }

    /// Returns how many of a worker's polls one of them has counted.
    #[track_caller]
    pub fn poll_time_histogram_bucket_count(&self, worker: usize, bucket: usize) -> u64 {
        let (worker, Some(histogram)) = (self.checked(worker), self.poll_times()) else { return 0 };
        histogram.count(worker, bucket)
    }

    fn poll_times(&self) -> Option<&Histogram> {
        self.surroundings.task_watch()?.poll_times.as_ref()
    }

    /// Returns whether the runtime keeps a histogram of the waits before polls. If not, its other methods give zero.
    pub fn schedule_latency_histogram_enabled(&self) -> bool {
        self.latencies().is_some()
    }

    /// Returns the number of its buckets.
    pub fn schedule_latency_histogram_num_buckets(&self) -> usize {
        self.latencies().map_or(0, Histogram::buckets)
    }

    /// Returns the times that one of them counts.
    #[track_caller]
    pub fn schedule_latency_histogram_bucket_range(&self, bucket: usize) -> Range<Duration> {
        let Some(histogram) = self.latencies() else { return Range::default() };
        histogram.range(bucket)
    }

    /// Returns how many of a worker's polls one of them has counted.
    #[track_caller]
    pub fn schedule_latency_histogram_bucket_count(&self, worker: usize, bucket: usize) -> u64 {
        let (worker, Some(histogram)) = (self.checked(worker), self.latencies()) else { return 0 };
        histogram.count(worker, bucket)
    }

    fn latencies(&self) -> Option<&Histogram> {
        self.surroundings.task_watch()?.latencies.as_ref()
    }
}

/// The names that tokio has replaced.
impl RuntimeMetrics {
    #[doc(hidden)]
    #[deprecated = "use `num_alive_tasks`"]
    pub fn active_tasks_count(&self) -> usize {
        self.num_alive_tasks()
    }

    #[doc(hidden)]
    #[deprecated = "use `global_queue_depth`"]
    pub fn injection_queue_depth(&self) -> usize {
        self.global_queue_depth()
    }

    #[doc(hidden)]
    #[deprecated = "use `poll_time_histogram_enabled`"]
    pub fn poll_count_histogram_enabled(&self) -> bool {
        self.poll_time_histogram_enabled()
    }

    #[doc(hidden)]
    #[deprecated = "use `poll_time_histogram_num_buckets`"]
    pub fn poll_count_histogram_num_buckets(&self) -> usize {
        self.poll_time_histogram_num_buckets()
    }

    #[doc(hidden)]
    #[deprecated = "use `poll_time_histogram_bucket_range`"]
    #[track_caller]
    pub fn poll_count_histogram_bucket_range(&self, bucket: usize) -> Range<Duration> {
        self.poll_time_histogram_bucket_range(bucket)
    }

    #[doc(hidden)]
    #[deprecated = "use `poll_time_histogram_bucket_count`"]
    #[track_caller]
    pub fn poll_count_histogram_bucket_count(&self, worker: usize, bucket: usize) -> u64 {
        self.poll_time_histogram_bucket_count(worker, bucket)
    }
}
