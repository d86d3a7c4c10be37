//! When a poll has to give up its worker. Nothing here reads a clock or acts on a thread.
//!
//! A poll keeps its worker for a time slice at most. While polls have lately been long, it keeps it
//! only for a *grace*, a tenth of that, if the monitor finds a task or a timer waiting for the worker.
//! Standbys serve most such work before the monitor looks.
//!
//! A poll's age counts from when the monitor first saw it. Age alone is not enough: a thread that is
//! stopped, throttled or waiting for a CPU looks just as stuck, and another thread would not help it.
//! So a poll must also be blocked, or be seen to use the CPU.

use std::time::Duration;

use crate::preempt::carrier::Beginning;
use crate::preempt::{Inspect, Time};
use crate::sys::{Activity, CPU_TIME_STEP};

/// The monitor cannot look much more often than this.
const SHORTEST_GRACE: Duration = Duration::from_micros(50);
/// The bounds of the time between looks at a poll that is a slice old, and may have overrun.
const SHORTEST_TICK: Duration = Duration::from_micros(50);
const LONGEST_TICK: Duration = Duration::from_millis(1);

/// A worker that makes fewer polls than this in a slice is told to look at its timers and sockets,
/// in case it is still counting on quick polls.
const FEW_POLLS: u64 = 4;

/// Each sighting of a long poll adds this to the time for which polls have *lately* been long. Watching
/// for them costs CPU time, so a rare one, as at a program's start, buys little of it.
const LATELY_PER_SIGHTING: Duration = Duration::from_millis(100);
/// A poll that goes on adds this many times its length.
const LATELY_PER_LENGTH: u32 = 4;
/// The most that they add up to. Neither is less than ten slices.
const LATELY: Duration = Duration::from_secs(2);

/// How long the cores count as crowded after a worker was found waiting for one. Most workers then
/// look stuck at any time, and each look takes a CPU from one, so the monitor looks less often.
const CROWDED_FOR: Duration = Duration::from_millis(100);

/// A hand-off costs about 50 µs of CPU time. Those whose polls end within a slice anyway are limited
/// to one in this time for each worker, on average, which bounds that cost at 2.5%.
const TIME_PER_BRIEF_POLL: Duration = Duration::from_millis(2);
/// How many of them may come in a row.
const BRIEF_POLLS_IN_A_ROW: u32 = 64;

/// Before its slice ends, a poll that computes keeps its worker if there are this many others in the
/// long lane for each worker. More would only slow each other down.
const COMPUTING_POLLS_PER_WORKER: usize = 2;

/// The times that follow from the time slice.
#[derive(Clone, Copy, Debug)]
pub(in crate::preempt) struct Limits {
    pub(in crate::preempt) slice: Duration,
    pub(in crate::preempt) grace: Duration,
    /// A poll that takes this long counts as long, though it ends within its slice.
    pub(in crate::preempt) long: Duration,
    tick: Duration,
    lately_per_sighting: Duration,
    lately: Duration,
}

impl Limits {
    pub(in crate::preempt) fn new(slice: Duration) -> Self {
        let grace = (slice / 10).max(SHORTEST_GRACE).min(slice);
        let tick = (slice / 8).clamp(SHORTEST_TICK, LONGEST_TICK);
        let [lately_per_sighting, lately] =
            [LATELY_PER_SIGHTING, LATELY].map(|it| it.max(10 * slice));
        Self { slice, grace, long: (slice / 4).max(grace), tick, lately_per_sighting, lately }
    }
}

/// What the rules remember of the runtime as a whole.
#[derive(Debug)]
pub(super) struct History {
    limits: Limits,
    /// Until then, polls have lately been long.
    long_until: Time,
    /// Until then, one more long poll that ends within its slice is no accident.
    suspicious_until: Time,
    crowded_until: Time,
    /// When the brief polls that were handed off will have been paid for.
    paid_at: Time,
}

/// What holds for all workers during one look.
#[derive(Clone, Copy, Debug)]
pub(super) struct Conditions {
    limits: Limits,
    pub(super) now: Time,
    pub(super) lately_long: bool,
    crowded: bool,
    /// Hand-offs within the slice have not cost too much.
    affordable: bool,
    /// The polls in the long lane that want a CPU, and whether there may be one more.
    computing: usize,
    lane_has_room: bool,
}

