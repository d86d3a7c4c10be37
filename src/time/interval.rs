//! A timer that repeats.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::{Instant, Sleep};

/// A tick taken later than this counts as missed. Below it, lateness is put down to scheduling and
/// does not shift the schedule. Programs written for tokio rely on this value.
const MISSED_AFTER: Duration = Duration::from_millis(5);

/// Creates an [`Interval`] that ticks at once, and then every `period`.
///
/// Unlike a loop around [`sleep`](super::sleep), the time spent between ticks counts towards the
/// period, so the schedule does not drift.
///
/// # Panics
///
/// If `period` is zero, or outside a runtime.
///
/// # Examples
///
/// ```
/// use unstall::time::{Duration, interval};
///
/// # #[unstall::main]
/// # async fn main() {
/// let mut heartbeat = interval(Duration::from_micros(500));
/// let first = heartbeat.tick().await;
/// let second = heartbeat.tick().await;
/// assert_eq!(second - first, Duration::from_micros(500));
/// # }
/// ```
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    interval_at(Instant::now(), period)
}

/// Creates an [`Interval`] that ticks at `start`, and then every `period`.
///
/// # Panics
///
/// If `period` is zero, or outside a runtime.
///
/// # Examples
///
/// ```
/// use unstall::time::{Duration, Instant, interval_at};
///
/// # #[unstall::main]
/// # async fn main() {
/// let period = Duration::from_millis(1);
/// let start = Instant::now() + period;
/// assert_eq!(interval_at(start, period).tick().await, start);
/// # }
/// ```
#[track_caller]
pub fn interval_at(start: Instant, period: Duration) -> Interval {
    assert!(!period.is_zero(), "`period` must be non-zero: to repeat at once, use `yield_now`");
    Interval {
        sleep: Box::pin(Sleep::periodic(start)),
        period,
        missed_tick_behavior: MissedTickBehavior::default(),
    }
}

/// How an [`Interval`] goes on after a tick that was taken more than 5 ms late.
///
/// With a period of 10 s, when the tick due at 10 s is taken at 34 s:
///
/// | Behaviour | The next ticks complete at |
/// |---|---|
/// | `Burst` | 34, 34, 40, 50 |
/// | `Delay` | 44, 54, 64, 74 |
/// | `Skip` | 40, 50, 60, 70 |
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum MissedTickBehavior {
    /// Delivers every overdue tick without waiting, until the interval has caught up.
    #[default]
    Burst,
    /// Starts a new schedule, one period after the late tick was taken.
    Delay,
    /// Keeps the schedule and leaves out the ticks that are overdue.
    Skip,
}

/// A timer that ticks once per period, made by [`interval`] or [`interval_at`].
#[derive(Debug)]
pub struct Interval {
    /// Boxed, so that `Interval` is `Unpin` and `tick` can take `&mut self`.
    sleep: Pin<Box<Sleep>>,
    period: Duration,
    missed_tick_behavior: MissedTickBehavior,
}

impl Interval {
    /// Waits for the next tick and returns the instant at which it was due.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future before it completes consumes no tick.
    pub async fn tick(&mut self) -> Instant {
        poll_fn(|cx| self.poll_tick(cx)).await
    }

    /// Polls for the next tick. Only the waker of the latest call is woken.
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        ready!(self.sleep.as_mut().poll(cx));
        let due = self.sleep.deadline();
        let next = self.tick_after(due);
        self.sleep.as_mut().stop(next);
        Poll::Ready(due)
    }

    /// When the tick that follows the one due at `due` is due.
    fn tick_after(&self, due: Instant) -> Instant {
        if self.missed_tick_behavior == MissedTickBehavior::Burst {
            return due.saturating_add(self.period);
        }
        let now = Instant::now();
        let late = now.saturating_duration_since(due);
        if late <= MISSED_AFTER {
            due.saturating_add(self.period)
        } else if self.missed_tick_behavior == MissedTickBehavior::Delay {
            now.saturating_add(self.period)
        } else {
            let into_period = Duration::from_nanos_u128(late.as_nanos() % self.period.as_nanos());
            now.saturating_add(self.period - into_period)
        }
    }

    /// Moves the next tick to one period from now.
    pub fn reset(&mut self) {
        self.reset_after(self.period);
    }

    /// Makes the next tick due now.
    pub fn reset_immediately(&mut self) {
        self.reset_at(Instant::now());
    }

    /// Moves the next tick to `after` from now.
    pub fn reset_after(&mut self, after: Duration) {
        self.reset_at(Instant::now().saturating_add(after));
    }

    /// Moves the next tick to `deadline`. If that has passed, the tick is late like any other, and
    /// the [`MissedTickBehavior`] decides when the following one is due.
    pub fn reset_at(&mut self, deadline: Instant) {
        self.sleep.as_mut().reset(deadline);
    }

    /// What happens after a missed tick.
    pub fn missed_tick_behavior(&self) -> MissedTickBehavior {
        self.missed_tick_behavior
    }

    /// Sets what happens after a missed tick.
    pub fn set_missed_tick_behavior(&mut self, behavior: MissedTickBehavior) {
        self.missed_tick_behavior = behavior;
    }

    /// The time between two ticks.
    pub fn period(&self) -> Duration {
        self.period
    }

    /// When the next tick is due, which is also what it will return. That is in the past while a tick
    /// is overdue.
    pub fn deadline(&self) -> Instant {
        self.sleep.deadline()
    }
}
