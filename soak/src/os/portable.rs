//! A system that tells nothing, and refuses no thread.

use std::time::Duration;

/// The stack size of threads that may be refused.
pub const STACK: usize = 2 << 20;

/// Stands for a refusal of threads.
#[derive(Debug)]
pub struct Refusal;

/// Does nothing.
pub fn refuse_after(_count: isize) -> Refusal {
    Refusal
}

/// Unknown.
pub fn threads_and_descriptors() -> Option<(usize, usize)> {
    None
}

/// Unknown.
pub fn cpu_time() -> Option<Duration> {
    None
}

/// Unknown.
pub fn raise_descriptor_limit() -> Option<usize> {
    None
}

/// Only Linux has io_uring.
pub fn rings() -> usize {
    0
}

/// Dumps have read none.
pub fn forget_symbols() {}
