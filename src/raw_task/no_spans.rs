//! What stands for `spans.rs` in a build that has no spans.

use super::{Id, Origin};

#[derive(Default)]
pub(crate) struct TaskSpan {}

impl TaskSpan {
    #[inline(always)]
    pub(crate) fn open(&self, _kind: &str, _: Id, _: &Origin, _sizes: [usize; 2]) {}

    #[inline(always)]
    pub(crate) fn in_scope<R>(&self, code: impl FnOnce() -> R) -> R {
        code()
    }

    #[inline(always)]
    pub(crate) fn close(&self) {}

    #[inline(always)]
    pub(super) fn note_waker(&self, _op: &str) {}
}
