//! A repeating timer that wakes no thread. It fires when a worker looks at the clock anyway.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

/// Times are in nanoseconds of the system's clock.
#[derive(Debug)]
pub(crate) struct PassiveTimer {
    due: AtomicU64,
    period_and_waker: OnceLock<(u64, Waker)>,
}

impl PassiveTimer {
    pub(super) fn new() -> Self {
        Self { due: AtomicU64::new(u64::MAX), period_and_waker: OnceLock::new() }
    }

    /// Only the first call counts.
    #[cfg_attr(not(all(unix, feature = "tokio-compat")), expect(dead_code))]
    pub(crate) fn start(&self, now: u64, period: u64, waker: Waker) {
        if self.period_and_waker.set((period, waker)).is_ok() {
            self.due.store(now + period, Relaxed);
        }
    }

    #[inline]
    pub(in crate::driver) fn expire(&self, now: u64, wakers: &mut Vec<Waker>) {
        let due = self.due.load(Relaxed);
        if now >= due
            && let Some((period, waker)) = self.period_and_waker.get()
            && self.due.compare_exchange(due, now + period, Relaxed, Relaxed).is_ok()
        {
            wakers.push(waker.clone());
        }
    }
}
