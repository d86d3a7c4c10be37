//! What preemption lacks on this system, and why.
//!
//! The monitor finds that out when it is asked, by trying each thing. Filters belong to threads, so
//! no other thread could. It also means that no failure has to be recorded where it happens.

use std::fmt;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::preempt::ThreadPool;
use crate::sys::{self, Critical, Obstacle, Thread, hints, poller_set};

/// A part of preemption that a runtime may have to do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PreemptionPart {
    /// Moving a worker away from a slow poll. Without it, a poll that computes may hold its worker.
    HandOff,
    /// Suspending slow polls. Without it, [`Full`](crate::runtime::Preemption::Full) acts as `HandOff`.
    Suspension,
    /// Holding a suspension back until its poll has left a system call. Without it, a large blocking
    /// read or write may be cut short.
    UninterruptedCalls,
    /// [Scheduler hints](crate::runtime::Builder::scheduler_hints). Without them, a worker that wakes
    /// may wait some milliseconds for the core of a slow poll.
    SchedulerHints,
    /// Seeing whether a thread is blocked. Without it, the clocks decide: a poll that only waits for
    /// a CPU may be handed off, and one that blocks keeps its share of the CPU for longer.
    ThreadStates,
    /// The process-wide memory barrier. Without it, each poll pays for a memory fence.
    ProcessBarrier,
    /// The threads that serve what arrives for a busy worker, on Linux. Without them, each slow poll holds
    /// its worker's timers and sockets up until it is handed off.
    Standbys,
}

impl PreemptionPart {
    pub(crate) const ALL: [Self; 7] = [
        Self::HandOff,
        Self::Suspension,
        Self::UninterruptedCalls,
        Self::SchedulerHints,
        Self::ThreadStates,
        Self::ProcessBarrier,
        Self::Standbys,
    ];
}

impl fmt::Display for PreemptionPart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HandOff => "a slow poll may keep its worker",
            Self::Suspension => "slow polls are not suspended",
            Self::UninterruptedCalls => "a suspension may cut a system call short",
            Self::SchedulerHints => "scheduler hints are missing",
            Self::ThreadStates => "blocked threads cannot be told from waiting ones",
            Self::ProcessBarrier => "each poll pays for a memory fence",
            Self::Standbys => "events wait for a slow poll to be handed off",
        })
    }
}

/// A part of preemption that is missing, from
/// [`Handle::missing_preemption`](crate::runtime::Handle::missing_preemption).
///
/// It displays as one line for a log, with the effect and the reason. The wording may change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MissingPreemption {
    part: PreemptionPart,
    obstacle: Obstacle,
}

impl MissingPreemption {
    /// Returns what is missing.
    pub fn part(&self) -> PreemptionPart {
        self.part
    }

    /// Returns why, such as "a seccomp filter forbids membarrier".
    pub fn reason(&self) -> String {
        self.obstacle.to_string()
    }
}

impl fmt::Display for MissingPreemption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.part, self.obstacle)
    }
}

/// A place for each part, so that the monitor need not allocate.
type Findings = [Option<MissingPreemption>; PreemptionPart::ALL.len()];

/// Where other threads wait for the monitor. None is suspended while it holds the lock.
#[derive(Default)]
pub(crate) struct Requests {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    started: bool,
    asked: bool,
    ended: bool,
    findings: Findings,
}

impl Requests {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `request`, and then waits until `is_done` or the monitor has ended.
    fn wait(&self, request: impl FnOnce(&mut State), is_done: impl Fn(&State) -> bool) -> Findings {
        let _critical = Critical::enter();
        let mut state = self.lock();
        request(&mut state);
        let waited = self.changed.wait_while(state, |state| !state.ended && !is_done(state));
        waited.unwrap_or_else(PoisonError::into_inner).findings.clone()
    }

    /// Returns when the monitor has made its first system calls.
    pub(crate) fn wait_for_start(&self) {
        self.wait(|_| (), |state| state.started);
    }

    pub(crate) fn ask(&self, wake_monitor: impl FnOnce()) -> Vec<MissingPreemption> {
        let ask = |state: &mut State| {
            state.asked = true;
            wake_monitor();
        };
        self.wait(ask, |state| !state.asked).into_iter().flatten().collect()
    }

    /// For the monitor, before each look.
    pub(super) fn answer(&self, pool: &ThreadPool) {
        let mut state = self.lock();
        if state.asked {
            state.findings = find_missing(pool);
        }
        if state.asked || !state.started {
            (state.started, state.asked) = (true, false);
            self.changed.notify_all();
        }
    }

    /// Says that no monitor will answer any more.
    pub(super) fn end(&self) {
        self.lock().ended = true;
        self.changed.notify_all();
    }
}

fn find_missing(pool: &ThreadPool) -> Findings {
    sys::seccomp::expect_change();
    let barrier = sys::fence::check();
    let workers = 0..pool.scheduler.active_workers();
    let carriers = workers.filter_map(|worker| pool.carriers.of_worker(worker));
    // The monitor has inherited what carriers do, which counts while they have yet to start.
    let threads = carriers.clone().map(|carrier| carrier.thread()).chain([Thread::current()]);

    let hand_off = if threads.clone().any(hints::keeps_its_core) {
        Err(Obstacle::Other("under a real-time policy, another thread needs a free core to run"))
    } else if barrier.is_err() && !carriers.clone().all(|it| it.lease.can_be_taken()) {
        barrier
    } else {
        Ok(())
    };
    let suspension = pool.interrupter.map_or(Ok(()), |interrupter| interrupter.check());
    let suspender = pool.interrupter.filter(|_| suspension.is_ok());
    let calls = suspender.map_or(Ok(()), |interrupter| interrupter.check_sparing_calls());
    let hints = threads.clone().filter(|_| pool.config.hints).try_for_each(hints::check);
    let standbys = if pool.standbys.has_a_set() { Ok(()) } else { poller_set::check() };
    [
        (PreemptionPart::HandOff, hand_off),
        (PreemptionPart::Suspension, suspension),
        (PreemptionPart::UninterruptedCalls, calls),
        (PreemptionPart::SchedulerHints, hints),
        (PreemptionPart::ThreadStates, Thread::check_activity()),
        (PreemptionPart::ProcessBarrier, barrier),
        (PreemptionPart::Standbys, standbys),
    ]
    .map(|(part, outcome)| outcome.err().map(|obstacle| MissingPreemption { part, obstacle }))
}
