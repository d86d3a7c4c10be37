//! The settings and methods through which a runtime is observed.

use std::sync::Arc;
use std::time::Duration;

use super::handle::Flavor;
use super::{Builder, Dump, Handle, MissingPreemption, RuntimeMetrics, Stall, Trace};
use crate::observe::{Inspector, RuntimeView, Scrape};

/// Diagnostics, on every kind of runtime.
impl Builder {
    /// Calls `hook` for a poll that outlasts the [threshold](Self::stall_threshold), without waiting
    /// for it to return. The future in `block_on` is watched too.
    ///
    /// The hook runs on a thread of its own, outside the runtime, and may be slow or panic. Each
    /// spawn site gets one report a second at most, which counts those [left out](Stall::omitted).
    /// A poll is not reported for the time that it waits for a CPU, nor after it has called
    /// `block_in_place`. With a hook, each poll reads the clock once.
    ///
    /// # Examples
    /// ```
    /// use std::time::Duration;
    /// use unstall::runtime::{Builder, StallKind};
    ///
    /// let (reports, reported) = std::sync::mpsc::channel();
    /// let runtime = Builder::new_multi_thread()
    ///     .stall_threshold(Duration::from_millis(10))
    ///     .on_stall(move |stall| drop(reports.send(stall.clone())))
    ///     .build()?;
    /// let stall = runtime.block_on(runtime.spawn(async move { reported.recv().unwrap() }))?;
    /// assert_eq!(stall.kind(), StallKind::Blocked);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn on_stall<F>(&mut self, hook: F) -> &mut Self
    where
        F: Fn(&Stall) + Send + Sync + 'static,
    {
        self.stalls.hook = Some(Arc::new(hook));
        self
    }

    /// Sets how long a poll may take before it is reported. The default is the
    /// [time slice](Self::time_slice).
    ///
    /// # Panics
    /// If `threshold` is zero.
    #[track_caller]
    pub fn stall_threshold(&mut self, threshold: Duration) -> &mut Self {
        assert!(
            !threshold.is_zero(),
            "`stall_threshold` is zero; give polls some time, such as 1 ms"
        );
        self.stalls.threshold = Some(threshold);
        self
    }

    /// Adds the stalled poll's own stack to each report, on Linux on x86-64 and ARM64.
    ///
    /// Reading it takes one [signal](Self::preemption_signal) per report. A poll that is blocked in a
    /// call that the kernel does not restart, such as `poll` or a read with a timeout, then sees
    /// [`ErrorKind::Interrupted`](std::io::ErrorKind::Interrupted). [Dumps](Dump::with_stacks) read the stacks of
    /// slow polls in the same way, unless this is set to `false`.
    #[cfg(feature = "backtrace")]
    pub fn stall_backtraces(&mut self, enable: bool) -> &mut Self {
        self.stalls.backtraces = Some(enable);
        self
    }

    /// Adds a histogram of how long polls take to [`Handle::prometheus_text`]. It is off by default,
    /// because every poll then reads the clock twice.
    ///
    /// A poll counts when it ends, with all the time since it began: blocked, suspended or waiting
    /// for a CPU too. Only tasks count, and not the future in `block_on`.
    pub fn record_poll_times(&mut self, enable: bool) -> &mut Self {
        self.poll_times = enable;
        self
    }

    /// Keeps the latest `events` polls, and as many hand-offs and suspensions, for
    /// [`Handle::trace`]. That sets about 100 bytes aside for each, and every poll then reads the
    /// clock twice and takes a lock.
    ///
    /// # Panics
    /// If `events` is zero.
    #[track_caller]
    pub fn record_trace(&mut self, events: usize) -> &mut Self {
        assert!(events > 0, "`record_trace` keeps zero events; allow some, such as 100,000");
        self.trace_events = Some(events);
        self
    }

    /// Lets `cargo unstall inspect PID` show what this runtime's tasks wait for, while it runs. The default
    /// is that of `UNSTALL_INSPECT`, or else off.
    ///
    /// The process gets a Unix socket that only its own user and root can use, and a thread that sleeps
    /// until a client comes. `build` fails if the socket cannot be opened, as on any system but Linux.
    /// A dump reads the stacks of slow polls with a signal, which [they can notice](Self::stall_backtraces).
    pub fn inspect(&mut self, enable: bool) -> &mut Self {
        self.inspect = Some(enable);
        self
    }

