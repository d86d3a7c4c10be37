//! The methods of `Builder` that need `--cfg tokio_unstable`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{RngSeed, State, UnhandledPanic};
use crate::probe::histogram::{Histogram, HistogramConfiguration, HistogramScale};
use crate::probe::task_hooks::{TaskHook, TaskHooks, TaskMeta, TaskWatch};
use crate::runtime::handle::Flavor;
use crate::runtime::{Builder, RuntimeFlavor};
use crate::scheduler::MAX_WORKERS;

/// tokio's default buckets.
const BUCKET_WIDTH: Duration = Duration::from_micros(100);
const BUCKETS: usize = 10;

#[derive(Default)]
pub(crate) struct Settings {
    hooks: TaskHooks,
    on_panic: Option<UnhandledPanic>,
    lacks_lifo_stack: bool,
    seed: Option<RngSeed>,
    tracks_latency: bool,
    poll_times: HistogramSettings,
    latencies: HistogramSettings,
}

#[derive(Default)]
struct HistogramSettings {
    is_on: bool,
    buckets: Option<HistogramConfiguration>,
    /// What the deprecated methods have set. It wins.
    by_parts: Option<(HistogramScale, Duration, usize)>,
}

impl HistogramSettings {
    fn parts(&mut self) -> &mut (HistogramScale, Duration, usize) {
        self.by_parts.get_or_insert((HistogramScale::Linear, BUCKET_WIDTH, BUCKETS))
    }

    fn build(&self) -> Option<Histogram> {
        let buckets = || match (self.by_parts, self.buckets.clone()) {
            (Some((HistogramScale::Log, first, count)), _) => {
                HistogramConfiguration::doubling(first, count)
            }
            (Some((_, width, count)), _) => HistogramConfiguration::linear(width, count),
            (None, Some(buckets)) => buckets,
            (None, None) => HistogramConfiguration::linear(BUCKET_WIDTH, BUCKETS),
        };
        self.is_on.then(|| Histogram::new(buckets(), MAX_WORKERS))
    }
}

impl Settings {
    pub(crate) fn task_watch(&self) -> TaskWatch {
        TaskWatch {
            hooks: self.hooks.clone(),
            tracks_latency: self.tracks_latency || self.latencies.is_on,
            poll_times: self.poll_times.build(),
            latencies: self.latencies.build(),
        }
    }

    /// Comes before the runtime has a task.
    pub(in crate::runtime) fn apply(&self, flavor: &Flavor) -> State {
        let seeds = match flavor {
            Flavor::MultiThread(pool) => {
                pool.scheduler().lacks_lifo_stack.store(self.lacks_lifo_stack, Relaxed);
                None
            }
            Flavor::CurrentThread { remote, .. } => {
                self.on_panic.iter().for_each(|behavior| behavior.apply_to(remote));
                self.seed.clone().map(source_of_seeds)
            }
        };
        State { forced_yields: Arc::default(), seeds }
    }
}

fn source_of_seeds(seed: RngSeed) -> tokio::runtime::Handle {
    let runtime = tokio::runtime::Builder::new_current_thread().rng_seed(seed).build();
    let runtime = runtime.expect("a runtime without drivers asks nothing of the OS");
    let handle = runtime.handle().clone();
    runtime.shutdown_background();
    handle
}

