//! How many polls a group may have under way.
//!
//! The bound is a few for each worker, or one for each while memory is short. But slow polls may be
//! endless, or wait for a task that has yet to start. So when none has ended for a while, those that
//! have been under way for all that time are *excused*, and count no longer.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Group, LongPoll, Pressure, Status};
use crate::preempt::Time;

/// How long a group may go without an end.
pub(super) const PATIENCE: Duration = Duration::from_millis(250);
/// Polls that compute are given three times the CPU time of the group's last one, up to this.
pub(super) const LONGEST_PATIENCE: Duration = Duration::from_secs(4);

/// What holds for all groups during one look.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Supply {
    pub(crate) workers: usize,
    pub(crate) usual_bound: usize,
    /// How many more threads the slow polls may take. Below zero, they have too many.
    pub(crate) threads: isize,
    pub(crate) memory: Pressure,
}

/// What the monitor remembers of a group.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bound {
    slow_ends: u32,
    /// When a slow poll last ended, or the group was last refused more.
    ended_at: Time,
    /// What the last slow poll used, if it was computing as it ended.
    last_cpu_time: Option<Duration>,
}

impl Bound {
    /// A suspect that is expected to compute claims its share at once, so that it need not crowd a core.
    pub(crate) fn note_started<T>(&self, poll: &mut LongPoll<T>) {
        if poll.place.is_suspect && self.last_cpu_time.is_some() {
            poll.status = Status::Computing;
        }
    }

    pub(crate) fn note_ended<T>(&mut self, poll: &LongPoll<T>) {
        if poll.status != Status::Arriving {
            self.last_cpu_time = poll.wants_share().then_some(poll.service);
        }
    }

    /// Sets what `group` is allowed, from its `polls`. Returns whether it was due more, and memory has
    /// run out.
    pub(crate) fn review<T>(
        &mut self,
        group: &Group,
        polls: &mut [LongPoll<T>],
        supply: Supply,
        now: Time,
    ) -> bool {
        if std::mem::replace(&mut self.slow_ends, group.slow_ends.load(Relaxed)) != self.slow_ends {
            self.ended_at = now;
        }
        let for_computing = self.last_cpu_time.map_or(PATIENCE, |time| 3 * time);
        // More polls are no help to a class that has had its share.
        let patience = |poll: &LongPoll<T>| match poll.status {
            Status::Blocked => PATIENCE + poll.outranked_for,
            _ => for_computing.clamp(PATIENCE, LONGEST_PATIENCE) + poll.outranked_for,
        };
        let mut is_refused = false;
        for poll in polls.iter_mut().filter(|poll| !poll.is_excused) {
            if now - poll.arrived_at.max(self.ended_at) >= patience(poll) {
                is_refused = supply.memory == Pressure::AtLimit;
                poll.is_excused = !is_refused;
            }
        }
        if is_refused {
            self.ended_at = now;
        }
        // One that has outlasted the patience may be endless, even while others end.
        let is_old =
            |poll: &LongPoll<T>| now - poll.arrived_at >= patience(poll) || poll.is_excused;
        // More polls are no help to those that take turns at a lock, or wait for one that computes.
        let any_computes = polls.iter().any(|poll| poll.wants_share() && !is_old(poll));
        let rests = |poll: &LongPoll<T>| {
            let stays_blocked = poll.read_at - poll.ran_at > poll.service && !any_computes;
            poll.status == Status::Blocked && (poll.makes_blocking_calls || stays_blocked)
        };
        let count =
            |test: &dyn Fn(&LongPoll<T>) -> bool| polls.iter().filter(|it| test(it)).count();
        let base = if supply.memory == Pressure::Low { supply.usual_bound } else { supply.workers };
        // The place of the newest task is the last of the bound, and needs no thread until it is taken.
        let for_newest = usize::from(base > supply.workers);
        let for_oldest = base - for_newest + count(&|it| it.is_excused);
        let staffed = polls.len().saturating_add_signed(supply.threads);
        let for_oldest = for_oldest.min(staffed).max(supply.workers);
        // A task that is no suspect waits only for those that may be as quick as itself.
        let for_others = count(&|it| it.status != Status::Arriving || it.place.is_suspect);
        let for_suspects =
            count(&|it| rests(it) || is_old(it) || !it.place.is_suspect || it.is_abandoned);
        let aside = [for_others, for_suspects];
        // An idle group follows the number of workers and the pressure without waiting for a look.
        let is_idle = polls.is_empty() && group.waiting() == 0;
        group.allow(if is_idle { [0; 2] } else { [for_oldest, for_oldest + for_newest] }, aside);
        is_refused && group.waiting() > 0
    }

    /// Whether the place for the newest task is held by a poll that no longer counts.
    pub(crate) fn frees_newest_place<T>(polls: &[LongPoll<T>]) -> bool {
        let holders = polls.iter().filter(|poll| poll.place.is_for_newest);
        holders.max_by_key(|poll| poll.arrived_at).is_some_and(|poll| poll.is_excused)
    }
}
