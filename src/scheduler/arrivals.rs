//! The order in which the signal tree's groups became ready.
//!
//! It only chooses among groups that are ready, so nothing here is ordered with anything else, and the
//! models do not see it. A stamp that is read before it is written is too old, and its group goes early.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// Counts the groups that have become ready. It wraps around.
#[derive(Debug, Default)]
pub(super) struct Arrivals(AtomicU32);

/// What that count was when something became ready.
#[derive(Debug, Default)]
pub(super) struct Stamp(AtomicU32);

impl Arrivals {
    #[inline]
    pub(super) fn add(&self) -> u32 {
        self.0.fetch_add(1, Relaxed).wrapping_add(1)
    }

    #[inline]
    pub(super) fn count(&self) -> u32 {
        self.0.load(Relaxed)
    }
}

impl Stamp {
    #[inline]
    pub(super) fn set(&self, count: u32) {
        self.0.store(count, Relaxed);
    }

    /// The arrivals from this one to `count`. Negative if it came later.
    #[inline]
    pub(super) fn age(&self, count: u32) -> i32 {
        count.wrapping_sub(self.0.load(Relaxed)) as i32
    }
}
