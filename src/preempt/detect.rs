//! Notices a poll that outlasts the time slice, and hands its worker off.
//!
//! The monitor samples each carrier's pulse once per slice, so it sees an overrun when the poll is
//! between one and two slices old. While polls are quick and none has been long of late, it skips
//! every other look, which may add a slice.
//!
//! Age alone is not enough: a thread that is stopped, throttled or
//! waiting for a CPU looks just as stuck, and another thread would not help it. So a poll must also
//! be blocked, or be seen to use the CPU.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::carrier::Carrier;
use super::monitor::NextLook;
use super::{Config, Crew};
use crate::scheduler::{MAX_WORKERS, Pulse};
use crate::sys::{Activity, CPU_TIME_STEP, Hint, hints};

/// The bounds of the short tick, which is otherwise an eighth of a slice.
const SHORTEST_TICK: Duration = Duration::from_micros(50);
const LONGEST_SHORT_TICK: Duration = Duration::from_millis(1);

/// A worker that makes fewer polls than this in a slice is told to look at its timers and sockets,
/// in case it is still counting on quick polls.
const FEW_POLLS: u64 = 4;

/// How long workers stay urgent after the last long poll. Without long polls, the hint would only
/// add context switches.
const URGENT_FOR: Duration = Duration::from_secs(2);

pub(super) struct Detector {
    watches: Box<[Watch]>,
    slice: Duration,
    short_tick: Duration,
    last_hand_off: Option<Instant>,
    /// Until then, hand-offs are following one another, and the monitor looks often.
    burst_until: Option<Instant>,
    /// The arrivals in the long lane, and when they last changed.
    arrivals: (u64, Option<Instant>),
}

/// What the monitor remembers of one worker.
#[derive(Clone, Copy)]
struct Watch {
    carrier: Option<usize>,
    pulse: Pulse,
    /// When this pulse was first seen.
    since: Instant,
    /// The carrier's CPU time when this pulse was seen again.
    suspected: Option<Option<Duration>>,
    /// The poll's age when it was last found waiting for a CPU, having had none since then.
    starved_at: Option<Duration>,
    /// The hint that this carrier was last given here.
    hint: Option<Hint>,
}

impl Detector {
    pub(super) fn new(config: &Config) -> Self {
        let watch = Watch {
            carrier: None,
            pulse: Pulse::default(),
            since: Instant::now(),
            suspected: None,
            starved_at: None,
            hint: None,
        };
        Self {
            watches: vec![watch; MAX_WORKERS.min(config.max_threads)].into(),
            slice: config.time_slice,
            short_tick: (config.time_slice / 8).clamp(SHORTEST_TICK, LONGEST_SHORT_TICK),
            last_hand_off: None,
            burst_until: None,
            arrivals: (0, None),
        }
    }

