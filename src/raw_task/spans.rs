//! The spans and events from which tokio-console learns of tasks and wakers. Their names are tokio's.

use std::sync::{Mutex, OnceLock, PoisonError};

use tracing::{Span, trace, trace_span};

use super::{Id, Origin, unwind};
use crate::sys::Critical;

/// Calls the subscriber. Workers need its locks too, so the thread is not suspended meanwhile.
pub(crate) fn tell(call: impl FnOnce()) {
    let _critical = Critical::enter();
    unwind::contain(call);
}

/// Keeps a span entered.
pub(crate) struct Entered<'a>(&'a Span);

impl<'a> Entered<'a> {
    pub(crate) fn new(span: &'a Span) -> Self {
        tell(|| _ = span.with_subscriber(|(id, subscriber)| subscriber.enter(id)));
        Self(span)
    }
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        tell(|| _ = self.0.with_subscriber(|(id, subscriber)| subscriber.exit(id)));
    }
}

/// Empty if no subscriber wants the span. Only the permit's holder takes the lock, and may be suspended.
#[derive(Default)]
pub(crate) struct TaskSpan(OnceLock<Box<(u64, Mutex<Span>)>>);

impl TaskSpan {
    /// `sizes` are those of the future as it is stored, and as it was given.
    #[inline]
    pub(crate) fn open(&self, kind: &str, id: Id, origin: &Origin, sizes: [usize; 2]) {
        if tracing::level_filters::LevelFilter::current() == tracing::Level::TRACE {
            tell(|| self.open_now(kind, id, origin, sizes));
        }
    }

    fn open_now(&self, kind: &str, id: Id, origin: &Origin, [stored, given]: [usize; 2]) {
        let location = origin.location();
        let span = trace_span!(
            target: "tokio::task",
            parent: None,
            "runtime.spawn",
            kind = %kind,
            task.name = %origin.name().unwrap_or_default(),
            task.id = id.as_u64(),
            original_size.bytes = (given != stored).then_some(given),
            size.bytes = stored,
            loc.file = location.file(),
            loc.line = location.line(),
            loc.col = location.column(),
        );
        if let Some(id) = span.id() {
            self.0.get_or_init(|| Box::new((id.into_u64(), Mutex::new(span))));
        }
    }

    #[inline(always)]
    pub(crate) fn in_scope<R>(&self, code: impl FnOnce() -> R) -> R {
        let span = self.0.get().map(|it| it.1.lock().unwrap_or_else(PoisonError::into_inner));
        let _entered = span.as_deref().map(Entered::new);
        code()
    }

    /// Comes when the task ends, since wakers may keep its memory for long after.
    #[inline]
    pub(crate) fn close(&self) {
        if let Some((_, span)) = self.0.get().map(|it| &**it) {
            tell(|| *span.lock().unwrap_or_else(PoisonError::into_inner) = Span::none());
        }
    }

    #[inline]
    pub(super) fn note_waker(&self, op: &str) {
        if let Some(&(id, _)) = self.0.get().map(|it| &**it) {
            tell(|| trace!(target: "tokio::task::waker", op, task.id = id));
        }
    }
}
