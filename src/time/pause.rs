//! Controlling the clock in tests.

use std::sync::Arc;
use std::time::Duration;

use crate::driver::time::Timers;
use crate::raw_task::{unwind, yield_now};
use crate::runtime::{RuntimeFlavor, context};

#[track_caller]
fn timers() -> Arc<Timers> {
    assert!(
        context::current().runtime_flavor() == RuntimeFlavor::CurrentThread,
        "only a single-threaded runtime can pause time; use `flavor = \"current_thread\"`"
    );
    context::timers()
}

/// Stops the runtime's clock. From now on it moves only through [`advance`], or by skipping to the
/// next timer when no task is ready and no blocking task is under way.
///
/// # Panics
/// If time is paused already, or outside a single-threaded runtime.
///
/// # Examples
/// ```
/// use unstall::time::{self, Duration, Instant};
///
/// # #[unstall::main(flavor = "current_thread")] async fn main() {
/// time::pause();
/// let start = Instant::now();
/// time::sleep(Duration::from_secs(3600)).await;
/// assert_eq!(start.elapsed(), Duration::from_secs(3600));
/// # }
/// ```
#[track_caller]
pub fn pause() {
    let timers = timers();
    assert!(!timers.clock().is_paused(), "time is paused already; call `time::resume` first");
    timers.clock().set_paused(true);
    timers.interrupt();
}

/// Lets the runtime's clock run on from where it stands.
///
/// # Panics
/// If time is not paused, or outside a single-threaded runtime.
#[track_caller]
pub fn resume() {
    let timers = timers();
    assert!(timers.clock().is_paused(), "time is not paused; call `time::pause` first");
    timers.clock().set_paused(false);
    timers.interrupt();
}

/// Moves the paused clock forward in one step, wakes the timers that are due, and yields once.
///
/// # Panics
/// If time is not paused, or outside a single-threaded runtime.
pub async fn advance(duration: Duration) {
    let timers = timers();
    let clock = timers.clock();
    assert!(clock.is_paused(), "time is not paused; call `time::pause` before `time::advance`");
    let target = super::Instant::from_std(clock.now()).saturating_add(duration);
    clock.advance_to(target.into_std());
    let mut due = Vec::new();
    while timers.expire(clock.nanos(), &mut due) {
        due.drain(..).for_each(unwind::wake);
    }
    yield_now().await;
}
