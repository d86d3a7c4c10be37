//! Gathers a light load on the first worker.
//!
//! Sockets and timers are spread over the workers, which is best when there is work for them all. When one
//! could do about all of it, spreading only means that each event wakes another thread, whose core has gone cold. So
//! the sockets that are active then move to the first worker (`driver/io/visits.rs`), and new timers start
//! there. Other workers are woken for its tasks when it has more than it can finish in the meantime.
//!
//! A long poll on that worker would hold up every socket until its hand-off, so nothing gathers unless
//! long polls are rare.
//!
//! All times are in nanoseconds.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::{OwnedWorker, Scheduler};
use crate::primitive::Mutex;

/// About what waking another worker takes.
pub(super) const WAKING: u64 = 30_000;

/// The load is judged over at least this time.
const WINDOW: u64 = 5_000_000;

/// Loads: the time for which the workers are awake, in percent of one. That includes waking each other and
/// waiting for a core, so a load of a little over one worker is still better off gathered.
const LIGHT: u64 = 120;
const HEAVY: u64 = 150;
const FULL: u64 = 95;

/// The load has to be light for this long first. Bursts that come more often would keep sockets moving.
const LIGHT_FOR: u64 = 20_000_000;
/// A worker that is always full may be running one chain of messages, which only gains from
/// that, or several that take turns. After this time the sockets go home, and the load then tells which.
const FULL_FOR: u64 = 1_000_000_000;

/// Long polls may come once in this time on average. The first three are free, as at a program's start,
/// and any number are forgotten after ten seconds.
const TIME_PER_LONG_POLL: u64 = 5_000_000_000;
const FREE_DEBT: u64 = 3 * TIME_PER_LONG_POLL;
const LONGEST_DEBT: u64 = FREE_DEBT + 2 * TIME_PER_LONG_POLL;

#[derive(Debug, Default)]
pub(super) struct Gathering {
    /// Both are only hints.
    is_on: AtomicBool,
    reviewed_at: AtomicU64,
    rules: Mutex<Rules>,
}

#[derive(Debug, Default)]
struct Rules {
    is_on: bool,
    /// When the window began, and the workers' busy time until then.
    began: u64,
    busy: u64,
    /// When the load last gave no reason for a change.
    content_at: u64,
    /// The count of long polls, and when they will have been made up for.
    long_polls: u64,
    paid_at: u64,
}

impl Rules {
    /// Returns whether to gather from now on. `busy` and `long_polls` are totals, and without the latter
    /// nothing gathers.
    fn review(&mut self, now: u64, busy: u64, long_polls: Option<u64>) -> bool {
        let passed = now.saturating_sub(self.began).max(1);
        let load = busy.saturating_sub(self.busy).saturating_mul(100) / passed;
        let before = self.long_polls;
        self.long_polls = long_polls.unwrap_or(before);
        let added = self.long_polls.saturating_sub(before).saturating_mul(TIME_PER_LONG_POLL);
        self.paid_at = self.paid_at.max(now).saturating_add(added).min(now + LONGEST_DEBT);
        let may_gather = long_polls.is_some() && self.paid_at <= now + FREE_DEBT;
        let patience = match self.is_on {
            true if !may_gather || load > HEAVY => Some(0),
            true => (load > FULL).then_some(FULL_FOR),
            false => (may_gather && load <= LIGHT).then_some(LIGHT_FOR),
        };
        let changes = patience.is_some_and(|it| now.saturating_sub(self.content_at) >= it);
        if changes || patience.is_none() {
            self.content_at = now;
        }
        (self.is_on, self.began, self.busy) = (self.is_on != changes, now, busy);
        self.is_on
    }
}

impl Scheduler {
    #[inline]
    pub(super) fn is_gathering(&self) -> bool {
        self.gathering.is_on.load(Relaxed)
    }

    /// Has a worker keep its queued tasks for one more poll, if it has just woken and will finish them before
    /// another could wake to help. Returns whether it does.
    #[inline]
    pub(super) fn keep_tasks_if_few(&self, owned: &mut OwnedWorker) -> bool {
        let (driver, queued) = (&mut owned.driver, owned.queue.len() as u64);
        owned.keeps_tasks = queued > 0
            && self.is_gathering()
            && driver.awake_for() + driver.usual_poll() * (queued + 1) < WAKING;
        if owned.keeps_tasks {
            driver.maintain_after_next_poll();
        }
        owned.keeps_tasks
    }

    /// Any worker that is awake calls this now and then.
    pub(super) fn review_gathering(&self, now: u64, long_polls: Option<u64>) {
        let Gathering { is_on, reviewed_at, rules } = &*self.gathering;
        if now >= reviewed_at.load(Relaxed) + WINDOW
            && let Some(mut rules) = rules.try_lock()
            && now >= rules.began + WINDOW
        {
            reviewed_at.store(now, Relaxed);
            let busy = self.workers().map(|it| it.driver.usage.busy_nanos.get()).sum();
            if rules.is_on != rules.review(now, busy, long_polls) {
                is_on.store(rules.is_on, Relaxed);
                self.worker(0).driver.reactor.set_gathering(rules.is_on);
            }
        }
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[derive(Default)]
    struct Simulation {
        rules: Rules,
        now: u64,
        busy: u64,
        long_polls: u64,
    }

    impl Simulation {
        /// Returns the percentage of `time` for which the load was gathered.
        fn run(&mut self, time: u64, load: impl Fn(bool) -> u64) -> u64 {
            let gathered = (0..time / WINDOW).filter(|_| {
                self.now += WINDOW;
                self.busy += WINDOW * load(self.rules.is_on) / 100;
                self.rules.review(self.now, self.busy, Some(self.long_polls))
            });
            100 * gathered.count() as u64 / (time / WINDOW)
        }
    }

    #[test]
    fn a_light_load_gathers_and_a_heavy_one_spreads_at_once() {
        let mut simulation = Simulation::default();
        assert!(simulation.run(SECOND, |_| 40) > 95);
        assert_eq!(simulation.run(SECOND, |_| 160), 0);
        for _ in 0..100 {
            assert_eq!(simulation.run(2 * WINDOW, |_| 10) + simulation.run(WINDOW, |_| 200), 0);
        }
    }

    #[test]
    fn a_full_worker_stays_alone_only_if_the_others_would_add_nothing() {
        for (spread, expected) in [(85, 95..101), (150, 0..11)] {
            let mut simulation = Simulation::default();
            simulation.run(SECOND, |_| 10);
            let gathered = simulation.run(10 * SECOND, |is_on| if is_on { 100 } else { spread });
            assert!(expected.contains(&gathered), "{gathered}% at a load of {spread}");
        }
    }

    #[test]
    fn long_polls_stop_it_unless_they_are_rare() {
        let mut simulation = Simulation { long_polls: 2, ..Simulation::default() };
        assert!(simulation.run(SECOND, |_| 10) > 95);
        let mut one_every = |time| {
            let mut period = || {
                simulation.long_polls += 1;
                simulation.run(time, |_| 10)
            };
            (0..20).for_each(|_| _ = period());
            period()
        };
        assert_eq!([one_every(SECOND), one_every(20 * SECOND)], [0, 100]);
        let Simulation { mut rules, now, busy, .. } = simulation;
        assert!(!rules.review(now + WINDOW, busy, None));
    }
}
