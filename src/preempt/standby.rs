//! Standbys: carriers that serve what arrives for a worker while that worker is in a poll.
//!
//! Nobody knows in time which poll will be long. So while polls have lately been long, a worker has its
//! poller *watched* from its first poll until it parks. An event that finds it busy then wakes a standby,
//! which takes that one event and polls its task, without a worker. So does a task that is woken, or
//! left in the queue, while no worker is idle. A worker that is swamped with quick polls gains nothing
//! from more threads, and is not watched.
//!
//! While long polls contest the cores but do not fill them, a parked worker is watched too. The kernel
//! may queue its thread behind one of them for milliseconds, and leave another core idle. Each event
//! then wakes two threads, and the first to get a CPU takes it.
//!
//! # Why nothing is lost
//!
//! No task depends on a standby coming, for an event stays in its poller, and a task in the signal tree,
//! until somebody takes it. So the flags here are only hints, and a standby may retire at any time.
//! What it has taken is its duty: it passes on every wake and task that it does not poll itself.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU32, AtomicU64, AtomicUsize, fence};
use std::sync::{Arc, OnceLock, Weak};
use std::task::Wake;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::lane::Room;
use super::spare_pool::{Job, SparePool};
use super::{ThreadPool, Time};
use crate::driver::{Taken, WakeList};
use crate::raw_task::{PollKind, Runnable};
use crate::scheduler::OwnedWorker;
use crate::sys::Alarm;
use crate::sys::poller_set::{self, PollerSet};

/// A worker that has this many polls to make between two parks is swamped.
const SWAMPED_AFTER: u32 = 16;
/// Beyond this many for each worker, more polls without one would only slow each other down.
const RUNNABLE_PER_WORKER: usize = 4;
/// The cores count as contested for this many times the CPU time that long polls are seen to use.
const CONTESTED_PER_CPU_TIME: u32 = 100;
const LONGEST_CONTESTED: Duration = Duration::from_millis(500);
/// The least time for which a standby waits for work, however short the keep-alive is.
const SHORTEST_WAIT: Duration = Duration::from_millis(50);

pub(super) struct Standbys {
    /// Opened by the first standby. `None` if that failed.
    set: OnceLock<Option<PollerSet>>,
    /// Standbys that wait, or are on their way.
    waiting: AtomicUsize,
    /// They retire then, in the clock's nanoseconds.
    until: AtomicU64,
    contested_until: AtomicU64,
    /// Long polls have had every share for a while, so no core is idle.
    is_lane_full: AtomicBool,
    /// Some job has no carrier, so a standby should retire.
    is_thread_wanted: AtomicBool,
    /// Polls in the long lane, and how many of them there may be for a standby to add one. A poll may end
    /// before its hand-off has counted it.
    pub(super) in_lane: AtomicIsize,
    most_in_lane: AtomicIsize,
    workers: Box<[OnceLock<Box<CachePadded<OfWorker>>>]>,
}

#[derive(Default)]
struct OfWorker {
    /// Polls since the worker last parked, up to [`SWAMPED_AFTER`].
    polls: AtomicU32,
    is_watched: AtomicBool,
    /// When the current poll began, or zero, and its kind.
    began: AtomicU64,
    kind: AtomicU32,
}

impl Standbys {
    pub(super) fn new(workers: usize) -> Self {
        Self {
            set: OnceLock::new(),
            waiting: AtomicUsize::new(0),
            until: AtomicU64::new(0),
            is_thread_wanted: AtomicBool::new(false),
            is_lane_full: AtomicBool::new(false),
            contested_until: AtomicU64::new(0),
            in_lane: AtomicIsize::new(0),
            most_in_lane: AtomicIsize::new(0),
            workers: (0..workers).map(|_| OnceLock::new()).collect(),
        }
    }

    /// Comes before there are so many workers.
    pub(super) fn prepare_for(&self, workers: usize) {
        self.workers.iter().take(workers).for_each(|own| _ = own.get_or_init(Box::default));
    }

    #[inline]
    fn of(&self, worker: usize) -> &OfWorker {
        self.workers[worker].get().expect("each worker was prepared for")
    }

    fn set(&self) -> Option<&PollerSet> {
        self.set.get()?.as_ref()
    }

    pub(super) fn is_swamped(&self, worker: usize) -> bool {
        self.of(worker).polls.load(Relaxed) >= SWAMPED_AFTER
    }

    /// Wakes one standby. At shutdown each passes that on.
    pub(super) fn call(&self) {
        self.set().into_iter().for_each(PollerSet::call);
    }

    /// The worker's poll has been handed off, and is judged in the lane.
    pub(super) fn forget_poll(&self, worker: usize) {
        self.of(worker).began.store(0, Relaxed);
    }