    /// Returns whether a worker is held up in a way that a hand-off cannot cure, as by a lock that
    /// a suspended poll holds.
    pub(super) fn look(&mut self, crew: &Crew, now: Instant, next: &mut NextLook) -> bool {
        let hint = self.hint_for_workers(crew, now);
        let burst = self.burst_until.is_some_and(|until| now < until);
        let calm = hint != Some(Hint::Urgent);
        let mut held_up = false;
        for (index, worker) in crew.scheduler.workers().enumerate() {
            let posted = crew.carrier_of(index);
            let pulse = posted.map(|(_, carrier)| carrier.lease.pulse()).unwrap_or_default();
            let watch = &mut self.watches[index];
            let before = *watch;
            watch.carrier = posted.map(|(carrier, _)| carrier);
            let same_carrier = watch.carrier == before.carrier;
            let moved = !same_carrier || pulse != before.pulse;
            if moved || worker.is_parked() {
                (watch.pulse, watch.since) = (pulse, now);
                (watch.suspected, watch.starved_at) = (None, None);
            }
            let polls = pulse.polls().wrapping_sub(before.pulse.polls());
            if moved || !worker.is_parked() {
                let lively = |carrier| {
                    same_carrier && polls >= FEW_POLLS && self.is_on_time(crew, carrier, now)
                };
                next.within(match posted {
                    _ if burst => self.short_tick,
                    Some((_, carrier)) if calm && lively(carrier) => 2 * self.slice,
                    _ => self.slice,
                });
            }
            let watch = &mut self.watches[index];
            let age = now - watch.since;
            let Some((_, carrier)) = posted else {
                // The nursery may be waiting for the allocator.
                held_up |=
                    age >= self.slice && crew.roster.try_lock().is_some_and(|r| r.can_grow());
                continue;
            };
            if let Some(hint) = hint.filter(|&hint| !same_carrier || before.hint != Some(hint)) {
                hints::give(carrier.thread(), hint);
                watch.hint = Some(hint);
            }
            if moved {
                if pulse.is_polling() && polls < FEW_POLLS && now - before.since >= self.slice {
                    worker.nudge();
                }
            } else if !pulse.is_polling() {
                held_up |= age >= self.slice && carrier.thread().activity() == Activity::Blocked;
            } else if age < self.slice && !burst {
                next.within(self.slice - age);
            } else if self.has_overrun(index, carrier, age) && self.hand_off(crew, index, carrier) {
                self.note_hand_off(now);
                next.within(self.short_tick);
            } else if age < 3 * self.slice && self.watches[index].starved_at.is_none() {
                next.within(self.short_tick);
            }
        }
        held_up
    }

    /// Whether the carrier has read the clock so lately that its poll must be young.
    fn is_on_time(&self, crew: &Crew, carrier: &Carrier, now: Instant) -> bool {
        let silence =
            crew.scheduler.clock().nanos_at(now).saturating_sub(carrier.probe.last_began());
        Duration::from_nanos(silence) < self.slice / 2
    }

    /// `None` until there has been a long poll.
    fn hint_for_workers(&mut self, crew: &Crew, now: Instant) -> Option<Hint> {
        let arrivals = crew.arrivals.load(Relaxed);
        if arrivals != self.arrivals.0 {
            self.arrivals = (arrivals, Some(now));
        }
        let last = self.arrivals.1.as_mut()?;
        if now - *last > URGENT_FOR && crew.carriers().any(Carrier::is_in_lane) {
            *last = now;
        }
        Some(if now - *last > URGENT_FOR { Hint::Normal } else { Hint::Urgent })
    }

    /// In a burst, a poll that is blocked need not wait out its slice: it has no use for a worker.
    fn has_overrun(&mut self, worker: usize, carrier: &Carrier, age: Duration) -> bool {
        let (thread, watch) = (carrier.thread(), &mut self.watches[worker]);
        let cpu = thread.cpu_time();
        // A thread that has not run cannot have blocked. With more workers than cores that is the
        // usual case, and asking the kernel each time would slow them down.
        let unmoved = cpu.is_some() && watch.suspected == Some(cpu);
        if unmoved && watch.starved_at.is_some_and(|at| age - at < CPU_TIME_STEP) {
            return false;
        }
        let activity = thread.activity();
        if activity == Activity::Blocked {
            return age >= self.short_tick.min(self.slice);
        }
        watch.starved_at = (unmoved && activity == Activity::Runnable).then_some(age);
        let Some(first_cpu) = watch.suspected else {
            watch.suspected = Some(cpu);
            return false;
        };
        let used = cpu.zip(first_cpu).map(|(cpu, first)| cpu.saturating_sub(first));
        let computes = used.is_none_or(|used| used >= self.short_tick / 2);
        age >= self.slice && (computes || activity == Activity::Unknown)
    }

    fn hand_off(&self, crew: &Crew, worker: usize, carrier: &Carrier) -> bool {
        let seen = self.watches[worker].pulse;
        let roster = crew.roster.try_lock();
        roster.is_some_and(|mut roster| crew.hand_off(&mut roster, worker, carrier, seen))
    }

    fn note_hand_off(&mut self, now: Instant) {
        let window = 3 * self.slice;
        if self.last_hand_off.replace(now).is_some_and(|last| now - last < window) {
            self.burst_until = Some(now + window);
        }
    }
}
