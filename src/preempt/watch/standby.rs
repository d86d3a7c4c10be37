//! Standbys: carriers that serve what arrives for a worker while that worker is in a poll.
//!
//! Nobody knows in time which poll will be long. So while polls have lately been long, a worker has its
//! poller *watched* from its first poll until it parks. An event that finds it busy then wakes a standby,
//! which takes that one event and polls its task, without a worker. So does a task that is woken, or
//! left in the queue, while no worker is idle. A worker that is swamped with quick polls gains nothing
//! from more threads, and is not watched.
//!
//! While long polls compute but do not fill the cores, a parked worker is watched too. The kernel may queue
//! its thread behind one of them for milliseconds, and leave another core idle. Each event then wakes two
//! threads, and the first to get a CPU takes it.
//!
//! All this holds within one team of workers. A task that is woken goes to whichever team's standby asked last.
//!
//! # Why nothing is lost
//!
//! No task depends on a standby coming, for an event stays in its poller, and a task in the signal tree,
//! until somebody takes it. So the flags here are only hints, and a standby may retire at any time.
//! What it has taken is its duty: it passes on every wake and task that it does not poll itself.

#[cfg(all(test, unstall_loom))]
mod models;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;

use super::MonitorLink;
use crate::driver::{Taken, WakeList};
use crate::preempt::policy::{Place, Room, Start};
use crate::preempt::threads::{Job, SparePool, queue, staff};
use crate::preempt::{OF_LATE, TEAM, ThreadPool, Time};
use crate::scheduler::{Helper, OwnedWorker, Scheduler};
use crate::sys::Alarm;
use crate::sys::poller_set::{self, PollerSet};

/// A worker that has this many polls to make between two parks is swamped.
const SWAMPED_AFTER: u32 = 16;

#[derive(Default)]
pub(crate) struct Standbys {
    teams: Box<[CachePadded<Team>]>,
    /// The team that is called for the next task in the signal tree.
    on_call: AtomicUsize,
    /// Some job has no carrier, so a standby should retire.
    is_thread_wanted: AtomicBool,
    workers: Box<[OnceLock<Box<CachePadded<OfWorker>>>]>,
}

#[derive(Default)]
struct Team {
    /// Opened by the first standby that finds descriptors for it.
    set: OnceLock<PollerSet>,
    /// Standbys that wait, or are on their way.
    waiting: AtomicUsize,
    /// They retire then, in the clock's nanoseconds. Zero while none is wanted.
    until: AtomicU64,
}

impl Team {
    fn call(&self) {
        self.set.get().into_iter().for_each(PollerSet::call);
    }
}

fn members(scheduler: &Scheduler, team: usize) -> Range<usize> {
    team * TEAM..scheduler.workers().len().min((team + 1) * TEAM)
}

#[derive(Default)]
struct OfWorker {
    /// Polls since the worker last parked, up to [`SWAMPED_AFTER`].
    polls: AtomicU32,
    is_watched: AtomicBool,
}

impl Helper for Standbys {
    fn call(&self) {
        // The last standby of that team may have retired since.
        let (before, from) = self.teams.split_at(self.on_call.load(Relaxed));
        let staffed = from.iter().chain(before).find(|team| team.waiting.load(Relaxed) > 0);
        staffed.into_iter().for_each(|team| team.call());
    }
}

impl Standbys {
    pub(crate) fn new(workers: usize) -> Self {
        let teams = (0..workers.div_ceil(TEAM)).map(|_| CachePadded::default()).collect();
        Self { teams, workers: (0..workers).map(|_| OnceLock::new()).collect(), ..Self::default() }
    }

    /// For the shutdown. Each standby passes the call on.
    pub(crate) fn call_all(&self) {
        self.teams.iter().for_each(|team| team.call());
    }

    pub(super) fn has_a_set(&self) -> bool {
        self.teams.iter().any(|team| team.set.get().is_some())
    }

    /// As [`Scheduler::call_for_next_task`].
    fn go_on_call(&self, scheduler: &Scheduler, team: usize) -> bool {
        if self.on_call.load(Relaxed) != team {
            self.on_call.store(team, Relaxed);
        }
        scheduler.call_for_next_task()
    }

    /// Comes before there are so many workers.
    pub(crate) fn prepare_for(&self, workers: usize) {
        self.workers.iter().take(workers).for_each(|own| _ = own.get_or_init(Box::default));
    }

