//! Observes what each class uses and wants, and tells the workers and the groups where it stands.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::lane::Member;
use crate::preempt::policy::{Account, LongPoll, Room, Standing, Status, TURN, Weights};
use crate::preempt::{Inspect, ThreadPool, Time};
use crate::raw_task::CLASSES;

pub(super) struct ClassWatch {
    /// Never outgrows its first capacity.
    accounts: Vec<Account>,
    weights: Weights,
}

impl ClassWatch {
    pub(super) fn new() -> Self {
        Self { accounts: Vec::with_capacity(CLASSES), weights: Weights::default() }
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
        let last = self.weights.rank(&mut self.accounts, workers);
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
