//! Keeps a fan-out of very quick tasks on the worker that woke them.
//!
//! Tasks that are woken together wait for the same thing, such as a channel, and each takes its lock again
//! when it is polled. If they do little else, two cores pass that lock's cache line back and forth, and
//! take several times as long as one. So their worker asks the others to *stand back* for some
//! microseconds, and renews that for as long as its polls stay very quick.
//!
//! The request is only a hint. The tasks stay where anybody can take them, and it runs out by itself.
//!
//! Waking such a task costs more than its work. So a sender that yields waits only for those in the ring,
//! and the rest find several messages at their next poll. That lead is bounded, or they would lag.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// So many wakes between two looks at the clock are a fan-out.
const WAKES: u32 = 64;
/// A poll that takes fewer nanoseconds than this gains less from another core than a cache miss costs.
const VERY_QUICK: u64 = 150;
/// A poll that takes this long is not merely contending with the other workers.
const SLOW: u64 = 2_000;
/// A sender goes behind every receiver at one in so many yields. It is half of a small channel's capacity.
const MOST_MESSAGES_AHEAD: u32 = 8;
/// How long a request lasts: about what waking another worker takes.
const REQUEST: u64 = 30_000;
/// How far the polls may fall behind [`VERY_QUICK`], as they do until the others have left them alone.
const ALLOWANCE: u64 = 200_000;
/// One review adds no more than this, since the thread may just have lost its CPU.
const MOST_PER_REVIEW: u64 = ALLOWANCE / 4;
/// Once they have, fan-outs are shared for a while. That doubles for as long as each new attempt fails
/// within the shortest of these times.
const SHORTEST_PAUSE: u64 = 1_000_000;
const LONGEST_PAUSE: u64 = 64 * SHORTEST_PAUSE;

/// The latest request to stand back.
#[derive(Debug, Default)]
pub(super) struct StandBack {
    until: AtomicU64,
    worker: AtomicUsize,
    /// One more than the worker that stands back with a timeout, in place of all that sleep. Or zero.
    dozer: AtomicUsize,
}

impl StandBack {
    pub(super) fn ask(&self, worker: usize, until: u64) {
        self.worker.store(worker, Relaxed);
        self.until.store(until, Relaxed);
    }

    pub(super) fn set_dozer(&self, worker: Option<usize>) {
        self.dozer.store(worker.map_or(0, |index| index + 1), Relaxed);
    }

    /// The worker to wake for the tasks of `worker`, unless those are the fan-out.
    #[inline]
    pub(super) fn take_dozer_for(&self, worker: usize) -> Option<usize> {
        let is_wanted = self.dozer.load(Relaxed) != 0 && self.worker.load(Relaxed) != worker;
        is_wanted.then(|| self.dozer.swap(0, Relaxed).checked_sub(1))?
    }

    /// The worker whose request is in force.
    pub(super) fn asked_by(&self, now: u64) -> Option<usize> {
        (now < self.until.load(Relaxed)).then(|| self.worker.load(Relaxed))
    }
}

/// What a worker knows of its own fan-outs. Its methods return until when the others should stand back.
#[derive(Debug, Default)]
pub(super) struct FanOut {
    wakes: u32,
    /// How often in a row a sender has gone ahead.
    lead: u32,
    /// Polls until the woken tasks have had their turns. Zero outside a fan-out.
    polls_left: u32,
    looked_at: u64,
    behind: u64,
    /// The time in fan-outs since the last pause.
    tried_for: u64,
    pause: u64,
    retry_at: u64,
}

impl FanOut {
    #[inline]
    pub(super) fn count_wake(&mut self, now: impl FnOnce() -> u64) -> Option<u64> {
        self.wakes = self.wakes.wrapping_add(1);
        let now = self.wakes.is_multiple_of(WAKES).then(now).filter(|&now| now >= self.retry_at)?;
        if self.polls_left == 0 {
            self.looked_at = now;
        }
        self.polls_left = self.polls_left.max(self.wakes.saturating_mul(2));
        Some(now + REQUEST)
    }