/// tokio's unstable hooks. They see neither blocking tasks nor those of a `LocalSet`, and a panic in one
/// is caught.
///
/// # Examples
/// ```
/// let (spawns, spawned) = std::sync::mpsc::channel();
/// let runtime = unstall::runtime::Builder::new_multi_thread()
///     .on_task_spawn(move |task| spawns.send(task.id()).unwrap())
///     .build()?;
/// assert_eq!(runtime.spawn(async {}).id(), spawned.recv().unwrap());
/// # Ok::<(), std::io::Error>(())
/// ```
impl Builder {
    /// Runs `f` within each call that spawns a task, before the task can start.
    pub fn on_task_spawn<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn(&TaskMeta<'_>) + Send + Sync + 'static,
    {
        self.unstable.hooks.spawn = TaskHook::new(f);
        self
    }

    /// Runs `f` before each poll of a task, on the thread that makes the poll.
    pub fn on_before_task_poll<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn(&TaskMeta<'_>) + Send + Sync + 'static,
    {
        self.unstable.hooks.before_poll = TaskHook::new(f);
        self
    }

    /// Runs `f` after each poll of a task, on the same thread, even if that has lost its worker.
    pub fn on_after_task_poll<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn(&TaskMeta<'_>) + Send + Sync + 'static,
    {
        self.unstable.hooks.after_poll = TaskHook::new(f);
        self
    }

    /// Runs `f` when a task has ended in any way, before its `JoinHandle` can tell.
    pub fn on_task_terminate<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn(&TaskMeta<'_>) + Send + Sync + 'static,
    {
        self.unstable.hooks.terminate = TaskHook::new(f);
        self
    }

    /// Measures how long each task is ready before its poll, for [`TaskMeta::schedule_latency`]. Each wake
    /// then reads the clock.
    #[cfg(feature = "schedule-latency")]
    pub fn track_task_schedule_latency(&mut self) -> &mut Self {
        self.unstable.tracks_latency = true;
        self
    }
}

/// tokio's unstable switches.
impl Builder {
    /// Sets what a panic in a spawned task does.
    ///
    /// # Panics
    /// If that is to shut down a multi-threaded runtime.
    #[track_caller]
    pub fn unhandled_panic(&mut self, behavior: UnhandledPanic) -> &mut Self {
        assert!(
            matches!(behavior, UnhandledPanic::Ignore)
                || self.flavor == RuntimeFlavor::CurrentThread,
            "`UnhandledPanic::ShutdownRuntime` needs one thread; use `Builder::new_current_thread`"
        );
        self.unstable.on_panic = Some(behavior);
        self
    }

    /// Queues a task that a poll has woken behind the others, where an idle worker can take it at once.
    pub fn disable_lifo_slot(&mut self) -> &mut Self {
        self.unstable.lacks_lifo_stack = true;
        self
    }

    /// Makes `select!` choose the same branches on each run of a single-threaded runtime. As on tokio,
    /// `blocking_recv` and the like then panic in its tasks.
    ///
    /// It does nothing on a multi-threaded runtime, where timing decides which thread draws a number.
    pub fn rng_seed(&mut self, seed: RngSeed) -> &mut Self {
        self.unstable.seed = Some(seed);
        self
    }

    /// Does nothing: each worker has its own sockets and timers, which leave a slow poll with it.
    pub fn enable_eager_driver_handoff(&mut self) -> &mut Self {
        self
    }

    /// Does nothing: the blocking pool has one queue.
    pub fn enable_sharded_blocking_queue(&mut self) -> &mut Self {
        self
    }

    /// The same as [`enable_time`](Self::enable_time): each worker has its own timers in any case.
    pub fn enable_alt_timer(&mut self) -> &mut Self {
        self.enable_time()
    }

    /// The same as [`enable_io`](Self::enable_io): `fs` always uses the blocking pool.
    pub fn enable_io_uring(&mut self) -> &mut Self {
        self.enable_io()
    }
}

/// tokio's unstable histograms. By default each has ten buckets of 100 µs.
impl Builder {
    /// Counts polls by the time from their start to their end, suspensions included.
    pub fn enable_metrics_poll_time_histogram(&mut self) -> &mut Self {
        self.unstable.poll_times.is_on = true;
        self
    }

    /// Lays out the buckets of that histogram, and does not turn it on.
    pub fn metrics_poll_time_histogram_configuration(
        &mut self,
        configuration: HistogramConfiguration,
    ) -> &mut Self {
        self.unstable.poll_times.buckets = Some(configuration);
        self
    }

    /// Counts polls by how long their tasks were ready before them.
    #[cfg(feature = "schedule-latency")]
    pub fn enable_metrics_schedule_latency_histogram(&mut self) -> &mut Self {
        self.unstable.latencies.is_on = true;
        self
    }

    /// Lays out the buckets of that histogram, and does not turn it on.
    #[cfg(feature = "schedule-latency")]
    pub fn metrics_schedule_latency_histogram_configuration(
        &mut self,
        configuration: HistogramConfiguration,
    ) -> &mut Self {
        self.unstable.latencies.buckets = Some(configuration);
        self
    }

    #[doc(hidden)]
    #[deprecated = "use `enable_metrics_poll_time_histogram`"]
    pub fn enable_metrics_poll_count_histogram(&mut self) -> &mut Self {
        self.enable_metrics_poll_time_histogram()
    }

    /// Sets how the buckets of the poll times grow.
    #[deprecated = "use `metrics_poll_time_histogram_configuration`"]
    pub fn metrics_poll_count_histogram_scale(&mut self, scale: HistogramScale) -> &mut Self {
        self.unstable.poll_times.parts().0 = scale;
        self
    }

    /// Sets the width of the first of them.
    ///
    /// # Panics
    /// If `resolution` is zero.
    #[deprecated = "use `metrics_poll_time_histogram_configuration`"]
    #[track_caller]
    pub fn metrics_poll_count_histogram_resolution(&mut self, resolution: Duration) -> &mut Self {
        assert!(
            !resolution.is_zero(),
            "a histogram's resolution is zero; give its first bucket a width"
        );
        self.unstable.poll_times.parts().1 = resolution;
        self
    }

    /// Sets their number.
    #[deprecated = "use `metrics_poll_time_histogram_configuration`"]
    pub fn metrics_poll_count_histogram_buckets(&mut self, buckets: usize) -> &mut Self {
        self.unstable.poll_times.parts().2 = buckets;
        self
    }
}
