//! Notices the polls that have to give up their workers. This file observes and acts, and
//! `rules.rs` decides.

mod rules;
#[cfg(all(test, not(unstall_loom)))]
mod tests;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(crate) use rules::Limits;
use rules::{Finding, History, Sample, Watch};

use super::lane::{Lane, Member};
use crate::preempt::threads::{Carrier, hand_off};
use crate::preempt::{Inspect, ThreadPool, Time};
use crate::sys::Activity;

#[derive(Default)]
pub(super) struct Detector {
    history: History,
    /// Never outgrows its first capacity.
    watches: Vec<Watch>,
    /// The count of long polls, as of the last look.
    long_polls: u64,
    now: Time,
}

impl Detector {
    pub(super) fn new(pool: &ThreadPool) -> Self {
        let watches = Vec::with_capacity(pool.config.most_workers());
        Self { history: History::new(pool.limits), watches, ..Self::default() }
    }

    /// Until when polls have lately been long, if they have.
    pub(super) fn long_until(&self) -> Option<Time> {
        Some(self.history.long_until).filter(|&until| self.now < until)
    }

    /// Returns whether a worker is held up in a way that a hand-off cannot cure, as by a lock that a
    /// suspended poll holds.
    pub(super) fn look(
        &mut self,
        pool: &ThreadPool,
        now: Time,
        lane: &Lane,
        next: &mut Duration,
    ) -> bool {
        let long_polls = pool.monitor.long_polls.load(Relaxed);
        let before = std::mem::replace(&mut self.now, now);
        if std::mem::replace(&mut self.long_polls, long_polls) != long_polls {
            self.history.note_long_poll(now);
        } else if lane.is_in_use(pool) {
            self.history.note_lasting_poll(before, now);
        }
        pool.monitor.is_lately_long.store(self.long_until().is_some(), Relaxed);
        let workers = pool.scheduler.workers().len();
        self.watches.resize(workers, Watch::default());
        (0..workers).filter(|&index| self.look_at(pool, index, lane, next)).count() > 0
    }

    fn look_at(
        &mut self,
        pool: &ThreadPool,
        index: usize,
        lane: &Lane,
        next: &mut Duration,
    ) -> bool {
        let (worker, carrier) = (pool.scheduler.worker(index), pool.carriers.of_worker(index));
        let progress = carrier.map(|carrier| carrier.lease.progress()).unwrap_or_default();
        let sample = Sample {
            carrier: carrier.map(|carrier| carrier.index),
            polls: progress.polls(),
            is_polling: progress.is_polling(),
            is_parked: worker.is_parked(),
            read_clock_at: Duration::from_nanos(carrier.map_or(0, |it| it.probe.last_began())),
        };
        let (link, now, is_lately_long) = (&pool.monitor, self.now, self.long_until().is_some());
        let (mut member, watch) = (Member::default(), &mut self.watches[index]);
        member.thread = carrier.map(Carrier::thread).unwrap_or_default();
        let (finding, within) = watch.look(sample, &member, pool.limits, now, is_lately_long);
        *next = within.unwrap_or(*next).min(*next);
        let Some(carrier) = carrier else { return false };
        carrier.give_if_new(link.hint_for_workers());
        match finding {
            Some(Finding::Overrun) if lane.is_at_limit() => {
                let is_news = !std::mem::replace(&mut watch.is_withheld, true);
                link.withheld_hand_offs.fetch_add(is_news.into(), Relaxed);
            }
            Some(Finding::Overrun) => {
                // Before the next poll, which may be of the same group.
                link.is_lately_long.store(true, Relaxed);
                let spares = pool.carriers.spares.try_lock();
                if spares.is_some_and(|mut it| hand_off(pool, &mut it, index, carrier, progress)) {
                    self.history.note_long_poll(now);
                }
            }
            Some(Finding::LongPoll) => self.history.note_sighting(now),
            Some(Finding::FewPolls) => worker.request_check(),
            Some(Finding::StandsStill) | None => {}
        }
        let is_stuck = finding == Some(Finding::StandsStill) || watch.is_withheld;
        is_stuck && link.any_is_suspended.load(Relaxed) && member.activity() == Activity::Blocked
    }
}
