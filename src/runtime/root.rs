//! What the diagnostics of the unstable API see of the future in `block_on`. Without them it does nothing.

use std::task::Poll;

use crate::primitive::UNSTABLE;
use crate::raw_task::{Id, Origin, TaskSpan};

pub(super) struct RootWatch(TaskSpan);

impl RootWatch {
    #[inline(always)]
    #[track_caller]
    pub(super) fn new<F>() -> Self {
        let span = TaskSpan::default();
        if UNSTABLE {
            span.open("block_on", Id::next(), &Origin::caller(), [size_of::<F>(); 2]);
        }
        Self(span)
    }

    #[inline(always)]
    pub(super) fn poll<T>(&self, poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
        let polled = self.0.in_scope(poll);
        #[cfg(tokio_unstable)]
        if polled.is_pending() {
            crate::raw_task::forced_yields::note_pending();
        }
        polled
    }
}

impl Drop for RootWatch {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.close();
    }
}
