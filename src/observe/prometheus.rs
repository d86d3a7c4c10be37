//! Which series a runtime offers to Prometheus. `docs/diagnostics.md` lists them, and a test compares.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::prometheus_text::{Page, printable};
use super::{ClassMetrics, RuntimeMetrics, RuntimeView, StallCounts};
use crate::preempt::{PoolStats, Preemption, PreemptionPart, ThreadPool};
use crate::probe::{POLL_TIME_BOUNDS, PollTimeTotals};

/// Displays as the runtime's metrics of that moment.
pub(crate) struct Scrape<'a> {
    pub(crate) metrics: RuntimeMetrics,
    pub(crate) name: Option<&'a str>,
    pub(crate) has_poll_times: bool,
    pub(crate) stalls: Option<&'a StallCounts>,
}

impl Display for Scrape<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let page = &mut Page::new(f, self.name);
        self.tasks(page)?;
        self.workers(page)?;
        self.preemption(page)?;
        self.classes(page)?;
        self.poll_times(page)?;
        self.stalls(page)
    }
}

impl Scrape<'_> {
    fn view(&self) -> &RuntimeView {
        &self.metrics.view
    }

    fn tasks(&self, page: &mut Page<'_>) -> fmt::Result {
        let (metrics, view) = (&self.metrics, self.view());
        page.single("alive_tasks", metrics.num_alive_tasks(), "Tasks that have not ended.")?;
        page.single(
            "global_queue_depth",
            metrics.global_queue_depth(),
            "Ready tasks that are in no worker's own queue.",
        )?;
        page.single("polls_total", metrics.poll_count(), "Polls of tasks that have begun.")?;
        let polls = view.polling_threads().filter_map(|polling| view.current_poll(polling.probe));
        let began = polls.map(|poll| poll.sample.began).min();
        page.single(
            "oldest_poll_age_seconds",
            seconds(began.map_or(0, |began| view.now().saturating_sub(began))),
            "Age of the oldest poll that is under way.",
        )
    }

    fn workers(&self, page: &mut Page<'_>) -> fmt::Result {
        let metrics = &self.metrics;
        page.single("workers", metrics.num_workers(), "Workers that run tasks.")?;
        // Retired workers stay, so that a sum over the workers never falls.
        let workers = self.view().drivers();
        let mut each = |name, help, value: &dyn Fn(usize) -> String| {
            page.family(name, help)?;
            (0..workers).try_for_each(|worker| {
                page.sample(name, &[("worker", &worker.to_string())], value(worker))
            })
        };
        each("worker_queue_depth", "Ready tasks in the worker's own queue.", &|worker| {
            metrics.worker_local_queue_depth(worker).to_string()
        })?;
        each("worker_busy_seconds_total", "Time in which the worker had a poll.", &|worker| {
            metrics.worker_total_busy_duration(worker).as_secs_f64().to_string()
        })?;
        each("worker_parks_total", "Times that the worker has gone to sleep.", &|worker| {
            metrics.worker_park_count(worker).to_string()
        })?;
        each("worker_steals_total", "Times that the worker has stolen tasks.", &|worker| {
            metrics.worker_steal_operations(worker).to_string()
        })?;
        each("worker_stolen_tasks_total", "Tasks that the worker has stolen.", &|worker| {
            metrics.worker_steal_count(worker).to_string()
        })
    }

    fn preemption(&self, page: &mut Page<'_>) -> fmt::Result {
        let pool = self.view().pool();
        let mode = pool.map_or(Preemption::Off, |pool| pool.config.mode);
        page.family("preemption_mode", "1 for the mode that the runtime was built with.")?;
        for (label, each) in MODES {
            page.sample("preemption_mode", &[("mode", label)], u8::from(each == mode))?;
        }
        let Some(pool) = pool else { return Ok(()) };

        let missing = pool.missing();
        page.family("preemption_missing", "1 if preemption has to do without this part.")?;
        for part in PreemptionPart::ALL {
            let is_missing = missing.iter().any(|missing| missing.part() == part);
            page.sample("preemption_missing", &[("part", label_of(part))], u8::from(is_missing))?;
        }
        let stats = pool.stats();
        page.single("hand_offs_total", stats.hand_offs, "Moves of a worker to another thread.")?;
        page.single(
            "withheld_hand_offs_total",
            stats.withheld_hand_offs,
            "Polls that were refused a thread because memory was running out.",
        )?;
        page.single("suspensions_total", stats.suspensions, "Pauses of a slow poll.")?;
        page.single("long_polls", stats.long_polls, "Polls that are under way without a worker.")?;
        page.single(
            "slow_poll_bound",
            stats.slow_poll_bound,
            "Slow polls that each spawn site may have under way.",
        )?;
        page.single(
            "polls_awaiting_admission",
            stats.awaiting_admission,
            "Tasks that wait unstarted until slow polls of their spawn site end.",
        )?;
        Self::threads(page, pool, &stats)
    }

    fn threads(page: &mut Page<'_>, pool: &ThreadPool, stats: &PoolStats) -> fmt::Result {
        page.single("threads", stats.threads, "Threads that count towards the cap.")?;
        page.single("max_threads", pool.config.max_threads, "The cap on threads.")?;
        page.single("refused_threads_total", stats.refusals, "Threads that the OS has refused.")?;
        page.single(
            "at_thread_cap",
            u8::from(stats.at_cap),
            "1 while no thread is to be had for another slow poll.",
        )?;
        page.single(
            "at_thread_cap_seconds_total",
            stats.time_at_cap.as_secs_f64(),
            "Time in which no thread was to be had for another slow poll.",
        )
    }

    fn classes(&self, page: &mut Page<'_>) -> fmt::Result {
        // Names that differ only in what cannot be shown must not give one series twice.
        let mut classes = BTreeMap::<_, Vec<_>>::new();
        for it in self.metrics.classes() {
            let name: String = it.class().name().chars().map(printable).collect();
            classes.entry((name, it.class().weight())).or_default().push(it);
        }
        let mut each = |name, help, value: &dyn Fn(&[ClassMetrics]) -> f64| {
            classes.iter().take(1).try_for_each(|_| page.family(name, help))?;
            classes.iter().try_for_each(|((class, weight), all)| {
                page.sample(name, &[("class", class), ("weight", &weight.to_string())], value(all))
            })
        };
        each("class_cpu_seconds_total", "CPU time of the class's polls.", &|all| {
            all.iter().map(|it| it.cpu_time().as_secs_f64()).sum()
        })?;
        each(
            "class_queue_delay_seconds",
            "How long the class's oldest ready task has waited.",
            &|all| all.iter().map(|it| it.queue_delay().as_secs_f64()).fold(0.0, f64::max),
        )?;
        each("class_waiting_tasks", "Ready tasks of the class that have not started.", &|all| {
            all.iter().map(|it| it.waiting_tasks() as f64).sum()
        })?;
        each(
            "class_refusals_total",
            "Requests that were refused for the class's queue delay.",
            &|all| all.iter().map(|it| it.refusals() as f64).sum(),
        )
    }

    fn poll_times(&self, page: &mut Page<'_>) -> fmt::Result {
        const NAME: &str = "poll_duration_seconds";
        if !self.has_poll_times {
            return page.absent(NAME, "Builder::record_poll_times");
        }
        let mut totals = PollTimeTotals::default();
        let threads = self.view().polling_threads();
        threads.filter_map(|at| at.probe.poll_times()).for_each(|own| own.add_to(&mut totals));

        page.histogram(NAME, "Time from the start of a task's poll to its end.")?;
        let bounds = POLL_TIME_BOUNDS.iter().map(|&nanos| seconds(nanos).to_string());
        let mut count = 0;
        for (bound, polls) in bounds.chain(["+Inf".to_owned()]).zip(totals.buckets) {
            count += polls;
            page.sample(&format!("{NAME}_bucket"), &[("le", &bound)], count)?;
        }
        page.sample(&format!("{NAME}_sum"), &[], totals.time.as_secs_f64())?;
        page.sample(&format!("{NAME}_count"), &[], count)
    }

    fn stalls(&self, page: &mut Page<'_>) -> fmt::Result {
        let Some(counts) = self.stalls.map(StallCounts::get) else {
            return page.absent("stalls_total", "stall reports, such as Builder::on_stall");
        };
        let kind = |is_blocked| if is_blocked { "blocked" } else { "computing" };
        // These start at zero. A rate misses the first stall of a series that appears with it.
        page.family("stalls_total", "Polls that outlasted the stall threshold.")?;
        for is_blocked in [false, true] {
            let of_kind = counts.iter().filter(|(source, _)| source.is_blocked == is_blocked);
            let count: u64 = of_kind.map(|(_, count)| count).sum();
            page.sample("stalls_total", &[("kind", kind(is_blocked))], count)?;
        }
        page.family("task_stalls_total", "Stalls by spawn site and task name.")?;
        counts.iter().try_for_each(|(source, count)| {
            let (site, kind) = (source.site.to_string(), kind(source.is_blocked));
            let labels = [("kind", kind), ("spawned_at", &site), ("task", &source.name)];
            page.sample("task_stalls_total", &labels, count)
        })
    }
}

const MODES: [(&str, Preemption); 3] =
    [("off", Preemption::Off), ("hand_off", Preemption::HandOff), ("full", Preemption::Full)];

fn label_of(part: PreemptionPart) -> &'static str {
    match part {
        PreemptionPart::HandOff => "hand_off",
        PreemptionPart::Suspension => "suspension",
        PreemptionPart::UninterruptedCalls => "uninterrupted_calls",
        PreemptionPart::SchedulerHints => "scheduler_hints",
        PreemptionPart::ThreadStates => "thread_states",
        PreemptionPart::ProcessBarrier => "process_barrier",
        PreemptionPart::Standbys => "standbys",
    }
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}
