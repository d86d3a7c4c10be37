//! Notices the polls that have to give up their workers. This file observes and acts, and
//! `rules.rs` decides.

mod rules;
#[cfg(all(test, not(unstall_loom)))]
mod tests;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(super) use rules::Limits;
use rules::{Action, Conditions, History, InspectWorker, Sample, Watch};

use super::carrier::Carrier;
use super::lane::Room;
use super::monitor::NextLook;
use super::{Inspect, ThreadPool, Time};
use crate::scheduler::Worker;
use crate::sys::{Activity, Hint, Thread};

pub(super) struct Detector {
    history: History,
    /// Never outgrows its first capacity.
    watches: Vec<Watch>,
    /// `None` until a poll has been long.
    hint_for_workers: Option<Hint>,
    /// The pool's counts of long and of brief polls, as of the last look.
    counts: (u64, u64),
    looked_at: Time,
}

struct Inspected<'a> {
    pool: &'a ThreadPool,
    worker: &'a Worker,
    thread: Thread,
    now: Time,
}

impl Inspected<'_> {
    fn time_to_next_timer(&self) -> Duration {
        Duration::from_nanos(self.worker.driver().timers.none_due_before()).saturating_sub(self.now)
    }
}

impl InspectWorker for Inspected<'_> {
    fn thread(&self) -> &impl Inspect {
        &self.thread
    }

    fn has_waiting_work(&self) -> bool {
        self.worker.queue_depth() > 0
            || self.pool.scheduler.has_shared_work()
            || self.time_to_next_timer().is_zero()
    }
}

impl Detector {
    pub(super) fn new(pool: &ThreadPool) -> Self {
        Self {
            history: History::new(pool.limits),
            watches: Vec::with_capacity(pool.config.most_workers()),
            hint_for_workers: None,
            counts: (0, 0),
            looked_at: Time::ZERO,
        }
    }

    /// Until when polls have lately been long, if they have.
    pub(super) fn long_until(&self, now: Time) -> Option<Time> {
        self.history.long_until(now)
    }

    /// Returns whether a worker is held up in a way that a hand-off cannot cure, as by a lock that a
    /// suspended poll holds.
    pub(super) fn look(
        &mut self,
        pool: &ThreadPool,
        now: Time,
        mut room: Room,
        next: &mut NextLook,
    ) -> bool {
        let workers = pool.scheduler.active_workers();
        self.catch_up(pool, workers, room, now);
        let conditions = self.history.conditions(now, workers, room.computing);
        // Without long polls, the hint would only add context switches.
        let ended = self.hint_for_workers.and(Some(Hint::Normal));
        self.hint_for_workers = if conditions.lately_long { Some(Hint::Urgent) } else { ended };
        pool.lately_long.store(conditions.lately_long, Relaxed);
        let mut held_up = false;
        self.watches.resize(pool.scheduler.workers().len(), Watch::default());
        for index in 0..self.watches.len() {
            held_up |= self.look_at(pool, index, &conditions, &mut room, next);
        }
        held_up
    }

    /// Learns what the carriers have counted.
    fn catch_up(&mut self, pool: &ThreadPool, workers: usize, room: Room, now: Time) {
        let counts = (pool.long_polls.load(Relaxed), pool.brief_polls.load(Relaxed));
        let before = std::mem::replace(&mut self.counts, counts);
        let looked_at = std::mem::replace(&mut self.looked_at, now);
        if counts.0 != before.0 {
            self.history.note_long_poll(now);
        } else if room.is_in_use {
            self.history.note_lasting_poll(looked_at, now);
        }
        self.history.note_brief_polls((counts.1 - before.1) as u32, workers, now);
    }

    fn look_at(
        &mut self,
        pool: &ThreadPool,
        index: usize,
        conditions: &Conditions,
        room: &mut Room,
        next: &mut NextLook,
    ) -> bool {
        let now = conditions.now;
        let worker = pool.scheduler.worker(index);
        let (number, carrier) = pool.carrier_of(index).unzip();
        let progress = carrier.map(|carrier| carrier.lease.progress()).unwrap_or_default();
        let sample = Sample {
            carrier: number,
            polls: progress.polls(),
            is_polling: progress.is_polling(),
            is_parked: worker.is_parked(),
            is_swamped: pool.standbys.is_swamped(index),
            read_clock_at: Duration::from_nanos(carrier.map_or(0, |it| it.probe.last_began())),
        };
        let thread = carrier.map(Carrier::thread).unwrap_or_default();
        let inspected = Inspected { pool, worker, thread, now };
        let decision = self.watches[index].decide(sample, &inspected, conditions);

        decision.finding.into_iter().for_each(|finding| self.history.note(finding, now));
        if self.watches[index].is_new_hold_up(&decision, conditions) {
            pool.hold_ups.fetch_add(1, Relaxed);
        }
        let Some(carrier) = carrier else {
            next.within(decision.look_within);
            // The thread starter may be waiting for the allocator.
            return decision.action == Some(Action::Investigate)
                && pool.spare_pool.try_lock().is_some_and(|it| it.can_grow());
        };
        self.hint_for_workers.into_iter().for_each(|hint| carrier.give_if_new(hint));
        let mut look_within = decision.look_within;
        let mut is_stuck = decision.action == Some(Action::Investigate);
        match decision.action {
            Some(Action::HandOff) if room.hand_offs == 0 => {
                let is_news = self.watches[index].withhold();
                pool.withheld_hand_offs.fetch_add(is_news.into(), Relaxed);
                (look_within, is_stuck) = (Some(pool.limits.slice), true);
            }
            Some(Action::HandOff) => {
                let beginning = self.watches[index].beginning(conditions);
                // Before the next poll, which may be of the same kind.
                pool.lately_long.store(true, Relaxed);
                let spare_pool = pool.spare_pool.try_lock();
                if spare_pool.is_some_and(|mut it| {
                    pool.hand_off(&mut it, index, carrier, progress, beginning)
                }) {
                    room.hand_offs -= 1;
                    if !conditions.lately_long {
                        self.history.note_long_poll(now);
                    }
                }
            }
            Some(Action::RequestCheck) => worker.request_check(),
            Some(Action::WatchEvents) => {
                next.within(inspected.time_to_next_timer());
                pool.watch(index);
            }
            Some(Action::Investigate) | None => {}
        }
        next.within(look_within);
        is_stuck && pool.any_suspended.load(Relaxed) && thread.activity() == Activity::Blocked
    }
}
