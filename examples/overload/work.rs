//! A fixed amount of computing. A handler that watched the clock would do less when it is preempted.

use std::hint::black_box;
use std::time::{Duration, Instant};

const STEPS_PER_PIECE: u32 = 20_000;

#[derive(Clone, Copy)]
pub struct Work {
    pieces: u32,
}

impl Work {
    /// As much as takes `length` on this machine when nothing interrupts it.
    pub fn lasting(length: Duration) -> Self {
        let trial = |_| {
            let start = Instant::now();
            piece(1);
            start.elapsed()
        };
        let fastest = (0..2000).map(trial).min().expect("there are trials");
        Self { pieces: length.div_duration_f64(fastest).round() as u32 }
    }

    /// Never yields, but leaves early once nobody waits for the result.
    pub fn run(self) -> u64 {
        let wanted = (0..self.pieces).take_while(|_| !unstall::task::is_cancelled());
        wanted.fold(1, |state, _| piece(state))
    }
}

#[inline(never)]
fn piece(state: u64) -> u64 {
    let step = |x: u64, _| (x ^ (x >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    black_box((0..STEPS_PER_PIECE).fold(black_box(state), step))
}
