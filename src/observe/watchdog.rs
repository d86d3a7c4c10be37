//! The thread that notices stalls for the reports.
//!
//! It is not the monitor, so it may allocate, and it serves every kind of runtime and preemption.
//! It exists only if somebody wants the reports, and sleeps without a timeout while nothing is polled.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::reporter::{Reporter, UnresolvedStall};
use super::stall::StalledFuture;
use super::stall_log::Number;
use super::strict::PATIENCE;
use super::view::PollingThread;
use super::{Inspector, RuntimeView, Stall, StallCounts, StallHook, StallKind, StallLog, Strict};
use crate::probe::{Instruments, PollSample};
use crate::sys::interrupt::Interrupter;
use crate::sys::seccomp::StatusFile;
use crate::sys::{self, Activity, hints};
use crate::threads::Threads;

/// Looking more often than this would take most of a core.
const SHORTEST_TICK: Duration = Duration::from_micros(100);

#[derive(Clone, Default)]
pub(crate) struct StallConfig {
    pub(crate) hook: Option<StallHook>,
    pub(crate) threshold: Option<Duration>,
    pub(crate) backtraces: Option<bool>,
    /// Whether every stall goes to a [`StallLog`].
    pub(crate) log: bool,
    pub(crate) strict: bool,
}

impl StallConfig {
    pub(crate) fn is_on(&self) -> bool {
        self.hook.is_some() || self.log || self.strict || cfg!(feature = "tracing")
    }

    pub(crate) fn has_backtraces(&self) -> bool {
        self.is_on() && self.backtraces == Some(true)
    }
}

pub(crate) struct Watchdog {
    pub(crate) view: RuntimeView,
    pub(crate) inspector: Arc<Inspector>,
    pub(crate) instruments: Arc<Instruments>,
    pub(crate) threshold: Duration,
    /// Present if backtraces are wanted.
    pub(crate) interrupter: Option<Interrupter>,
    pub(crate) strict: Option<Arc<Strict>>,
    pub(crate) log: Option<Arc<StallLog>>,
    pub(crate) counts: Arc<StallCounts>,
    pub(crate) hints: bool,
}

/// What is remembered of one polling thread.
#[derive(Clone, Copy, Default)]
struct Watch {
    last_began: u64,
    poll: Option<PollSample>,
    /// The thread's CPU time when that poll was first seen.
    cpu: Option<Duration>,
    reported: bool,
    /// That poll's number in the log, and its age when it was last seen.
    logged: Option<(Number, Duration)>,
}

impl Watchdog {
    /// It runs until [`Instruments::watcher`] is ended.
    pub(crate) fn start(self, threads: &Arc<Threads>, hook: Option<StallHook>) -> io::Result<()> {
        let reporter = Reporter::start(threads, hook)?;
        let (handler, (starting, started)) =
            (self.interrupter.map(Interrupter::install), mpsc::channel::<()>());
        threads.spawn_service("unstall-watchdog", move || {
            let (_handler, _status) = (handler, StatusFile::keep_open());
            if self.hints {
                hints::make_punctual();
            }
            drop(starting);
            self.run(reporter);
        })?;
        // The caller may go on to install a filter, which must not catch those calls half made.
        let _ = started.recv();
        Ok(())
    }

    fn run(&self, mut reporter: Reporter) {
        let (watcher, mut watches) = (&self.instruments.watcher, HashMap::<_, Watch>::new());
        let key = |at: PollingThread<'_>| std::ptr::from_ref(at.probe).addr();
        watcher.begin();
        while !watcher.has_ended() {
            let mut next = None;
            self.for_each_thread(|at| {
                let time = self.look(at, watches.entry(key(at)).or_default(), &mut reporter);
                next = next.into_iter().chain(time).min();
            });
            match next {
                Some(time) => watcher.timed_park(time.max(SHORTEST_TICK)),
                None => watcher.sleep(|| {
                    let mut is_quiet = true;
                    self.for_each_thread(|at| {
                        let watch = watches.get(&key(at)).copied().unwrap_or_default();
                        is_quiet &= (at.probe.last_began(), at.probe.sample())
                            == (watch.last_began, watch.poll);
                    });
                    is_quiet
                }),
            }
        }
        watches.values().for_each(|watch| self.log_end(watch));
    }

