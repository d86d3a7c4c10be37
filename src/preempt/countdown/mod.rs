//! Lets the monitor sleep for as long as the workers show that they are well.
//!
//! Waking the monitor costs several times as much CPU time as setting a timer, and takes a core from a worker.
//! So while no poll is long, the monitor waits for a kernel timer. Workers push that back as they make
//! progress, and stop it when all of them are idle. It runs out when a poll does not end.
//!
//! # The protocol
//!
//! Any thread may set the timer, and so may undo what another has just set. Each therefore passes a `SeqCst`
//! fence afterwards, and makes up for that:
//!
//! - Whoever *calls* the monitor raises `is_called`, and then makes the timer expire. A thread that finds the
//!   flag raised after its own setting does the same.
//! - A worker that wakes shows so, and starts the timer if it can lower `is_stopped`. Whoever stops the timer
//!   raises that flag first. If it is down afterwards, or a worker is awake, it starts the timer again.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use super::Time;
use super::detect::Limits;
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::primitive::atomic::{AtomicBool, fence};
use crate::sys::KernelTimer;

/// The monitor finds polls that end within their slice by chance, and so has to look. After a worker may
/// have had one, it does for this many times that poll's length: always, if they take 1% of the time.
const SAMPLING_PER_LENGTH: u32 = 100;
const LONGEST_SAMPLING: Duration = Duration::from_millis(100);

pub(super) struct Countdown {
    timer: KernelTimer,
    limits: Limits,
    /// The monitor waits for the timer.
    is_in_use: AtomicBool,
    is_called: AtomicBool,
    is_stopped: AtomicBool,
    /// The rest are only hints. The workers were idle for a while before the timer last started, and it has
    /// not been pushed back since.
    is_work_sparse: std::sync::atomic::AtomicBool,
    stopped_at: SharedTime,
    push_at: SharedTime,
    samples_until: SharedTime,
}

#[derive(Default)]
struct SharedTime(AtomicU64);

impl SharedTime {
    fn get(&self) -> Time {
        Time::from_nanos(self.0.load(Relaxed))
    }

    fn set(&self, time: Time) {
        self.0.store(time.as_nanos() as u64, Relaxed);
    }
}

impl Countdown {
    /// `None` if the system has no timer for it.
    pub(super) fn new(limits: Limits) -> Option<Self> {
        Some(Self {
            timer: KernelTimer::new()?,
            limits,
            is_in_use: AtomicBool::new(false),
            is_called: AtomicBool::new(false),
            is_stopped: AtomicBool::new(false),
            is_work_sparse: false.into(),
            stopped_at: SharedTime::default(),
            push_at: SharedTime::default(),
            samples_until: SharedTime::default(),
        })
    }

    /// For the monitor. Waits for `time` at first, or until a worker wakes if there is none and all are idle.
    /// Returns false if the timer does not work.
    pub(super) fn wait(
        &self,
        time: Option<Duration>,
        now: Time,
        all_idle: impl Fn() -> bool,
    ) -> bool {
        self.is_in_use.store(true, Relaxed);
        self.is_work_sparse.store(false, Relaxed);
        let is_set = match time {
            Some(time) => self.run(time, now),
            None => self.stop(now, all_idle),
        };
        let works = is_set && self.timer.wait();
        self.is_in_use.store(false, Relaxed);
        self.is_stopped.swap(false, AcqRel);
        self.is_called.swap(false, Acquire);
        works
    }

    /// Ends the monitor's wait, or else its next one.
    pub(super) fn call(&self) {
        self.is_called.swap(true, Release);
        fence(SeqCst);
        if self.is_in_use.load(Relaxed) {
            self.timer.set(Some(Duration::ZERO));
        }
    }

    /// A worker has shown that it is awake, and has passed a `SeqCst` fence since.
    #[inline]
    pub(super) fn worker_awake(&self, now: impl FnOnce() -> Time) {
        if self.is_stopped.load(Relaxed) && self.is_stopped.swap(false, AcqRel) {
            let now = now();
            let is_sparse = now >= self.stopped_at.get() + self.limits.slice / 2;
            self.is_work_sparse.store(is_sparse, Relaxed);
            // A lone poll has nothing to be compared with, so the monitor should see it begin.
            self.run(if is_sparse { self.limits.long } else { self.usual() }, now);
        }
    }

    /// A worker has shown that it is idle. If more work is likely to come soon, the timer runs on.
    #[inline]
    pub(super) fn worker_idle(&self, now: impl FnOnce() -> Time, all_idle: impl Fn() -> bool) {
        if self.is_work_sparse.load(Relaxed) && self.is_in_use.load(Relaxed) {
            fence(SeqCst);
            if all_idle() {
                self.stop(now(), all_idle);
            }
        }
    }

    /// A worker is between polls, none of which has lately taken more than `longest`.
    pub(super) fn worker_progressed(
        &self,
        now: Time,
        longest: Duration,
        all_well: impl FnOnce() -> bool,
    ) {
        if longest >= self.limits.long {
            let until = self.samples_until.get().max(now) + longest * SAMPLING_PER_LENGTH;
            self.samples_until.set(until.min(now + LONGEST_SAMPLING));
        }
        if now >= self.push_at.get()
            && self.is_in_use.load(Relaxed)
            && now >= self.samples_until.get()
            && all_well()
        {
            self.is_work_sparse.store(false, Relaxed);
            self.run(self.usual(), now);
        }
    }

    /// As long as the monitor waits between looks at workers that are above suspicion.
    pub(super) fn usual(&self) -> Duration {
        2 * self.limits.slice
    }

    fn run(&self, time: Duration, now: Time) -> bool {
        self.push_at.set(now + time / 2);
        self.set(Some(time))
    }

    fn stop(&self, now: Time, all_idle: impl Fn() -> bool) -> bool {
        self.stopped_at.set(now);
        self.is_stopped.swap(true, AcqRel);
        let works = self.set(None);
        if !self.is_stopped.load(Relaxed) || !all_idle() {
            self.run(self.limits.long, now);
        }
        works
    }

    fn set(&self, time: Option<Duration>) -> bool {
        let works = self.timer.set(time);
        fence(SeqCst);
        if self.is_called.load(Relaxed) {
            self.timer.set(Some(Duration::ZERO));
        }
        works
    }
}

#[cfg(all(test, unstall_loom))]
mod models;