impl History {
    pub(super) fn new(limits: Limits) -> Self {
        let never = Time::ZERO;
        Self {
            limits,
            long_until: never,
            suspicious_until: never,
            crowded_until: never,
            paid_at: never,
        }
    }

    /// Until when polls have lately been long, if they have.
    pub(super) fn long_until(&self, now: Time) -> Option<Time> {
        Some(self.long_until).filter(|&until| now < until)
    }

    pub(super) fn note_long_poll(&mut self, now: Time) {
        let added = self.limits.lately_per_sighting;
        self.long_until = (self.long_until.max(now) + added).min(now + self.limits.lately);
    }

    /// Long polls have been under way since the look at `before`.
    pub(super) fn note_lasting_poll(&mut self, before: Time, now: Time) {
        let least = self.limits.lately_per_sighting;
        let added = ((now - before) * LATELY_PER_LENGTH).min(least);
        self.long_until = (self.long_until + added).clamp(now + least, now + self.limits.lately);
    }

    /// `count` polls have been handed off, and have then ended within their slice.
    pub(super) fn note_brief_polls(&mut self, count: u32, workers: usize, now: Time) {
        self.paid_at = self.paid_at.max(now) + TIME_PER_BRIEF_POLL * count / workers as u32;
    }

    /// Learns from what a look at one worker has found.
    pub(super) fn note(&mut self, finding: Finding, now: Time) {
        match finding {
            Finding::LongPoll if now < self.suspicious_until.max(self.long_until) => {
                self.note_long_poll(now);
            }
            Finding::LongPoll => self.suspicious_until = now + self.limits.lately_per_sighting,
            Finding::WaitsForCpu => self.crowded_until = now + CROWDED_FOR,
        }
    }

    pub(super) fn conditions(&self, now: Time, workers: usize, computing: usize) -> Conditions {
        let lately_long = now < self.long_until;
        Conditions {
            limits: self.limits,
            now,
            lately_long,
            crowded: !lately_long && now < self.crowded_until,
            affordable: self.paid_at < now + TIME_PER_BRIEF_POLL * BRIEF_POLLS_IN_A_ROW,
            computing,
            lane_has_room: computing < COMPUTING_POLLS_PER_WORKER * workers,
        }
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
    /// The worker has made many polls without parking. One more thread would only take its CPU.
    pub(super) is_swamped: bool,
}

/// What takes a system call to find out, and so is asked only when it matters.
pub(super) trait InspectWorker {
    /// The worker's carrier.
    fn thread(&self) -> &impl Inspect;

