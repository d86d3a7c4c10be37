//! A runtime's clock: the system's, unless a test has paused it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use super::passive::PassiveTimer;
use crate::primitive::Mutex;
use crate::sys;

/// Whether any clock of this process has ever been paused. Until then, nobody looks for one.
static EVER_PAUSED: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn may_be_paused() -> bool {
    cfg!(feature = "test-util") && EVER_PAUSED.load(Relaxed)
}

#[derive(Debug)]
pub(crate) struct Clock {
    /// Wheels count nanoseconds from here.
    origin: Instant,
    mode: Mutex<Mode>,
    /// Blocking tasks under way. A paused clock does not skip ahead of them.
    holds: AtomicUsize,
    /// A recent reading, by any of the runtime's workers.
    passed: AtomicU64,
    pub(crate) passive_timer: PassiveTimer,
}

#[derive(Clone, Copy, Debug)]
enum Mode {
    System,
    Paused(Instant),
    /// It read `from` when the system's clock read `at`.
    #[cfg_attr(not(feature = "test-util"), expect(dead_code))]
    Resumed {
        from: Instant,
        at: Instant,
    },
}

impl Clock {
    pub(crate) fn new(paused: bool) -> Self {
        let origin = sys::now();
        if paused {
            EVER_PAUSED.store(true, Relaxed);
        }
        let mode = Mutex::new(if paused { Mode::Paused(origin) } else { Mode::System });
        let (holds, passed) = (AtomicUsize::new(0), AtomicU64::new(0));
        Self { origin, mode, holds, passed, passive_timer: PassiveTimer::new() }
    }

    #[inline]
    fn mode(&self) -> Mode {
        if may_be_paused() { *self.mode.lock() } else { Mode::System }
    }

    #[inline]
    pub(crate) fn now(&self) -> Instant {
        match self.mode() {
            Mode::System => sys::now(),
            Mode::Paused(now) => now,
            Mode::Resumed { from, at } => from + at.elapsed(),
        }
    }

    /// Nanoseconds since the origin. The maximum, 584 years, stands for never.
    #[inline]
    pub(crate) fn nanos_at(&self, instant: Instant) -> u64 {
        instant.saturating_duration_since(self.origin).as_nanos().try_into().unwrap_or(u64::MAX)
    }

    #[inline]
    pub(crate) fn nanos(&self) -> u64 {
        self.nanos_at(self.now())
    }

    /// A time that is known to have passed. It costs no reading of the clock.
    #[inline]
    pub(crate) fn passed(&self) -> u64 {
        self.passed.load(Relaxed)
    }

    /// Shares a reading. Busy workers would contend for the word, so unless the reading is `needed`
    /// or the clock is paused, it is written once per millisecond, which is tokio's resolution.
    #[inline]
    pub(crate) fn note_passed(&self, now: u64, needed: bool) {
        const MILLISECOND: u64 = 1_000_000;
        let known = self.passed();
        if now > known && (needed || now / MILLISECOND > known / MILLISECOND || self.is_paused()) {
            self.passed.fetch_max(now, Relaxed);
        }
    }

    /// As [`Self::nanos`], but never paused.
    pub(crate) fn system_nanos(&self) -> u64 {
        self.nanos_at(sys::now())
    }

    /// [`Self::nanos`] and [`Self::system_nanos`], in one reading unless they differ.
    #[inline]
    pub(crate) fn both_nanos(&self) -> (u64, u64) {
        let now = self.nanos();
        (now, if may_be_paused() { self.system_nanos() } else { now })
    }

    /// When, by the system's clock, this one will read `nanos`. `None` for never.
    pub(crate) fn system_time(&self, nanos: u64) -> Option<Instant> {
        let instant = self.origin.checked_add(Duration::from_nanos(nanos))?;
        match self.mode() {
            Mode::System => Some(instant),
            Mode::Paused(now) => (instant <= now).then(Instant::now),
            Mode::Resumed { from, at } => at.checked_add(instant.saturating_duration_since(from)),
        }
    }

    #[inline]
    pub(crate) fn is_paused(&self) -> bool {
        matches!(self.mode(), Mode::Paused(_))
    }

    /// Whether the clock is paused, and may skip to the next timer when nothing else can happen.
    pub(crate) fn may_skip(&self) -> bool {
        self.is_paused() && self.holds.load(Acquire) == 0
    }

    /// Moves a paused clock forward to `nanos`.
    pub(crate) fn skip_to(&self, nanos: u64) {
        self.origin.checked_add(Duration::from_nanos(nanos)).inspect(|&to| self.advance_to(to));
    }

    /// The same, and also to beyond the 584 years that the nanoseconds can tell.
    pub(crate) fn advance_to(&self, instant: Instant) {
        if let Mode::Paused(now) = &mut *self.mode.lock() {
            *now = instant.max(*now);
        }
    }

    pub(crate) fn hold(&self) {
        self.holds.fetch_add(1, Relaxed);
    }

    pub(crate) fn release_hold(&self) {
        self.holds.fetch_sub(1, Release);
    }

    #[cfg(feature = "test-util")]
    pub(crate) fn set_paused(&self, paused: bool) {
        EVER_PAUSED.store(true, Relaxed);
        let from = self.now();
        *self.mode.lock() =
            if paused { Mode::Paused(from) } else { Mode::Resumed { from, at: Instant::now() } };
    }
}
