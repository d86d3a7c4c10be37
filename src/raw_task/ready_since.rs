//! When a task became ready, for the schedule latency of the unstable API. Without that it takes no room.

#[cfg(tokio_unstable)]
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
#[cfg(tokio_unstable)]
use std::time::{Duration, Instant};

/// Only the permit's holder uses it.
#[derive(Default)]
pub(crate) struct ReadySince {
    /// Zero in a task that is not tracked.
    #[cfg(tokio_unstable)]
    nanos: AtomicU64,
}

impl ReadySince {
    /// The task has become ready again.
    #[inline(always)]
    pub(super) fn renew(&self) {
        #[cfg(tokio_unstable)]
        if self.nanos.load(Relaxed) != 0 {
            self.start();
        }
    }
}

#[cfg(tokio_unstable)]
impl ReadySince {
    #[cold]
    pub(crate) fn start(&self) {
        self.nanos.store(now(), Relaxed);
    }

    pub(crate) fn elapsed(&self) -> Option<Duration> {
        let since = Some(self.nanos.load(Relaxed)).filter(|&since| since != 0)?;
        Some(Duration::from_nanos(now().saturating_sub(since)))
    }
}

#[cfg(tokio_unstable)]
fn now() -> u64 {
    static ORIGIN: std::sync::OnceLock<Instant> = std::sync::OnceLock::new();
    ORIGIN.get_or_init(Instant::now).elapsed().as_nanos() as u64 + 1
}