    /// Makes one standby a spare, if any waits.
    pub(super) fn release_one(&self) {
        if self.waiting.load(Relaxed) > 0 {
            self.is_thread_wanted.store(true, Relaxed);
            self.call();
        }
    }

    /// A standby that was sent for will not come.
    pub(super) fn cancel(&self) {
        self.waiting.fetch_sub(1, Relaxed);
    }
}

/// What the scheduler wakes for a task that no worker is free for.
pub(super) struct Caller(pub(super) Weak<ThreadPool>);

impl Wake for Caller {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.0.upgrade().into_iter().for_each(|pool| pool.standbys.call());
    }
}

/// For workers.
impl ThreadPool {
    /// Comes before each poll, while polls have lately been long.
    pub(super) fn prepare_for_long_poll(&self, owned: &mut OwnedWorker, kind: PollKind) {
        let (index, own) = (owned.index(), self.standbys.of(owned.index()));
        self.time_last_poll(own);
        let polls = own.polls.load(Relaxed) + 1;
        if polls as usize + owned.queued() >= SWAMPED_AFTER as usize {
            own.polls.store(SWAMPED_AFTER, Relaxed);
            return self.unwatch(index);
        }
        own.polls.store(polls, Relaxed);
        own.began.store(self.now().as_nanos() as u64, Relaxed);
        own.kind.store(kind.bits(), Relaxed);
        if self.standbys.waiting.load(Relaxed) > 0 {
            self.watch(index);
            self.scheduler.expose_waiting_work(owned);
        }
    }

    /// Learns of a poll that outlasted its slice, but ended before the monitor could hand it off.
    #[inline]
    fn time_last_poll(&self, own: &OfWorker) {
        let began = Time::from_nanos(own.began.load(Relaxed));
        if !began.is_zero() {
            own.began.store(0, Relaxed);
            if self.now().saturating_sub(began) >= self.limits.slice {
                self.sites.note_long(PollKind::from_bits(own.kind.load(Relaxed)));
            }
        }
    }

    /// For a worker that is about to park.
    #[inline]
    pub(super) fn end_busy_spell(&self, worker: usize) {
        self.time_last_poll(self.standbys.of(worker));
        self.standbys.of(worker).polls.store(0, Relaxed);
        if self.lately_long.load(Relaxed) && self.are_cores_contested(worker) {
            self.watch(worker);
        } else {
            self.unwatch(worker);
        }
    }

    fn are_cores_contested(&self, worker: usize) -> bool {
        self.scheduler.worker(worker).driver().reactor.must_poll()
            && !self.standbys.is_lane_full.load(Relaxed)
            && self.now() < Time::from_nanos(self.standbys.contested_until.load(Relaxed))
    }

    /// Long polls have used this much more CPU time.
    pub(super) fn note_computing(&self, used: Duration) {
        let (until, now) = (&self.standbys.contested_until, self.now());
        let later = Time::from_nanos(until.load(Relaxed)).max(now) + used * CONTESTED_PER_CPU_TIME;
        until.store(later.min(now + LONGEST_CONTESTED).as_nanos() as u64, Relaxed);
    }

    pub(super) fn watch(&self, worker: usize) {
        let (Some(set), own) = (self.standbys.set(), self.standbys.of(worker)) else {
            return;
        };
        if !own.is_watched.load(Relaxed) {
            own.is_watched.store(true, Relaxed);
            set.arm(self.scheduler.worker(worker).driver().reactor.registry(), worker);
            self.scheduler.call_for_next_task();
        }
    }

    #[inline]
    fn unwatch(&self, worker: usize) {
        let is_watched = &self.standbys.of(worker).is_watched;
        if let Some(set) = is_watched.load(Relaxed).then(|| self.standbys.set()).flatten() {
            is_watched.store(false, Relaxed);
            set.disarm(self.scheduler.worker(worker).driver().reactor.registry());
        }
    }
}

/// For the monitor.
impl ThreadPool {
    /// Keeps standbys `until` then.
    pub(super) fn keep_standbys(&self, until: Option<Time>, room: Room) {
        let (standbys, workers) = (&self.standbys, self.scheduler.active_workers());
        standbys.until.store(until.map_or(0, |until| until.as_nanos() as u64), Relaxed);
        let most = standbys.in_lane.load(Relaxed).saturating_add_unsigned(room.hand_offs);
        let most = most.min((room.resting + RUNNABLE_PER_WORKER * workers) as isize);
        standbys.most_in_lane.store(most, Relaxed);
        standbys.is_lane_full.store(room.is_full, Relaxed);
        let is_possible = poller_set::SUPPORTED && standbys.set.get().is_none_or(Option::is_some);
        if is_possible && until.is_some() && standbys.waiting.load(Relaxed) == 0 {
            self.spare_pool
                .try_lock()
                .into_iter()
                .for_each(|mut it| self.send_for_standby(&mut it));
        }
    }

