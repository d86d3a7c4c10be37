//! Repeats batches of operations: first to warm up, then to time them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::case::{Figures, Metric};

/// The warm-up is a quarter of the window, up to this.
const LONGEST_WARM_UP: Duration = Duration::from_millis(500);

static OPERATIONS: AtomicUsize = AtomicUsize::new(0);

/// The operations of all meters in this process, warm-ups included.
pub fn operations() -> usize {
    OPERATIONS.load(Relaxed)
}

#[derive(Debug)]
pub struct Meter {
    window: Duration,
    operations_per_batch: usize,
    warm: bool,
    /// When the current phase began, and the batches begun and the time spent in it.
    start: Instant,
    batches: usize,
    elapsed: Duration,
}

impl Meter {
    pub fn new(window: Duration, operations_per_batch: usize) -> Self {
        let (start, elapsed) = (Instant::now(), Duration::ZERO);
        Self { window, operations_per_batch, warm: false, start, batches: 0, elapsed }
    }

    /// Whether to run another batch. Each phase gets at least one.
    pub fn next_batch(&mut self) -> bool {
        self.elapsed = self.start.elapsed();
        if self.warm && self.elapsed >= self.window {
            return false;
        }
        if !self.warm && self.batches > 0 && self.elapsed >= warm_up(self.window) {
            (self.warm, self.start, self.batches) = (true, Instant::now(), 0);
        }
        self.batches += 1;
        OPERATIONS.fetch_add(self.operations_per_batch, Relaxed);
        true
    }

    /// The mean time per operation since the warm-up.
    pub fn figures(self) -> Figures {
        let operations = self.batches * self.operations_per_batch;
        vec![(Metric::Time, nanos(self.elapsed) / operations as f64)]
    }
}

pub fn warm_up(window: Duration) -> Duration {
    (window / 4).min(LONGEST_WARM_UP)
}

pub fn nanos(duration: Duration) -> f64 {
    duration.as_nanos() as f64
}