    /// Their probes last as long as the runtime.
    fn for_each_thread(&self, visit: impl FnMut(PollingThread<'_>)) {
        let roots = self.inspector.roots.watched();
        let in_block_on =
            roots.iter().map(|it| PollingThread { probe: &it.probe, is_suspended: false });
        self.view.polling_threads().chain(in_block_on).for_each(visit);
    }

    fn log_end(&self, watch: &Watch) {
        if let Some((log, (number, age))) = self.log.as_ref().zip(watch.logged) {
            log.ended(number, age);
        }
    }

    /// Returns how soon the polling thread needs another look, unless it begins a new poll first.
    fn look(
        &self,
        at: PollingThread<'_>,
        watch: &mut Watch,
        reporter: &mut Reporter,
    ) -> Option<Duration> {
        let (last_began, poll) = (at.probe.last_began(), at.probe.sample());
        // Ticking on for a busy thread is cheaper than being roused by its every poll.
        let busy = std::mem::replace(&mut watch.last_began, last_began) != last_began;
        if poll != watch.poll {
            let cpu = poll.and_then(|_| at.probe.user().thread.cpu_time());
            self.log_end(watch);
            *watch = Watch { last_began, poll, cpu, reported: false, logged: None };
        }
        let Some(poll) = poll.filter(|&poll| !at.probe.blocks_on_purpose(poll)) else {
            return busy.then_some(self.threshold);
        };
        let age = Duration::from_nanos(self.view.now().saturating_sub(poll.began));
        if let Some((_, last_age)) = &mut watch.logged {
            // The log wants to know how long the poll takes, to within a few percent.
            *last_age = age;
            return Some((self.threshold / 4).max(age / 32));
        }
        if watch.reported {
            let strict = self.strict.as_ref().filter(|_| self.view.pool().is_none())?;
            let left = self.threshold.saturating_add(PATIENCE).checked_sub(age);
            return Some(left.unwrap_or_else(|| strict.give_up()).min(self.threshold));
        }
        if age < self.threshold {
            return Some(self.threshold - age);
        }
        if let Some(kind) = self.evidence(at, watch) {
            watch.reported = true;
            watch.logged = self.report(at, poll, age, kind, reporter).map(|number| (number, age));
        }
        Some(self.threshold / 4)
    }

    /// A thread that only waits for a CPU, or for its turn in the long lane, is not to blame.
    fn evidence(&self, at: PollingThread<'_>, watch: &Watch) -> Option<StallKind> {
        let thread = at.probe.user().thread;
        let used = thread.cpu_time().zip(watch.cpu).map(|(now, first)| now.saturating_sub(first));
        let computes = used.is_none_or(|used| used >= self.threshold / 4);
        let kind = match thread.activity() {
            Activity::Blocked => StallKind::Blocked,
            _ if computes => StallKind::Computing,
            Activity::Unknown => StallKind::Blocked,
            Activity::Runnable => return None,
        };
        // Asked last, because a suspended thread looks blocked.
        let same = |polling: &PollingThread<'_>| std::ptr::eq(polling.probe, at.probe);
        let suspended = self.view.polling_threads().find(same).is_some_and(|now| now.is_suspended);
        (!at.is_suspended && !suspended).then_some(kind)
    }

    /// Returns the stall's number, if it has gone to the log.
    fn report(
        &self,
        at: PollingThread<'_>,
        poll: PollSample,
        elapsed: Duration,
        kind: StallKind,
        reporter: &mut Reporter,
    ) -> Option<Number> {
        let user = at.probe.user();
        let current = self.view.current_poll(at.probe).filter(|now| now.sample == poll);
        let task = current.as_ref().and_then(|current| current.task.as_ref());
        let class = task.map(|task| task.class()).unwrap_or_default();
        let future = current.and_then(|current| match current.task {
            Some(task) => Some(StalledFuture::Task(task.id(), task.origin().clone())),
            None => user.root.map(StalledFuture::Root),
        });
        let future = future?;
        let stall = Stall { future, class, elapsed, kind, omitted: 0, backtrace: None };
        self.counts.add(&stall);
        let capture = || {
            let still_there = || at.probe.shows(poll);
            sys::stack::capture(self.interrupter?, user.thread, still_there)
        };
        match (&self.strict, &self.log) {
            (Some(strict), _) => strict.fail(|| UnresolvedStall { stall, addresses: capture() }),
            (None, None) => reporter.offer(stall, capture),
            (None, Some(log)) => {
                let addresses = capture();
                reporter.offer(stall.clone(), || addresses.clone());
                return log.seen(UnresolvedStall { stall, addresses });
            }
        }
        None
    }
}
