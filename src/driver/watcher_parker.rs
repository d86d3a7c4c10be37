//! Lets the monitor, or the watchdog, sleep without a timeout while nothing runs, and yet miss no poll.
//!
//! The monitor raises `asleep`, passes a `SeqCst` fence, and looks at the workers once more. A
//! worker shows that it is awake, passes a `SeqCst` fence, and looks at `asleep`. One of the fences
//! comes first, so the monitor stays up or is woken.

use std::sync::OnceLock;
use std::time::Duration;

use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::primitive::atomic::{AtomicBool, fence};
use crate::primitive::thread::{self, Thread};
use crate::sys::TimedPark;

#[derive(Debug, Default)]
pub(crate) struct WatcherParker {
    asleep: AtomicBool,
    ended: AtomicBool,
    monitor: OnceLock<Thread>,
    timed_park: TimedPark,
}

impl WatcherParker {
    /// Makes the calling thread the monitor.
    pub(crate) fn begin(&self) {
        self.monitor.get_or_init(thread::current);
        fence(SeqCst);
    }

    /// Sleeps until somebody calls, unless `quiet` finds something to watch.
    pub(crate) fn sleep(&self, quiet: impl FnOnce() -> bool) {
        self.if_quiet(quiet, thread::park);
    }

    /// As [`Self::sleep`], for no longer than `time`.
    pub(crate) fn doze(&self, time: Duration, quiet: impl FnOnce() -> bool) {
        self.if_quiet(quiet, || self.timed_park(time));
    }

    fn if_quiet(&self, quiet: impl FnOnce() -> bool, wait: impl FnOnce()) {
        self.asleep.store(true, Release);
        fence(SeqCst);
        if quiet() {
            wait();
        }
        self.asleep.store(false, Relaxed);
    }

    /// Waits for the next tick, or [`Self::wake_now`].
    pub(crate) fn timed_park(&self, time: Duration) {
        self.timed_park.take(time);
    }

    /// Wakes the monitor if it sleeps. The caller has just made `quiet` false.
    #[inline]
    pub(crate) fn wake_if_asleep(&self) {
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Acquire) {
            self.wake_now();
        }
    }

    /// Makes the monitor look now, whether it sleeps or waits for its next tick.
    pub(crate) fn wake_now(&self) {
        self.monitor.get().into_iter().for_each(Thread::unpark);
        self.timed_park.end();
    }

    pub(crate) fn end(&self) {
        self.ended.store(true, Release);
        // Pairs with the fence in `begin`.
        fence(SeqCst);
        self.wake_now();
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended.load(Acquire)
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use std::sync::mpsc;
    use std::time::Instant;

    use super::*;

    #[test]
    fn a_doze_ends_when_there_is_something_to_watch() {
        const LONG: Duration = Duration::from_secs(60);
        let (parker, (tell, told), began) =
            (WatcherParker::default(), mpsc::channel(), Instant::now());
        parker.begin();
        parker.doze(LONG, || false);
        std::thread::scope(|scope| {
            scope.spawn(|| told.into_iter().take(1).for_each(|()| parker.wake_if_asleep()));
            parker.doze(LONG, || tell.send(()).is_ok());
        });
        assert!(began.elapsed() < LONG);
    }
}
