//! What stands for `spans.rs` in a build that has no spans.

use std::task::Poll;

use super::Instant;

pub(super) struct TimerSpans;

impl TimerSpans {
    #[inline(always)]
    pub(super) fn new(_type: &str, _deadline: Instant) -> Self {
        Self
    }

    #[inline(always)]
    pub(super) fn note_deadline(&self, _deadline: Instant) {}

    #[inline(always)]
    pub(super) fn poll<T>(&self, poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
        poll()
    }
}
