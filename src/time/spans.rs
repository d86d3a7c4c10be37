//! The spans and events from which tokio-console learns of timers. Their names are tokio's.

use std::panic::{AssertUnwindSafe, Location};
use std::task::Poll;

use tracing::level_filters::LevelFilter;
use tracing::{Level, Span, trace, trace_span};

use super::Instant;
use crate::raw_task::spans::{Entered, tell};

const TARGET: &str = "tokio::time::sleep";

/// The spans of the timer, of the wait for it and of that wait's polls, if a subscriber wants them.
pub(super) struct TimerSpans(Option<Box<AssertUnwindSafe<[Span; 3]>>>);

impl TimerSpans {
    #[inline]
    #[track_caller]
    pub(super) fn new(concrete_type: &str, deadline: Instant) -> Self {
        let (mut spans, location) = (Self(None), Location::caller());
        if LevelFilter::current() == Level::TRACE {
            tell(|| spans.0 = open(concrete_type, location).map(AssertUnwindSafe).map(Box::new));
            spans.note_deadline(deadline);
        }
        spans
    }

    #[inline]
    pub(super) fn note_deadline(&self, deadline: Instant) {
        let Some(spans) = &self.0 else { return };
        let millis =
            deadline.saturating_duration_since(Instant::now()).as_nanos().div_ceil(1_000_000);
        let _entered = Entered::new(&spans[0]);
        tell(|| {
            trace!(
                target: "runtime::resource::state_update",
                duration = millis as u64,
                duration.unit = "ms",
                duration.op = "override",
            );
        });
    }

    #[inline]
    pub(super) fn poll<T>(&self, poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
        let Some([timer, wait, polls]) = self.0.as_deref().map(|it| &it.0) else { return poll() };
        let _timer = Entered::new(timer);
        let _wait = Entered::new(wait);
        let _polls = Entered::new(polls);
        let polled = poll();
        let is_ready = polled.is_ready();
        tell(|| trace!(target: "runtime::resource::poll_op", op_name = "poll_elapsed", is_ready));
        polled
    }
}

impl Drop for TimerSpans {
    #[inline]
    fn drop(&mut self) {
        if let Some(spans) = self.0.take() {
            tell(|| drop(spans));
        }
    }
}

fn open(concrete_type: &str, location: &Location<'_>) -> Option<[Span; 3]> {
    let timer = trace_span!(
        target: TARGET,
        parent: None,
        "runtime.resource",
        concrete_type,
        kind = "timer",
        loc.file = location.file(),
        loc.line = location.line(),
        loc.col = location.column(),
    );
    timer.id()?;
    // Some subscribers look for a parent only among the spans that are entered.
    let source = &*format!("{concrete_type}::poll");
    let wait = timer.in_scope(|| trace_span!(target: TARGET, "runtime.resource.async_op", source));
    let polls = wait.in_scope(|| trace_span!(target: TARGET, "runtime.resource.async_op.poll"));
    Some([timer, wait, polls])
}
