//! Counters that one thread at a time writes, and any thread reads.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::primitive::UNSTABLE;

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.0.load(Relaxed) + amount);
    }

    #[inline(always)]
    pub(crate) fn add_if_unstable(&self, amount: u64) {
        if UNSTABLE {
            self.add(amount);
        }
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Release);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Acquire)
    }
}

/// A counter that any thread may add to.
#[derive(Debug, Default)]
pub(crate) struct SharedCounter(AtomicU64);

impl SharedCounter {
    #[inline(always)]
    pub(crate) fn add_if_unstable(&self) {
        if UNSTABLE {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[cfg(tokio_unstable)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// How a driver's worker has spent its time.
#[derive(Debug, Default)]
pub(crate) struct Usage {
    /// Odd while the worker is parked.
    pub(crate) parks_and_unparks: Counter,
    pub(crate) busy_nanos: Counter,
    /// The rest are kept for the unstable API only. Parks with no poll since the last.
    pub(crate) idle_parks: Counter,
    /// A moving average, in nanoseconds. Threads that poll without a worker write it too, and may lose
    /// each other's samples.
    pub(crate) mean_poll_time: Counter,
}

impl Usage {
    /// Each poll has a tenth of the weight in the average.
    pub(crate) fn note_polls(&self, polls: u32, nanos: u64) {
        if UNSTABLE && polls > 0 {
            let (old, new) = (self.mean_poll_time.get(), nanos as f64 / f64::from(polls));
            let kept = if old == 0 { 0.0 } else { 0.9_f64.powi(polls.min(1000) as i32) };
            self.mean_poll_time.set((kept * old as f64 + (1.0 - kept) * new) as u64);
        }
    }
}
