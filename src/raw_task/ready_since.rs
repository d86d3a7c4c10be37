//! When a task became ready, for the schedule latency of the unstable API. Without that it takes no room.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

const WORDS: usize = cfg!(all(tokio_unstable, feature = "schedule-latency")) as usize;

/// Zero in a task that is not tracked. Only the permit's holder uses it.
#[derive(Default)]
pub(crate) struct ReadySince([AtomicU64; WORDS]);

impl ReadySince {
    #[inline(always)]
    fn get(&self) -> Option<u64> {
        self.0.first().map(|nanos| nanos.load(Relaxed)).filter(|&nanos| nanos != 0)
    }

    /// The task has become ready again.
    #[inline(always)]
    pub(super) fn renew(&self) {
        if self.get().is_some() {
            self.start();
        }
    }

    #[cold]
    pub(crate) fn start(&self) {
        self.0.iter().for_each(|nanos| nanos.store(now(), Relaxed));
    }

    #[cfg(tokio_unstable)]
    pub(crate) fn elapsed(&self) -> Option<std::time::Duration> {
        self.get().map(|since| std::time::Duration::from_nanos(now().saturating_sub(since)))
    }
}

fn now() -> u64 {
    static ORIGIN: OnceLock<Instant> = OnceLock::new();
    ORIGIN.get_or_init(Instant::now).elapsed().as_nanos() as u64 + 1
}