    /// Whether a task is ready or a timer due.
    fn has_waiting_work(&self) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Action {
    HandOff,
    /// Make the worker look at its timers and sockets.
    RequestCheck,
    /// Have standbys watch the worker's sockets, and look again when its next timer is due.
    WatchEvents,
    /// The worker stands still outside a poll, or has no carrier. Find out whether a suspended poll
    /// may be the cause.
    Investigate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Finding {
    LongPoll,
    WaitsForCpu,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Decision {
    pub(super) action: Option<Action>,
    pub(super) finding: Option<Finding>,
    /// The longest time to the next look. Without one, the worker calls the monitor when it wakes.
    pub(super) look_within: Option<Duration>,
}

impl Decision {
    fn look_within(time: Duration) -> Self {
        Self { look_within: Some(time), ..Self::default() }
    }

    fn with(self, action: Action, condition: bool) -> Self {
        Self { action: condition.then_some(action), ..self }
    }
}

/// What the rules remember of one worker.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    last: Sample,
    /// When the worker was first seen as it is now.
    since: Time,
    poll: Evidence,
}

/// What is known of the current poll.
#[derive(Clone, Copy, Debug, Default)]
struct Evidence {
    /// The carrier's CPU time when the poll was first seen, if it was worth reading.
    first_cpu: Option<Duration>,
    /// The poll looked old when it was first seen, and the next look is to tell whether it is long.
    looks_long: bool,
    /// The carrier's CPU time when the poll was first found a slice old.
    cpu_at_slice: Option<Option<Duration>>,
    /// The poll's age when it was last found waiting for a CPU, having had none since then.
    starved_at: Option<Duration>,
    is_withheld: bool,
    has_held_up: bool,
}

impl Watch {
    pub(super) fn decide(
        &mut self,
        sample: Sample,
        worker: &impl InspectWorker,
        conditions: &Conditions,
    ) -> Decision {
        let (now, before, slice) = (conditions.now, *self, conditions.limits.slice);
        let place = |it: Sample| (it.carrier, it.polls, it.is_polling);
        let moved = place(sample) != place(before.last);
        self.last = sample;
        if moved || sample.is_parked {
            (self.since, self.poll) = (now, Evidence::default());
        }
        let age = now - self.since;
        match sample.carrier {
            // Work is so sparse that the monitor has slept, and the next look would find nothing.
            Some(_) if sample.is_parked && now - before.since > 3 * slice => Decision::default(),
            Some(_) if moved => self.after_progress(&before, worker, conditions),
            Some(_) if sample.is_parked => Decision::default(),
            Some(_) if sample.is_polling && age < slice => self.within_slice(worker, conditions),
            Some(_) if sample.is_polling => self.after_slice(worker.thread(), conditions),
            _ => Decision::look_within(tick(conditions, false))
                .with(Action::Investigate, age >= slice),
        }
    }

    /// What is known of the poll that is to be handed off, unless that shows it to be long.
    pub(super) fn beginning(&self, conditions: &Conditions) -> Option<Beginning> {
        // The poll was under way for about half a grace before it was first seen.
        let cpu = self.poll.first_cpu.map(|cpu| cpu.saturating_sub(conditions.limits.grace / 2));
        let is_young = conditions.now - self.since < conditions.limits.slice;
        is_young.then_some(Beginning { time: self.last.read_clock_at, cpu })
    }

    /// The poll keeps its worker after all. Returns whether that is news.
    pub(super) fn withhold(&mut self) -> bool {
        !std::mem::replace(&mut self.poll.is_withheld, true)
    }

    /// Whether `decision` is the first to show that the poll holds its worker up, even if it ends before
    /// its hand-off.
    pub(super) fn is_new_hold_up(&mut self, decision: &Decision, conditions: &Conditions) -> bool {
        let is_old = conditions.now >= self.last.read_clock_at + conditions.limits.slice;
        let holds_up = decision.action == Some(Action::HandOff)
            || (is_old && decision.finding == Some(Finding::LongPoll));
        holds_up && !std::mem::replace(&mut self.poll.has_held_up, true)
    }

    /// For a worker that has begun or ended a poll since the last look.
    fn after_progress(
        &mut self,
        before: &Self,
        worker: &impl InspectWorker,
        conditions: &Conditions,
    ) -> Decision {
        let Conditions { limits, now, lately_long, crowded, .. } = *conditions;
        let sample = self.last;
        let same_carrier = sample.carrier == before.last.carrier;
        let silence = now.saturating_sub(sample.read_clock_at);
        let few_polls = sample.polls.wrapping_sub(before.last.polls) < FEW_POLLS;
        let lively = same_carrier && !few_polls && silence < limits.slice / 2;
        self.poll.looks_long = sample.is_polling && !crowded && silence >= limits.long;
        if sample.is_polling && (crowded || !lively || self.poll.looks_long) {
            self.poll.first_cpu = worker.thread().cpu_time();
        }
        let is_suspicious = self.poll.looks_long
            && (!lately_long || (!sample.is_swamped && worker.has_waiting_work()));
        let look_within = Some(if is_suspicious {
            limits.grace / 2
        } else {
            tick(conditions, lively || !sample.is_polling)
        });
        let is_slow = sample.is_polling && few_polls && now - before.since >= limits.slice;
        Decision { look_within, ..Decision::default() }.with(Action::RequestCheck, is_slow)
    }

    /// For a poll that has been seen before, less than a slice ago.
    fn within_slice(&mut self, worker: &impl InspectWorker, conditions: &Conditions) -> Decision {
        let Conditions { limits, now, .. } = *conditions;
        let age = now - self.since;
        let silence = now.saturating_sub(self.last.read_clock_at);
        let too_young =
            (limits.grace / 2).saturating_sub(age).max(limits.grace.saturating_sub(silence));
        if !too_young.is_zero() {
            return Decision::look_within(too_young);
        }
        let (first_cpu, thread) = (self.poll.first_cpu, worker.thread());
        let computes =
            || used_since(first_cpu, thread.cpu_time()) >= Some(age.min(limits.grace) * 3 / 4);
        let is_blocked = || thread.activity() == Activity::Blocked;
        let is_long = std::mem::take(&mut self.poll.looks_long) && (computes() || is_blocked());
        let finding = is_long.then_some(Finding::LongPoll);
        let left = limits.slice - age;
        if !conditions.lately_long || !conditions.affordable || self.last.is_swamped {
            return Decision { finding, ..Decision::look_within(left) };
        }
        let soon = Decision { finding, ..Decision::look_within(limits.grace.min(left)) };
        if !worker.has_waiting_work() {
            return Decision { finding, ..Decision::look_within(left) }
                .with(Action::WatchEvents, true);
        }
        // If our own long polls keep the carrier from its CPU, a thread that wakes does get one.
        let helps = conditions.lane_has_room && (conditions.computing > 0 || computes());
        if helps || is_blocked() {
            soon.with(Action::HandOff, true)
        } else if conditions.lane_has_room {
            soon
        } else {
            Decision { finding, ..Decision::look_within(left) }
        }
    }

    /// For a poll that is at least a slice old.
    fn after_slice(&mut self, thread: &impl Inspect, conditions: &Conditions) -> Decision {
        let Conditions { limits, now, crowded, .. } = *conditions;
        let age = now - self.since;
        if self.has_overrun(thread, age, conditions) {
            return Decision::look_within(limits.tick).with(Action::HandOff, true);
        }
        let starved = self.poll.starved_at.is_some();
        let undecided = age < 3 * limits.slice && !starved && !crowded;
        let next = if undecided { limits.tick } else { tick(conditions, starved) };
        let finding = (self.poll.starved_at == Some(age)).then_some(Finding::WaitsForCpu);
        Decision { finding, ..Decision::look_within(next) }
    }

    fn has_overrun(
        &mut self,
        thread: &impl Inspect,
        age: Duration,
        conditions: &Conditions,
    ) -> bool {
        let (poll, limits, cpu) = (&mut self.poll, conditions.limits, thread.cpu_time());
        if used_since(poll.first_cpu, cpu) >= Some(limits.slice / 2) {
            return true;
        }
        // A thread that has not run cannot have blocked. With more workers than cores that is the
        // usual case, and asking the kernel each time would slow them down.
        let unmoved = cpu.is_some() && poll.cpu_at_slice.unwrap_or(poll.first_cpu) == cpu;
        if unmoved && poll.starved_at.is_some_and(|at| age - at < CPU_TIME_STEP) {
            return false;
        }
        let activity = thread.activity();
        if activity == Activity::Blocked {
            return true;
        }
        poll.starved_at = (unmoved && activity == Activity::Runnable).then_some(age);
        let Some(cpu_at_slice) = poll.cpu_at_slice else {
            poll.cpu_at_slice = Some(cpu);
            return false;
        };
        // On crowded cores a quick poll may be old, and be running again.
        let enough = if conditions.crowded { limits.slice } else { limits.tick } / 2;
        activity == Activity::Unknown || used_since(cpu_at_slice, cpu).is_none_or(|it| it >= enough)
    }
}

fn used_since(earlier: Option<Duration>, now: Option<Duration>) -> Option<Duration> {
    Some(now?.saturating_sub(earlier?))
}

/// The usual time to the next look. Every other one is skipped if there is nothing to suspect.
fn tick(conditions: &Conditions, above_suspicion: bool) -> Duration {
    let skips = conditions.crowded || above_suspicion;
    conditions.limits.slice * if skips { 2 } else { 1 }
}
