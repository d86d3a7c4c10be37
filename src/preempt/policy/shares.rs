//! Which slow polls get the CPU.
//!
//! There is one share per worker. A poll needs one only while it computes, and is never suspended in its
//! first time slice. When such polls outnumber the shares, the others are suspended:
//!
//! - Classes go in the order of `weights.rs`, and the polls of cancelled tasks go last. A poll that waits for
//!   a lock lends its standing to those that may hold it.
//! - Within a class, groups get equal CPU time, and the one that has had least of late goes first.
//! - Within a group the oldest poll goes first, so that what was started is finished. Only a poll that
//!   nobody expected to be slow passes it, for one [`TURN`]: most end by then.
//! - A suspended poll may hold a lock. So it gets a turn after [`LONGEST_WAIT`], and a brief one as soon as
//!   some thread begins to wait for a lock. Turns are short enough to take half of the shares.

use std::cmp::Reverse;
use std::time::Duration;

use super::bound::LONGEST_PATIENCE;
use super::{GROUPS, LongPoll, Status};
use crate::preempt::{Inspect, OF_LATE, Time};

/// The CPU time of a full turn: long enough that switching, about 50 µs, costs under 1%.
pub(crate) const TURN: Duration = Duration::from_millis(10);
/// How long a poll stays suspended at a time, and how much CPU time a group can save up.
pub(super) const LONGEST_WAIT: Duration = Duration::from_millis(50);
/// The CPU time that a resumed poll gets before it may be suspended again: enough to leave a lock.
const LEAST_RUN: Duration = Duration::from_micros(200);

/// A signal may take a clock tick to come, so a brief turn can last for milliseconds. Polls whose classes
/// have had their share wait for so many times their last run, and so take at most this part of a core.
const WAIT_PER_RUN: u32 = 40;

/// Between two looks at the lane the monitor rests so long for each poll that runs. A look takes about a
/// tenth of that, and on many cores some poll is always ending.
const REST_PER_POLL: Duration = Duration::from_micros(10);

#[derive(Debug, Default)]
pub(crate) struct Shares {
    /// The CPU time before which no poll is suspended.
    first_slice: Duration,
    /// Each group's CPU time, and the most of them.
    used: Vec<Duration>,
    most_used: Duration,
    assigned_at: Time,
    /// When a thread last began to wait for what a suspended poll may hold.
    lock_wanted_at: Time,
    is_held_up: bool,
}

impl Shares {
    pub(crate) fn new(slice: Duration) -> Self {
        let used = Vec::with_capacity(GROUPS);
        Self { first_slice: slice.min(TURN), used, ..Self::default() }
    }

    /// The time until the monitor may look at `polls` again, if it is too soon after `looked_at`.
    pub(crate) fn rest<T>(polls: &[LongPoll<T>], looked_at: Time, now: Time) -> Option<Duration> {
        let runs =
            |poll: &&LongPoll<T>| matches!(poll.status, Status::Arriving | Status::Computing);
        let until = looked_at + REST_PER_POLL * polls.iter().filter(runs).count() as u32;
        (now < until).then(|| until - now)
    }

    /// The time between calls of [`Self::observe`].
    pub(crate) fn tick<T>(&self, polls: &[LongPoll<T>], now: Time) -> Duration {
        let any_waits = polls.iter().any(|poll| poll.status == Status::Waiting);
        let tick_for = |poll: &LongPoll<T>| match poll.status {
            _ if poll.status != Status::Blocked && poll.service < self.first_slice => {
                self.first_slice.min(TURN / 5)
            }
            _ if poll.is_on_turn(now) => (poll.turn_until - now).min(TURN / 2),
            // When it blocks again, its share is unused until the next look.
            _ if (poll.has_waited_for_lock || poll.makes_blocking_calls)
                && (any_waits && now - poll.ran_at < OF_LATE) =>
            {
                TURN / 5
            }
            // The next reading tells whether it stays blocked.
            Status::Blocked if poll.since == poll.read_at && !poll.makes_blocking_calls => {
                TURN / 10
            }
            Status::Blocked => TURN,
            _ => TURN / 2,
        };
        polls.iter().map(tick_for).min().unwrap_or(TURN)
    }

    /// Brings the polls up to date, and returns the CPU time that they have used. `is_held_up` says that a
    /// thread outside the lane may be waiting for a suspended poll.
    pub(crate) fn observe<T: Inspect + Default>(
        &mut self,
        polls: &mut [LongPoll<T>],
        is_held_up: bool,
        now: Time,
    ) -> Duration {
        if is_held_up && !self.is_held_up {
            self.lock_wanted_at = now;
        }
        self.is_held_up = is_held_up;
        self.make_room_for(polls);
        // The readings take about a hundredth of the time, however many polls are blocked.
        let blocked = polls.iter().filter(|poll| poll.status == Status::Blocked).count();
        let mut total = Duration::ZERO;
        for poll in polls.iter_mut().filter(|it| it.status != Status::Waiting && it.read_at < now) {
            if poll.status == Status::Blocked && now - poll.read_at < TURN / 100 * blocked as u32 {
                continue;
            }
            let had_waited = poll.has_waited_for_lock;
            let used = poll.observe(now, self.first_slice);
            if poll.has_waited_for_lock && !had_waited {
                self.lock_wanted_at = now;
            }
            let own = &mut self.used[poll.place.group];
            *own = used + self.most_used.saturating_sub(LONGEST_WAIT).max(*own);
            self.most_used = self.most_used.max(*own);
            total += used;
        }
        total
    }

    /// Stays within the first capacity.
    fn make_room_for<T>(&mut self, polls: &[LongPoll<T>]) {
        let groups =
            polls.iter().map(|poll| poll.place.group + 1).fold(self.used.len(), usize::max);
        self.used.resize(groups, Duration::ZERO);
    }

