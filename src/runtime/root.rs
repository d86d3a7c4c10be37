//! What the diagnostics see of the future in `block_on`.

use std::panic::Location;
use std::task::{Context, Poll};

use super::Handle;
use crate::primitive::UNSTABLE;
use crate::probe::root::Entered;
use crate::raw_task::{Id, Origin, TaskSpan};

pub(super) struct RootWatch<'a>(TaskSpan, Entered<'a>);

impl<'a> RootWatch<'a> {
    #[inline(always)]
    pub(super) fn new<F>(handle: &'a Handle, caller: &'static Location<'static>) -> Self {
        let span = TaskSpan::default();
        if UNSTABLE {
            span.open("block_on", Id::next(), &Origin::at(caller), [size_of::<F>(); 2]);
        }
        Self(span, handle.inspector().roots.enter(caller))
    }

    #[inline(always)]
    pub(super) fn poll<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let polled = self.0.in_scope(|| self.1.poll(cx, poll));
        #[cfg(tokio_unstable)]
        if polled.is_pending() {
            crate::raw_task::forced_yields::note_pending();
        }
        polled
    }
}

impl Drop for RootWatch<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.close();
    }
}
