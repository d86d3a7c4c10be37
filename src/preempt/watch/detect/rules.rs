//! When a poll has to give up its worker. Nothing here reads a clock or acts on a thread.
//!
//! A poll's age counts from when the monitor first saw it. Age alone is not enough: a thread that is
//! stopped, throttled or waiting for a CPU looks just as stuck, and another thread would not help it.
//! So a poll must also be blocked, or be seen to use the CPU.

use std::time::Duration;

use crate::preempt::{Inspect, OF_LATE, Time};
use crate::sys::Activity;

/// The monitor cannot look much more often than this.
const SHORTEST_TICK: Duration = Duration::from_micros(50);

/// A worker that makes fewer polls than this in a slice is told to look at its timers and sockets,
/// in case it is still counting on quick polls.
const FEW_POLLS: u64 = 4;

/// The longest time for which polls have *lately* been long. Watching for them costs CPU time, so each
/// sighting buys only [`OF_LATE`], and a poll that goes on four times its length.
const LATELY: Duration = Duration::from_secs(2);

/// One look hands off no more workers, so that it does not keep their new carriers from the spare pool's lock.
pub(super) const MOST_HAND_OFFS: usize = 64;

/// The times that follow from the time slice.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) slice: Duration,
    /// A poll that takes this long counts as long, though it ends within its slice.
    pub(crate) long: Duration,
    /// The time between looks at a poll that may have overrun.
    pub(crate) tick: Duration,
}

impl Limits {
    pub(crate) fn new(slice: Duration) -> Self {
        let long = (slice / 4).max(SHORTEST_TICK).min(slice);
        Self { slice, long, tick: (slice / 8).clamp(SHORTEST_TICK, 20 * SHORTEST_TICK) }
    }
}

/// Whether polls have lately been long.
#[derive(Debug, Default)]
pub(super) struct History {
    pub(super) long_until: Time,
    /// Until then, one more long poll that ends within its slice is no accident.
    suspicious_until: Time,
    per_sighting: Duration,
}

impl History {
    pub(super) fn new(limits: Limits) -> Self {
        Self { per_sighting: OF_LATE.max(10 * limits.slice), ..Self::default() }
    }

    fn prolong(&mut self, until: Time, now: Time) {
        let least = self.per_sighting;
        self.long_until = until.clamp(now + least, now + LATELY.max(least));
    }

    pub(super) fn note_long_poll(&mut self, now: Time) {
        self.prolong(self.long_until + self.per_sighting, now);
    }

    /// Long polls have been under way since the look at `before`.
    pub(super) fn note_lasting_poll(&mut self, before: Time, now: Time) {
        self.prolong(self.long_until + ((now - before) * 4).min(self.per_sighting), now);
    }

    /// Whether one more sighting is worth a look of its own. It is before the last one runs out, or polls
    /// that end within their slice would go unwatched each time that it has.
    pub(super) fn wants_sighting(&self, now: Time) -> bool {
        self.long_until < now + self.per_sighting
    }

    /// A poll has been long, and may yet end within its slice.
    pub(super) fn note_sighting(&mut self, now: Time) {
        if now < self.suspicious_until.max(self.long_until) {
            self.note_long_poll(now);
        }
        self.suspicious_until = now + self.per_sighting;
    }
}

/// What the monitor reads of one worker, without a system call.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Sample {
    pub(super) carrier: Option<usize>,
    /// The polls that the carrier has begun.
    pub(super) polls: u64,
    pub(super) is_polling: bool,
    pub(super) is_parked: bool,
    /// The carrier's last reading of the clock. The current poll began no sooner.
    pub(super) read_clock_at: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Finding {
    /// The worker makes so few polls that it has to be told to look at its timers and sockets.
    FewPolls,
    /// Its poll is long, but not yet a slice old.
    LongPoll,
    Overrun,
    /// It stands still outside a poll. A suspended poll may be the cause.
    StandsStill,
}

/// What the rules remember of one worker.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    last: Sample,
    /// When the worker was first seen as it is now, and its carrier's CPU time then.
    since: Time,
    first_cpu: Option<Duration>,
    /// The poll looked old when it was first seen, and the next look is to tell whether it is long.
    looks_long: bool,
    /// The poll has been counted as one that keeps its worker for lack of memory.
    pub(super) is_withheld: bool,
    /// The worker is blocked in a way that a hand-off cannot cure.
    pub(super) is_held_up: bool,
    /// The next look is due at the second of these, and may come from the first.
    window: (Time, Time),
}

impl Watch {
    /// The longest time to the next look, if it is too soon for that. Otherwise each worker that needs a
    /// close look would bring one on all the others.
    pub(super) fn rest(&self, now: Time) -> Option<Duration> {
        (now < self.window.0).then(|| self.window.1 - now)
    }

    /// Also returns the longest time to the next look. Without one, the worker calls the monitor when it wakes.
    pub(super) fn look(
        &mut self,
        sample: Sample,
        thread: &impl Inspect,
        limits: Limits,
        now: Time,
        wants_sighting: bool,
    ) -> (Option<Finding>, Option<Duration>) {
        let (finding, within) = self.judge(sample, thread, limits, now, wants_sighting);
        self.window = within.map_or_else(Default::default, |time| (now + time / 2, now + time));
        (finding, within)
    }

    fn judge(
        &mut self,
        sample: Sample,
        thread: &impl Inspect,
        Limits { slice, long, tick }: Limits,
        now: Time,
        wants_sighting: bool,
    ) -> (Option<Finding>, Option<Duration>) {
        let (last, age) = (self.last, now - self.since);
        let place = |it: Sample| (it.carrier, it.polls, it.is_polling);
        let has_moved = place(sample) != place(last);
        if has_moved || sample.is_parked {
            let first_cpu = sample.is_polling.then(|| thread.cpu_time()).flatten();
            *self = Self { last: sample, since: now, first_cpu, ..Self::default() };
        }
        // If work is so sparse that the monitor has slept, the next look would find nothing.
        if sample.carrier.is_some() && sample.is_parked && (!has_moved || age > 3 * slice) {
            return (None, None);
        } else if has_moved {
            let silence = now.saturating_sub(sample.read_clock_at);
            let has_few_polls = sample.polls.wrapping_sub(last.polls) < FEW_POLLS;
            let is_lively = sample.carrier == last.carrier && !has_few_polls && silence < slice / 2;
            self.looks_long = sample.is_polling && silence >= long;
            let next = match self.looks_long && wants_sighting {
                true => tick / 2,
                false if is_lively || !sample.is_polling => 2 * slice,
                false => slice,
            };
            let is_slow = sample.is_polling && has_few_polls && age >= slice;
            return (is_slow.then_some(Finding::FewPolls), Some(next));
        } else if !sample.is_polling {
            return ((age >= slice).then_some(Finding::StandsStill), Some(slice));
        } else if age < tick / 2 {
            return (None, Some(tick / 2 - age));
        }
        let used = || Some(thread.cpu_time()?.saturating_sub(self.first_cpu?));
        if age < slice {
            let computes = || used() >= Some(age.min(tick) * 3 / 4);
            let is_long = self.looks_long && (computes() || thread.activity() == Activity::Blocked);
            self.looks_long = false;
            return (is_long.then_some(Finding::LongPoll), Some(slice - age));
        }
        let computes = used().is_none_or(|used| used >= slice / 2);
        if computes || thread.activity() != Activity::Runnable {
            (Some(Finding::Overrun), Some(if self.is_withheld { slice } else { tick }))
        } else {
            // It waits for a CPU, and each look takes one from somebody.
            (None, Some(age.min(2 * slice)))
        }
    }
}