    fn send_for_standby(&self, spare_pool: &mut SparePool) {
        if spare_pool.threads_for_suspects(self.scheduler.active_workers()) > 1 {
            self.standbys.waiting.fetch_add(1, Relaxed);
            spare_pool.push_job(Job::StandBy);
        }
    }
}

/// For standbys.
impl ThreadPool {
    /// Whether a standby whose poll has ended should wait again. If so, it is counted.
    pub(super) fn stays_on_standby(&self) -> bool {
        let most = RUNNABLE_PER_WORKER * self.scheduler.active_workers();
        let one_more = |waiting| (waiting < most).then_some(waiting + 1);
        self.standbys.waiting.fetch_update(Relaxed, Relaxed, one_more).is_ok()
    }

    /// Waits for a task that no worker is free for. Returns `None` when this standby is no longer needed.
    pub(super) fn stand_by(&self, due: &mut WakeList) -> Option<Runnable> {
        let standbys = &self.standbys;
        let is_first = standbys.set.get().is_none();
        let set = standbys.set.get_or_init(PollerSet::new).as_ref();
        // Pairs with the fence in `WatcherParker::end`: the shutdown finds the set, or we find it ended.
        fence(SeqCst);
        if is_first {
            // Polls that have begun by now found no set to be watched in.
            let workers = self.scheduler.workers().enumerate();
            let busy = workers.filter(|&(index, it)| !it.is_idle() && !standbys.is_swamped(index));
            busy.for_each(|(index, _)| self.watch(index));
        }
        let task = set.and_then(|set| self.wait_for_task(set, due));
        let is_last = standbys.waiting.fetch_sub(1, Relaxed) == 1;
        if is_last && task.is_some() {
            self.send_for_standby(&mut self.spare_pool.lock());
        } else if let Some(set) = set.filter(|_| is_last) {
            for (index, worker) in self.scheduler.workers().enumerate() {
                set.remove(worker.driver().reactor.registry());
                standbys.of(index).is_watched.store(false, Relaxed);
            }
        }
        task
    }

    fn take_event(&self, set: &PollerSet, worker: usize, due: &mut WakeList) {
        let driver = self.scheduler.worker(worker).driver();
        let is_watched = &self.standbys.of(worker).is_watched;
        match driver.take_event(due) {
            // Watching on would only take the worker's wake from it again.
            Taken::Wake => is_watched.store(false, Relaxed),
            // Nobody sets the poller's timer for the next deadline, so the monitor looks after that.
            Taken::Timers => self.wake_monitor(),
            Taken::Other => {}
        }
        if is_watched.load(Relaxed) {
            set.arm(driver.reactor.registry(), worker);
        }
    }

    fn wait_for_task(&self, set: &PollerSet, due: &mut WakeList) -> Option<Runnable> {
        let standbys = &self.standbys;
        let has_room = || standbys.in_lane.load(Relaxed) < standbys.most_in_lane.load(Relaxed);
        let is_watched = |worker: usize| standbys.of(worker).is_watched.load(Relaxed);
        // A swamped worker may have filled the signal tree, and the cores are full anyway.
        let workers = || 0..self.scheduler.workers().len();
        let is_wanted = || {
            has_room() && workers().any(is_watched) && !workers().any(|it| standbys.is_swamped(it))
        };
        // Like any other thread, it ends when it has had nothing to do for the keep-alive.
        let idle_until = self.now().saturating_add(self.config.keep_alive.max(SHORTEST_WAIT));
        loop {
            if self.watcher.has_ended() {
                set.call();
                return None;
            }
            let until = Time::from_nanos(standbys.until.load(Relaxed)).min(idle_until);
            let left = until.checked_sub(self.now())?;
            let is_called = is_wanted() && self.scheduler.call_for_next_task();
            let task = match if is_called { Some(Alarm::Call) } else { set.wait(left) } {
                Some(Alarm::Poller(worker)) if has_room() && is_watched(worker) => {
                    self.take_event(set, worker, due);
                    self.scheduler.wake_and_keep_one(due)
                }
                Some(Alarm::Poller(worker)) => {
                    // The worker will ask again before its next poll.
                    standbys.of(worker).is_watched.store(false, Relaxed);
                    None
                }
                Some(Alarm::Call) if standbys.is_thread_wanted.swap(false, Relaxed) => return None,
                Some(Alarm::Call) if is_wanted() => self.scheduler.take_shared_task(),
                _ => None,
            };
            if let Some(task) = task.and_then(|task| self.screen(task)) {
                return Some(task);
            }
        }
    }
}