    /// For the `max_poll` option of `#[unstall::test]`: makes `block_on` panic at the first stall.
    #[doc(hidden)]
    #[track_caller]
    pub fn __fail_on_stall(&mut self, limit: Duration) -> &mut Self {
        (self.stalls.strict, self.stalls.backtraces) = (true, Some(cfg!(feature = "backtrace")));
        self.stall_threshold(limit)
    }
}

/// Diagnostics.
impl Handle {
    /// Returns a live view of the runtime's counters.
    pub fn metrics(&self) -> RuntimeMetrics {
        RuntimeMetrics {
            view: self.view(),
            load: self.shared.load.clone(),
            refusals: self.shared.refusals.clone(),
            #[cfg(tokio_unstable)]
            surroundings: self.shared.clone(),
        }
    }

    /// Returns the runtime's metrics in Prometheus's text format, to be served as `text/plain`.
    ///
    /// Every series begins with `unstall_`, and has the label `runtime` if the runtime has a
    /// [name](Builder::name). The histogram of poll times is there only with
    /// [`Builder::record_poll_times`], and the counts of stalls only with
    /// [stall reports](Builder::on_stall). `docs/diagnostics.md` lists the series.
    ///
    /// The text may be appended to that of a metrics library, but not to another runtime's, since the
    /// format allows each name only once. The call waits for no worker, and blocks for as long as
    /// [`missing_preemption`](Self::missing_preemption) does.
    ///
    /// # Examples
    /// ```
    /// let runtime = unstall::runtime::Builder::new_multi_thread().record_poll_times(true).build()?;
    /// runtime.block_on(runtime.spawn(async {}))?;
    /// let text = runtime.handle().prometheus_text();
    /// assert!(text.contains("\nunstall_poll_duration_seconds_count 1\n"));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn prometheus_text(&self) -> String {
        let scrape = Scrape {
            metrics: self.metrics(),
            name: self.name(),
            has_poll_times: self.shared.instruments.as_ref().is_some_and(|it| it.poll_times),
            stalls: self.shared.stall_counts.as_deref(),
        };
        scrape.to_string()
    }

    /// Lists the runtime's tasks and workers. It polls nothing and waits for no worker, so it works
    /// from any thread while all of them are stuck. To learn where each task waits, await the result or call
    /// [`Dump::with_stacks`].
    ///
    /// # Examples
    /// ```
    /// # #[unstall::main] async fn main() {
    /// let task = unstall::task::Builder::new().name("waiter").spawn(std::future::pending::<()>());
    /// let dump = unstall::runtime::Handle::current().dump();
    /// assert_eq!(dump.tasks()[0].name(), Some("waiter"));
    /// println!("{dump}");
    /// # }
    /// ```
    pub fn dump(&self) -> Dump {
        Dump::take(&self.shared.inspector)
    }

    /// Lists what preemption has to do without, of all that the runtime was built with, and why.
    ///
    /// A sandbox, an old kernel or the program's own signal handlers can take parts of it away, also
    /// while the runtime runs. Tasks still run correctly. Each call looks afresh, and blocks for that
    /// long: usually well under a millisecond. The list is empty for a single-threaded runtime, and
    /// with [`Preemption::Off`](super::Preemption::Off).
    ///
    /// # Examples
    /// ```
    /// let runtime = unstall::runtime::Runtime::new()?;
    /// for missing in runtime.handle().missing_preemption() {
    ///     eprintln!("warning: {missing}");
    /// }
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn missing_preemption(&self) -> Vec<MissingPreemption> {
        match &self.shared.flavor {
            Flavor::MultiThread(pool) => pool.missing(),
            Flavor::CurrentThread { .. } => Vec::new(),
        }
    }

    /// Returns a copy of what [`Builder::record_trace`] has recorded, or `None` without that option.
    pub fn trace(&self) -> Option<Trace> {
        let recorder = self.shared.instruments.as_ref()?.recorder.as_ref()?;
        Some(Trace::take(&self.view(), recorder))
    }

    #[cfg(feature = "tower")]
    pub(crate) fn count_refusal(&self, class: &crate::raw_task::Class) {
        *self.shared.refusals.lock().entry(class.0).or_default() += 1;
    }

    pub(super) fn view(&self) -> RuntimeView {
        self.shared.inspector.view.clone()
    }

    pub(crate) fn inspector(&self) -> &Inspector {
        &self.shared.inspector
    }
}