    #[inline]
    fn of(&self, worker: usize) -> &OfWorker {
        self.workers[worker].get().expect("each worker was prepared for")
    }

    fn is_swamped(&self, worker: usize) -> bool {
        self.of(worker).polls.load(Relaxed) >= SWAMPED_AFTER
    }

    /// Makes one standby a spare, if any waits.
    pub(crate) fn release_one(&self) {
        if let Some(team) = self.teams.iter().find(|team| team.waiting.load(Relaxed) > 0) {
            self.is_thread_wanted.store(true, Relaxed);
            team.call();
        }
    }

    /// A standby that was sent for will not come.
    pub(crate) fn cancel(&self, team: usize) {
        self.teams[team].waiting.fetch_sub(1, Relaxed);
    }

    /// For the monitor: keeps standbys in a team `until` then.
    pub(super) fn keep(&self, pool: &ThreadPool, team: usize, until: Option<Time>) {
        let own = &self.teams[team];
        own.until.store(until.map_or(0, |until| until.as_nanos() as u64), Relaxed);
        if (poller_set::SUPPORTED && until.is_some() && own.waiting.load(Relaxed) == 0)
            && let Some(mut spares) = pool.carriers.spares.try_lock()
        {
            self.send_for_one(&mut spares, team, pool.workers());
        }
    }

    fn send_for_one(&self, spares: &mut SparePool, team: usize, workers: usize) {
        if spares.can_spare_a_standby(workers) {
            self.teams[team].waiting.fetch_add(1, Relaxed);
            spares.push_job(Job::StandBy(team));
        }
    }
}

/// For workers.
impl Standbys {
    /// Comes before each poll, while polls have lately been long.
    pub(super) fn prepare_for_poll(&self, scheduler: &Scheduler, owned: &mut OwnedWorker) {
        let (index, own) = (owned.index(), self.of(owned.index()));
        let polls = own.polls.load(Relaxed) + 1;
        if polls as usize + owned.queued() >= SWAMPED_AFTER as usize {
            own.polls.store(SWAMPED_AFTER, Relaxed);
            return self.unwatch(scheduler, index);
        }
        own.polls.store(polls, Relaxed);
        if self.teams[index / TEAM].waiting.load(Relaxed) > 0 {
            self.watch(scheduler, index);
            scheduler.expose_waiting_work(owned);
        }
    }

    /// For a worker that is about to park.
    #[inline]
    pub(super) fn end_busy_spell(&self, scheduler: &Scheduler, link: &MonitorLink, worker: usize) {
        self.of(worker).polls.store(0, Relaxed);
        let is_contested = link.is_lately_long()
            && self.teams[worker / TEAM].until.load(Relaxed) != 0
            && link.do_polls_compute.load(Relaxed)
            && !link.are_shares_taken.load(Relaxed)
            && scheduler.worker(worker).driver().reactor.must_poll();
        if is_contested { self.watch(scheduler, worker) } else { self.unwatch(scheduler, worker) }
    }

    fn watch(&self, scheduler: &Scheduler, worker: usize) {
        let (is_watched, team) = (&self.of(worker).is_watched, worker / TEAM);
        if let Some(set) = self.teams[team].set.get().filter(|_| !is_watched.load(Relaxed)) {
            is_watched.store(true, Relaxed);
            scheduler.worker(worker).driver().reactor.watch_in(set, worker);
            self.go_on_call(scheduler, team);
        }
    }

    #[inline]
    fn unwatch(&self, scheduler: &Scheduler, worker: usize) {
        let is_watched = &self.of(worker).is_watched;
        if let Some(set) =
            is_watched.load(Relaxed).then(|| self.teams[worker / TEAM].set.get()).flatten()
        {
            is_watched.store(false, Relaxed);
            set.disarm(scheduler.worker(worker).driver().reactor.registry());
        }
    }
}