    /// Sets the standing that each poll goes by, and whether that keeps it from the CPU.
    fn rank_classes<T>(&mut self, polls: &mut [LongPoll<T>], shares: usize, now: Time) {
        let passed = now - std::mem::replace(&mut self.assigned_at, now);
        // Nothing tells who has the lock. It was taken in a poll that began before the wait, and a wait that
        // goes on for long is more likely one for a message.
        let waits = |it: &&LongPoll<T>| {
            it.status == Status::Blocked && it.waits_for_lock && now - it.since < LONGEST_PATIENCE
        };
        let waiters = polls.iter().filter(waits);
        let lender = waiters.map(|it| (it.own_standing, Reverse(it.since))).min();
        for poll in polls.iter_mut() {
            let lent = lender.filter(|&(_, Reverse(since))| poll.arrived_at <= since);
            poll.standing = lent.map_or(poll.own_standing, |(lent, _)| lent.min(poll.own_standing));
        }
        for at in 0..polls.len() {
            let (core, rank) = (polls[at].core, polls[at].standing.rank);
            let goes_before = |it: &LongPoll<T>| it.core == core && it.standing.rank < rank;
            polls[at].is_in_the_way = core.is_some() && polls.iter().any(goes_before);
        }
        let first = polls.iter().filter(|it| it.wants_share()).map(|it| it.standing.rank).min();
        for poll in polls.iter_mut() {
            if poll.is_outranked && poll.status == Status::Waiting && !poll.is_abandoned {
                poll.outranked_for += passed;
            }
            poll.is_outranked =
                Some(poll.standing.rank) > first || poll.standing.for_quick >= shares.max(1);
        }
    }

    /// Marks the polls that have one of the `shares`, and puts those first. Comes after [`Self::observe`].
    pub(crate) fn assign<T>(&mut self, polls: &mut [LongPoll<T>], shares: usize, now: Time) {
        self.rank_classes(polls, shares, now);
        self.grant_turns(polls, shares, now);
        polls.sort_unstable_by_key(|poll| {
            let is_unexpected = !poll.place.is_suspect && poll.service < TURN;
            (poll.place.group, !poll.is_on_turn(now), !is_unexpected, poll.arrived_at, poll.carrier)
        });
        for group in polls.chunk_by_mut(LongPoll::is_of_same_group) {
            for (ahead, poll) in (1..).zip(group.iter_mut().filter(|poll| poll.wants_share())) {
                // A group's second share counts as a turn of CPU time, and a switch as half of one.
                let switch = if poll.status == Status::Waiting { TURN / 2 } else { Duration::ZERO };
                poll.rank = self.used[poll.place.group] + TURN * ahead + switch;
            }
        }
        // A turn waits for its group's share, unless somebody may be waiting for its lock.
        let passes = |poll: &LongPoll<T>| {
            poll.is_on_turn(now) && (poll.turn_passes || poll.since < self.lock_wanted_at)
        };
        // The kernel takes milliseconds to move a thread to a core that has become free. So the poll to
        // make way is the one on the core where the other already is.
        polls.sort_unstable_by_key(|it| {
            (!it.wants_share(), !passes(it), it.standing.rank, it.is_in_the_way, it.rank)
        });
        for (ahead, poll) in polls.iter_mut().enumerate() {
            let ahead = ahead + if passes(poll) { 0 } else { poll.standing.for_quick };
            poll.has_share =
                poll.wants_share() && (ahead < shares || poll.service < self.first_slice);
        }
    }

    fn grant_turns<T>(&self, polls: &mut [LongPoll<T>], shares: usize, now: Time) {
        let waiting = polls.iter().filter(|poll| poll.status == Status::Waiting).count().max(1);
        let outranked =
            polls.iter().filter(|it| it.is_outranked && it.wants_share()).count() as u32;
        let length = LONGEST_WAIT * shares as u32 / (2 * waiting as u32);
        for _ in polls.iter().filter(|poll| poll.is_on_turn(now)).count()..shares.div_ceil(2) {
            let may_hold_lock = |poll: &LongPoll<T>| poll.since < self.lock_wanted_at;
            let is_overdue = |poll: &LongPoll<T>| {
                let beyond_share =
                    if poll.is_outranked { poll.run.min(TURN) * outranked } else { Duration::ZERO };
                now - poll.since >= LONGEST_WAIT.max(beyond_share * WAIT_PER_RUN)
            };
            let due =
                polls.iter_mut().filter(|it| it.status == Status::Waiting && !it.is_on_turn(now));
            // The last to be suspended is the likeliest to hold a lock that is in use.
            let first = due.filter(|it| is_overdue(it) || may_hold_lock(it)).min_by_key(|it| {
                (!is_overdue(it), is_overdue(it).then_some(it.since), Reverse(it.since))
            });
            let Some(poll) = first else { return };
            let is_brief = may_hold_lock(poll) || poll.is_outranked;
            let length = if is_brief { 2 * LEAST_RUN } else { length.clamp(TURN / 10, TURN) };
            (poll.turn_until, poll.turn_passes) = (now + length, poll.is_outranked);
        }
    }
}

impl<T> LongPoll<T> {
    /// Whether the poll computes without a share, and has run for long enough.
    pub(crate) fn is_due_to_suspend(&self, now: Time) -> bool {
        let has_run = self.run >= LEAST_RUN || now - self.since >= TURN / 2;
        !self.has_share && self.status == Status::Computing && has_run
    }

    pub(crate) fn is_due_to_resume(&self) -> bool {
        self.has_share && self.status == Status::Waiting
    }

    pub(crate) fn note_resumed(&mut self, now: Time) {
        self.note_running(now);
        self.run = Duration::ZERO;
    }
}
