//! What the policy knows of one poll in the long lane.

use std::time::Duration;

use super::{Place, Standing};
use crate::preempt::{Inspect, Time};
use crate::sys::{Activity, CPU_TIME_STEP};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Status {
    /// Runs, and may be quick: it is not expected to compute, and has had less than a time slice of CPU.
    #[default]
    Arriving,
    Computing,
    Blocked,
    /// Suspended, or asked to be.
    Waiting,
}

/// `T` is the poll's thread.
#[derive(Debug, Default)]
pub(crate) struct LongPoll<T> {
    pub(crate) carrier: usize,
    pub(crate) thread: T,
    pub(crate) place: Place,
    pub(crate) arrived_at: Time,
    pub(crate) status: Status,
    /// When the status last changed.
    pub(crate) since: Time,
    /// The last reading of the thread's CPU clock, and when it was taken.
    cpu: Duration,
    pub(super) read_at: Time,
    /// When the poll was last resumed, or seen to have used the CPU.
    pub(super) ran_at: Time,
    /// CPU time in all, and since the poll was resumed.
    pub(super) service: Duration,
    pub(super) run: Duration,
    /// Until then the poll goes first in its group. It is no CPU time, which one that yields may never use.
    pub(super) turn_until: Time,
    /// That turn goes before the polls of other classes.
    pub(super) turn_passes: bool,
    /// That of its class, and the one that it goes by: it may have borrowed a better one.
    pub(crate) own_standing: Standing,
    pub(super) standing: Standing,
    /// Whether other classes keep it from the CPU, and for how long they have in all.
    pub(super) is_outranked: bool,
    pub(super) outranked_for: Duration,
    /// The core that it is on or would resume on, if that has been asked, and whether a poll that goes
    /// before it computes there.
    pub(crate) core: Option<i32>,
    pub(super) is_in_the_way: bool,
    /// Its task has been cancelled.
    pub(crate) is_abandoned: bool,
    /// Its claim to a share within its class. The lowest goes first.
    pub(super) rank: Duration,
    pub(super) has_share: bool,
    /// It no longer counts against its group's bound.
    pub(super) is_excused: bool,
    pub(super) has_waited_for_lock: bool,
    /// It was last seen to block on one.
    pub(super) waits_for_lock: bool,
    /// The poll has been seen to wait for something other than a lock. A signal may cut that short.
    pub(crate) makes_blocking_calls: bool,
}

impl<T> LongPoll<T> {
    pub(crate) fn is_of_same_group(&self, other: &Self) -> bool {
        self.place.group == other.place.group
    }

    pub(crate) fn wants_share(&self) -> bool {
        matches!(self.status, Status::Computing | Status::Waiting)
    }

    /// Whether the poll has used a slice of CPU time, or has blocked for half as long.
    pub(crate) fn is_slow(&self, slice: Duration) -> bool {
        let is_blocked = self.status == Status::Blocked;
        self.service >= slice || (is_blocked && self.read_at - self.arrived_at >= slice / 2)
    }

    pub(super) fn is_on_turn(&self, now: Time) -> bool {
        now < self.turn_until && self.wants_share()
    }

    pub(crate) fn set(&mut self, status: Status, now: Time) {
        if self.status != status {
            (self.status, self.since) = (status, now);
        }
    }

    /// The poll has been resumed, has declined to stop, or its suspension has timed out.
    pub(crate) fn note_running(&mut self, now: Time) {
        self.set(Status::Computing, now);
        (self.ran_at, self.read_at) = (now, now);
    }
}

impl<T: Inspect + Default> LongPoll<T> {
    pub(crate) fn new(carrier: usize, thread: T, place: Place, now: Time) -> Self {
        let cpu = thread.cpu_time().unwrap_or_default();
        let (arrived_at, since, read_at, ran_at) = (now, now, now, now);
        Self { carrier, thread, place, cpu, arrived_at, since, read_at, ran_at, ..Self::default() }
    }

    pub(crate) fn note_blocked(&mut self, now: Time) {
        self.set(Status::Blocked, now);
        let on_a_lock = self.thread.may_wait_for_lock();
        self.waits_for_lock = on_a_lock;
        self.has_waited_for_lock |= on_a_lock;
        self.makes_blocking_calls |= !on_a_lock;
    }

    /// Finds out what the poll is doing, and returns the CPU time that it has used since the last call.
    pub(super) fn observe(&mut self, now: Time, slice: Duration) -> Duration {
        let cpu = self.thread.cpu_time().unwrap_or(self.cpu);
        let used = cpu.saturating_sub(std::mem::replace(&mut self.cpu, cpu));
        let passed = now - std::mem::replace(&mut self.read_at, now);
        self.service += used;
        self.run += used;
        if !used.is_zero() {
            self.ran_at = now;
        }
        let is_blocked = match self.status {
            Status::Blocked if used.is_zero() => return used,
            _ if used > passed / 2 => false,
            _ => match self.thread.activity() {
                Activity::Unknown => now - self.ran_at > 2 * CPU_TIME_STEP,
                activity => activity == Activity::Blocked,
            },
        };
        if is_blocked {
            self.note_blocked(now);
        } else {
            let computes = self.service >= slice || self.status == Status::Computing;
            self.set(if computes { Status::Computing } else { Status::Arriving }, now);
        }
        used
    }
}