/// For standbys.
impl Standbys {
    /// Waits for a task that no worker is free for. Returns `None` when this standby is no longer needed.
    pub(crate) fn wait(&self, pool: &ThreadPool, team: usize, due: &mut WakeList) -> Option<Start> {
        let (scheduler, own) = (&*pool.scheduler, &self.teams[team]);
        if own.set.get().is_none() && PollerSet::new().map(|new| own.set.set(new)).is_ok() {
            // The shutdown takes this lock too, so it finds the set, or we find it ended.
            drop(pool.carriers.spares.lock());
            // Polls that have begun by now found no set to be watched in.
            let is_busy = |&it: &usize| !scheduler.worker(it).is_idle() && !self.is_swamped(it);
            members(scheduler, team).filter(is_busy).for_each(|it| self.watch(scheduler, it));
        }
        let start = own.set.get().and_then(|set| self.wait_for_task(pool, team, set, due));
        own.set.get().inspect(|set| set.leave());
        if pool.monitor.parker.has_ended() {
            // Whatever this standby was woken for, the shutdown's call may have come with it.
            own.call();
        }
        let is_last = own.waiting.fetch_sub(1, Relaxed) == 1;
        if is_last && start.is_some() {
            self.send_for_one(&mut pool.carriers.spares.lock(), team, pool.workers());
        } else if let Some(set) = own.set.get().filter(|_| is_last) {
            for worker in members(scheduler, team) {
                set.remove(scheduler.worker(worker).driver().reactor.registry());
                self.of(worker).is_watched.store(false, Relaxed);
            }
        }
        start
    }

    /// Whether a standby whose poll has ended should wait again. If so, it is counted.
    pub(crate) fn has_room_for_another(&self, pool: &ThreadPool, team: usize) -> bool {
        let most = pool.config.slow_polls_per_worker * pool.workers().min(TEAM);
        let one_more = |waiting| (waiting < most).then_some(waiting + 1);
        self.teams[team].waiting.fetch_update(Relaxed, Relaxed, one_more).is_ok()
    }

    fn wait_for_task(
        &self,
        pool: &ThreadPool,
        team: usize,
        set: &PollerSet,
        due: &mut WakeList,
    ) -> Option<Start> {
        let scheduler = &*pool.scheduler;
        let is_watched = |worker: usize| self.of(worker).is_watched.load(Relaxed);
        // A swamped worker may have filled the signal tree, and the cores are full anyway.
        let workers = || members(scheduler, team);
        let is_wanted = || workers().any(is_watched) && !workers().any(|it| self.is_swamped(it));
        // Like any other thread, it ends when it has had nothing to do for the keep-alive.
        let idle_until = pool.now().saturating_add(pool.config.keep_alive.max(OF_LATE / 2));
        loop {
            if pool.monitor.parker.has_ended() {
                return None;
            }
            let until = Time::from_nanos(self.teams[team].until.load(Relaxed)).min(idle_until);
            let left = until.checked_sub(pool.now())?;
            let is_called = is_wanted() && self.go_on_call(scheduler, team);
            let task = match if is_called { Some(Alarm::Call) } else { set.wait(left) } {
                Some(Alarm::Poller(worker)) if is_watched(worker) => {
                    let driver = scheduler.worker(worker).driver();
                    match driver.take_event(due) {
                        // Watching on would only take the worker's wake from it again.
                        Taken::Wake => self.of(worker).is_watched.store(false, Relaxed),
                        Taken::Other if is_watched(worker) => driver.reactor.watch_in(set, worker),
                        Taken::Other => {}
                    }
                    scheduler.wake_and_keep_one(due)
                }
                Some(Alarm::Poller(worker)) => {
                    // The worker will ask again before its next poll.
                    self.of(worker).is_watched.store(false, Relaxed);
                    None
                }
                Some(Alarm::Call) if self.is_thread_wanted.swap(false, Relaxed) => return None,
                Some(Alarm::Call) if is_wanted() => scheduler.take_shared_task(),
                _ => None,
            };
            let Some(task) = task else { continue };
            let group = pool.groups.find_or_add(task.poll_kind());
            if pool.cores(group.class) == 0 {
                scheduler.inject(task);
                return None;
            } else if task.is_admitted() || (!group.suspects(&task) && group.take_spare_place(pool))
            {
                return Some(Start {
                    task,
                    place: Place { group: group.index, ..Place::default() },
                });
            } else if !group.suspects(&task) && group.has_room_on_workers(pool) {
                // The rest of its group's room is the workers', and this standby would only take it again.
                scheduler.inject(task);
                return None;
            }
            queue(pool, group, task).into_iter().for_each(|start| staff(pool, start));
        }
    }
}
