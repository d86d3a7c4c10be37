//! Waiting for a deadline.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use pin_project_lite::pin_project;

use super::{Instant, TimerSpans};
use crate::driver::time::{Closed, Timer};
use crate::raw_task::inquiry::{self, Leaf};
use crate::raw_task::{coop, current, unwind};
use crate::runtime::context;

/// Waits until `duration` has passed. One that is too long to represent waits for decades.
///
/// # Panics
/// Outside a runtime.
///
/// # Cancel safety
/// Dropping the future cancels the timer.
///
/// # Examples
/// ```
/// use unstall::time::{Duration, Instant, sleep};
///
/// # #[unstall::main] async fn main() {
/// let start = Instant::now();
/// sleep(Duration::from_micros(200)).await;
/// assert!(start.elapsed() >= Duration::from_micros(200));
/// # }
/// ```
#[inline]
#[track_caller]
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(Instant::now().saturating_add(duration))
}

/// Waits until `deadline`.
///
/// # Panics
/// Outside a runtime.
///
/// # Cancel safety
/// Dropping the future cancels the timer.
#[inline]
#[track_caller]
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep {
        timer: Timer::new(context::timers()),
        deadline,
        spans: TimerSpans::new("Sleep", deadline),
    }
}

pin_project! {
    /// The future of [`sleep`] and [`sleep_until`].
    ///
    /// # Panics
    /// When it is polled after its runtime has shut down.
    #[must_use = "futures do nothing unless polled"]
    pub struct Sleep {
        #[pin]
        timer: Timer,
        deadline: Instant,
        spans: TimerSpans,
    }
}

const _: () =
    assert!(crate::primitive::MODEL || size_of::<Sleep>() <= 72 + size_of::<TimerSpans>());

impl Sleep {
    /// Returns the instant that it waits for.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Returns whether the timer has fired.
    pub fn is_elapsed(&self) -> bool {
        self.timer.has_fired()
    }

    /// Waits for `deadline` instead, whether or not the old one has passed. A task that is waiting
    /// need not poll again.
    pub fn reset(mut self: Pin<&mut Self>, deadline: Instant) {
        // The timer runs even if nobody waits, so that `is_elapsed` and the next poll see it fire.
        let waker = self.as_mut().stop(deadline).unwrap_or_else(|| Waker::noop().clone());
        if self.project().timer.poll(deadline.into_std(), &waker).is_ready() {
            unwind::wake(waker);
        }
    }

    /// The timer of an interval.
    #[track_caller]
    pub(super) fn periodic(deadline: Instant) -> Self {
        let timer = Timer::new(context::timers()).periodic();
        Self { timer, deadline, spans: TimerSpans::new("Interval", deadline) }
    }

    /// Polls without regard to the budget.
    #[inline]
    #[track_caller]
    pub(super) fn poll_deadline(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        let (deadline, waker) = (this.deadline.into_std(), cx.waker());
        let poll = || match inquiry::is_asking(waker) {
            true => answer(this.timer, deadline, waker),
            false => this.timer.poll(deadline, waker),
        };
        match ready!(this.spans.poll(poll)) {
            Ok(()) => Poll::Ready(()),
            // A long poll that outlived the shutdown. Its future is dropped as soon as it returns.
            Err(Closed) if current::is_last_poll() => Poll::Pending,
            Err(Closed) => panic!("a timer was polled after its runtime had shut down"),
        }
    }

    /// Sets a deadline that the next poll will wait for. Returns the waker that was waiting.
    pub(super) fn stop(self: Pin<&mut Self>, deadline: Instant) -> Option<Waker> {
        let this = self.project();
        *this.deadline = deadline;
        this.spans.note_deadline(deadline);
        // A long-lived timer follows its task from worker to worker, within its runtime.
        let old = this.timer.timers();
        let nearer = context::try_with(|handle| {
            let new = handle.timers();
            (!Arc::ptr_eq(new, old) && Arc::ptr_eq(new.clock(), old.clock())).then(|| new.clone())
        });
        this.timer.reset(nearer.ok().flatten())
    }
}

/// Polls the timer of a task that is asked where it waits.
#[cold]
#[inline(never)]
fn answer(
    timer: Pin<&mut Timer>,
    deadline: std::time::Instant,
    waker: &Waker,
) -> Poll<Result<(), Closed>> {
    let (is_new, now) = (timer.is_idle(), timer.timers().clock().now());
    let polled = timer.poll(deadline, waker);
    if polled.is_pending() {
        inquiry::name_leaf(waker, || Leaf::Timer(deadline.saturating_duration_since(now)));
    }
    inquiry::amend(waker, |answer| {
        answer.has_new_timer |= is_new;
        answer.was_due |= polled.is_ready() && !is_new;
    });
    polled
}

impl Future for Sleep {
    type Output = ();

    #[inline]
    #[track_caller]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        ready!(self.poll_deadline(cx));
        coop::poll_proceed(cx).map(|budget| budget.made_progress())
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}
