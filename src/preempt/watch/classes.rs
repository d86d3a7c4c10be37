//! Observes what each class uses and wants, and tells the workers and the groups where it stands.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::lane::Member;
use crate::preempt::policy::{Account, LongPoll, Room, Standing, Status, TURN, Weights};
use crate::preempt::{Inspect, OF_LATE, ThreadPool, Time};
use crate::raw_task::CLASSES;

pub(super) struct ClassWatch {
    /// Never outgrows its first capacity.
    accounts: Vec<Account>,
    weights: Weights,
    /// By worker: its carrier, and that thread's CPU time at the last look.
    readings: Vec<Option<(usize, Duration)>>,
    /// The time that workers have lately spent in polls, and the CPU time that they have had.
    of_late: [Duration; 2],
}

impl ClassWatch {
    pub(super) fn new(pool: &ThreadPool) -> Self {
        let readings = Vec::with_capacity(pool.config.most_workers());
        let (accounts, weights, of_late) =
            (Vec::with_capacity(CLASSES), Weights::default(), Default::default());
        Self { accounts, weights, readings, of_late }
    }

    /// Workers time their polls by the clock, which also runs while they wait for a core. This charges
    /// each class for the part of that time in which the workers have lately had one.
    fn charge_quick_polls(&mut self, pool: &ThreadPool) {
        let [spent, had] = &mut self.of_late;
        self.readings.resize(pool.scheduler.workers().len(), None);
        for worker in pool.monitor.stirring.iter(0, self.readings.len()) {
            let (carrier, last) = (pool.carriers.of_worker(worker), &mut self.readings[worker]);
            let reading = carrier.and_then(|it| Some((it.index, it.thread().cpu_time()?)));
            let both =
                std::mem::replace(last, reading).zip(reading).filter(|(then, now)| then.0 == now.0);
            *had += both.map_or(Duration::ZERO, |(then, now)| now.1.saturating_sub(then.1));
        }
        let unweighed = pool.scheduler.classes().map(|class| class.unweighed_nanos.load(Relaxed));
        *spent += Duration::from_nanos(unweighed.sum());
        let part = if had.is_zero() { 1.0 } else { had.div_duration_f64(*spent).min(1.0) };
        for class in pool.scheduler.classes() {
            let nanos = class.unweighed_nanos.swap(0, Relaxed);
            class.cpu_nanos.fetch_add((nanos as f64 * part) as u64, Relaxed);
        }
        if (*spent).max(*had) > OF_LATE {
            self.of_late = self.of_late.map(|time| time / 2);
        }
    }

    /// Gives each poll its standing. Returns whether any has changed.
    pub(super) fn look(
        &mut self,
        pool: &ThreadPool,
        polls: &mut [LongPoll<Member>],
        now: Time,
        next: &mut Duration,
    ) -> bool {
        let new = pool.scheduler.classes().skip(self.accounts.len());
        self.accounts.extend(new.map(|class| Account::new(class.id, class.id.weight())));
        for poll in polls.iter_mut().filter(|poll| !poll.is_abandoned) {
            let slot = pool.carriers.get(poll.carrier).probe.sample().and_then(|it| it.slot());
            poll.is_abandoned = slot.is_some_and(|slot| pool.scheduler.is_cancelled(slot));
        }
        let last = match self.accounts.is_empty() {
            true => Standing { rank: 1, ..Standing::default() },
            false => self.weigh(pool, polls, now, next),
        };
        polls.iter_mut().fold(false, |has_changed, poll| {
            let class = pool.groups.get(poll.place.group).class;
            let own = self.accounts.iter().find(|it| it.class == class).map(|it| it.standing);
            let standing = if poll.is_abandoned { last } else { own.unwrap_or_default() };
            has_changed | (std::mem::replace(&mut poll.own_standing, standing) != standing)
        })
    }

    /// Returns the standing behind all classes.
    fn weigh(
        &mut self,
        pool: &ThreadPool,
        polls: &[LongPoll<Member>],
        now: Time,
        next: &mut Duration,
    ) -> Standing {
        let (scheduler, workers) = (&pool.scheduler, pool.workers());
        self.charge_quick_polls(pool);
        for poll in
            polls.iter().filter(|it| !matches!(it.status, Status::Blocked | Status::Waiting))
        {
            pool.carriers.get(poll.carrier).charge(pool, poll.thread.cpu_time());
        }
        for it in &mut self.accounts {
            let Some(class) = scheduler.class(it.class) else { continue };
            let own =
                polls.iter().filter(|poll| pool.groups.get(poll.place.group).class == it.class);
            let idle =
                own.filter(|poll| poll.status == Status::Blocked || poll.is_abandoned).count();
            let slow = pool.groups.of(it.class).map(|group| group.places() + group.startable(pool));
            let quick = scheduler.workers_wanted_by(class, now.as_nanos() as u64);
            it.wants = [quick, slow.sum::<usize>().saturating_sub(idle)];
            it.used = Duration::from_nanos(class.cpu_nanos.load(Relaxed));
        }
        let last = self.weights.rank(&mut self.accounts, workers, now);
        for it in &self.accounts {
            let Some(class) = scheduler.class(it.class) else { continue };
            let Standing { rank, for_quick, for_slow } = it.standing;
            let left = workers - for_quick - for_slow;
            class.cores.store(if left < workers { left } else { usize::MAX }, Relaxed);
            // Among quick polls the order is enough, and leaves no core idle.
            scheduler.allow(class, rank, if for_slow > 0 { left } else { usize::MAX });
        }
        // The order has to be kept up whatever the time slice, and a limit has to be lifted.
        if *next < Duration::MAX || last.for_quick + last.for_slow > 0 {
            *next = (*next).min(if last.for_quick > 0 { TURN / 5 } else { TURN / 2 });
        }
        last
    }
}
