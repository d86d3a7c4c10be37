//! Notices the polls that have to give up their workers. This file observes and acts, and
//! `rules.rs` decides.

#[cfg(all(test, not(unstall_loom), target_os = "linux"))]
mod many_cores;
mod rules;
#[cfg(all(test, not(unstall_loom)))]
mod tests;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(crate) use rules::Limits;
use rules::{Finding, History, MOST_HAND_OFFS, Sample, Watch};

use super::lane::{Lane, Member};
use crate::preempt::threads::{Carrier, Overrun, hand_off};
use crate::preempt::{Inspect, TEAM, ThreadPool, Time};
use crate::primitive::ones;
use crate::sys::Activity;

#[derive(Default)]
pub(super) struct Detector {
    /// By team.
    histories: Vec<History>,
    /// A bit for each team whose polls have lately been long, and the same as of the look before.
    long_teams: u64,
    long_teams_before: u64,
    /// Never outgrows its first capacity.
    watches: Vec<Watch>,
    /// The worker with which the next look begins.
    first: usize,
    now: Time,
}

impl Detector {
    pub(super) fn new(pool: &ThreadPool) -> Self {
        let workers = pool.config.most_workers();
        let histories = (0..workers.div_ceil(TEAM)).map(|_| History::new(pool.limits)).collect();
        Self { histories, watches: Vec::with_capacity(workers), ..Self::default() }
    }

    /// The teams whose polls have lately been long, with the time until which that holds. Each comes once
    /// more when it no longer does.
    pub(super) fn long_teams(&self) -> impl Iterator<Item = (usize, Option<Time>)> {
        ones(self.long_teams | self.long_teams_before).map(|team| (team, self.long_until(team)))
    }

    fn long_until(&self, team: usize) -> Option<Time> {
        Some(self.histories[team].long_until).filter(|&until| self.now < until)
    }

    fn note(&mut self, team: usize, news: impl FnOnce(&mut History, Time)) {
        news(&mut self.histories[team], self.now);
        self.long_teams |= u64::from(self.long_until(team).is_some()) << team;
    }

    fn review_teams(&mut self, pool: &ThreadPool, now: Time, lane: &Lane) {
        let before = std::mem::replace(&mut self.now, now);
        self.long_teams_before = std::mem::take(&mut self.long_teams);
        let (long, lasting) = (pool.monitor.long_polls.swap(0, Relaxed), lane.teams_in_use(pool));
        for team in ones(long | lasting | self.long_teams_before) {
            self.note(team, |history, now| match 1 << team {
                bit if long & bit != 0 => history.note_long_poll(now),
                bit if lasting & bit != 0 => history.note_lasting_poll(before, now),
                _ => {}
            });
        }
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
        let (link, workers) = (&pool.monitor, pool.scheduler.workers().len());
        self.review_teams(pool, now, lane);
        link.is_lately_long.store(self.long_teams != 0, Relaxed);
        self.watches.resize(workers, Watch::default());
        let (mut overruns, mut count, mut is_held_up) = ([None; MOST_HAND_OFFS], 0, false);
        for worker in link.stirring.iter(self.first, workers) {
            if let Some(time) = self.watches[worker].rest(now) {
                *next = time.min(*next);
            } else if let Some(overrun) = self.look_at(pool, worker, lane, next) {
                (overruns[count], count) = (Some(overrun), count + 1);
            }
            is_held_up |= self.watches[worker].is_held_up;
            if count == MOST_HAND_OFFS {
                self.first = worker + 1;
                break;
            }
        }
        *next = (*next).max(pool.limits.tick / 2);
        if count > 0 {
            self.hand_off(pool, overruns);
        }
        if (self.long_teams == 0) != (self.long_teams_before == 0) {
            // A worker needs its hint by the time that it wakes.
            link.is_lately_long.store(self.long_teams != 0, Relaxed);
            let carriers = (0..workers).filter_map(|worker| pool.carriers.of_worker(worker));
            carriers.for_each(|carrier| carrier.give_if_new(link.hint_for_workers()));
        }
        is_held_up
    }

    fn hand_off(&mut self, pool: &ThreadPool, overruns: [Option<Overrun<'_>>; MOST_HAND_OFFS]) {
        // Before the next poll, which may be of the same group.
        pool.monitor.is_lately_long.store(true, Relaxed);
        let Some(mut spares) = pool.carriers.spares.try_lock() else { return };
        let moved = hand_off(pool, &mut spares, overruns);
        for (overrun, _) in overruns.iter().flatten().zip(moved).filter(|&(_, has)| has) {
            self.note(overrun.worker / TEAM, History::note_long_poll);
        }
    }

    /// Returns the worker's poll, if that is to be handed off.
    fn look_at<'a>(
        &mut self,
        pool: &'a ThreadPool,
        index: usize,
        lane: &Lane,
        next: &mut Duration,
    ) -> Option<Overrun<'a>> {
        let (worker, carrier) = (pool.scheduler.worker(index), pool.carriers.of_worker(index));
        let progress = carrier.map(|carrier| carrier.lease.progress()).unwrap_or_default();
        let sample = Sample {
            carrier: carrier.map(|carrier| carrier.index),
            polls: progress.polls(),
            is_polling: progress.is_polling(),
            is_parked: worker.is_parked(),
            read_clock_at: Duration::from_nanos(carrier.map_or(0, |it| it.probe.last_began())),
        };
        let (link, team) = (&pool.monitor, index / TEAM);
        let wants_sighting = self.histories[team].wants_sighting(self.now);
        let (mut member, watch) = (Member::default(), &mut self.watches[index]);
        member.thread = carrier.map(Carrier::thread).unwrap_or_default();
        let (finding, within) = watch.look(sample, &member, pool.limits, self.now, wants_sighting);
        match within {
            Some(time) => *next = time.min(*next),
            None => link.let_rest(&pool.scheduler, index),
        }
        let carrier = carrier?;
        carrier.give_if_new(link.hint_for_workers());
        let is_overrun = finding == Some(Finding::Overrun);
        if is_overrun && lane.is_at_limit() {
            let is_news = !std::mem::replace(&mut watch.is_withheld, true);
            link.withheld_hand_offs.fetch_add(is_news.into(), Relaxed);
        }
        watch.is_held_up = (finding == Some(Finding::StandsStill) || watch.is_withheld)
            && link.any_is_suspended.load(Relaxed)
            && member.activity() == Activity::Blocked;
        match finding {
            Some(Finding::LongPoll) => self.note(team, History::note_sighting),
            Some(Finding::FewPolls) => worker.request_check(),
            _ => {}
        }
        (is_overrun && !lane.is_at_limit()).then_some(Overrun {
            worker: index,
            carrier,
            seen: progress,
        })
    }
}