    /// The worker has made `polls` since the last call.
    #[inline]
    pub(super) fn review(&mut self, polls: u32, now: u64) -> Option<u64> {
        let wakes = std::mem::take(&mut self.wakes);
        if self.polls_left == 0 {
            return None;
        }
        let took = now.saturating_sub(std::mem::replace(&mut self.looked_at, now));
        let count = u64::from(polls) + u64::from(wakes);
        let behind = (self.behind + took).saturating_sub(count * VERY_QUICK);
        self.behind = behind.min(self.behind + MOST_PER_REVIEW);
        self.tried_for += took.min(MOST_PER_REVIEW);
        self.polls_left = self.polls_left.saturating_sub(polls);
        if self.behind > ALLOWANCE {
            let earlier = if self.tried_for < SHORTEST_PAUSE { self.pause } else { 0 };
            let pause = (2 * earlier).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            *self = Self { pause, retry_at: now + pause, ..Self::default() };
        } else if took > count * SLOW {
            self.polls_left = 0;
        }
        Some(if self.polls_left > 0 { now + REQUEST } else { 0 })
    }

    /// Whether a task that has just yielded may go before the tasks for which the ring has no room.
    pub(super) fn lets_sender_ahead(&mut self) -> bool {
        let is_sender = self.wakes >= WAKES && self.polls_left > 0;
        self.lead = (self.lead + u32::from(is_sender)) % MOST_MESSAGES_AHEAD;
        is_sender && self.lead > 0
    }

    /// The worker has run out of tasks.
    #[inline]
    pub(super) fn end(&mut self) -> Option<u64> {
        self.wakes = 0;
        (std::mem::take(&mut self.polls_left) > 0).then_some(0)
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    /// The share of the time for which the others stood back, over a simulated second.
    fn kept(wakes: u32, poll: u64) -> f64 {
        let (mut fan_out, mut now, mut until) = (FanOut::default(), 0, 0u64);
        let mut kept = 0;
        while now < 1_000_000_000 {
            (0..wakes).for_each(|_| until = fan_out.count_wake(|| now).unwrap_or(until));
            for _ in 0..wakes / 10 {
                kept += until.saturating_sub(now).min(10 * poll);
                now += 10 * poll;
                until = fan_out.review(10, now).unwrap_or(until);
            }
        }
        kept as f64 / now as f64
    }

    #[test]
    fn only_many_tasks_with_very_quick_polls_are_kept() {
        assert_eq!([kept(100, 100), kept(5000, 100)], [1.0, 1.0]);
        assert_eq!(kept(30, 100), 0.0);
        for poll in [600, 1500, 5000, 100_000] {
            assert!(kept(500, poll) < 0.02, "{poll} ns");
        }
    }

    #[test]
    fn a_thread_that_loses_its_cpu_for_a_moment_keeps_its_fan_out() {
        let mut fan_out = FanOut::default();
        (0..500).for_each(|_| _ = fan_out.count_wake(|| 0));
        assert!(fan_out.review(10, 5_000_000).is_some());
        assert!((0..WAKES).filter_map(|_| fan_out.count_wake(|| 5_000_000)).count() == 1);
    }

    #[test]
    fn only_a_sender_goes_ahead_and_not_for_ever() {
        let mut fan_out = FanOut::default();
        let mut yield_after = |wakes| {
            (0..wakes).for_each(|_| _ = fan_out.count_wake(|| 0));
            let goes_ahead = fan_out.lets_sender_ahead();
            fan_out.review(1, 0);
            goes_ahead
        };
        for _ in 0..3 {
            let lead = (0..100).take_while(|_| yield_after(200)).count();
            assert_eq!(lead, MOST_MESSAGES_AHEAD as usize - 1);
            assert!(!yield_after(1));
        }
    }
}
