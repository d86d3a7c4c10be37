//! Counts the polls that their budget has ended, for the unstable API.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::budget;

thread_local! {
    /// That of the current runtime, so that the tasks of a `LocalSet` count too.
    static COUNT: RefCell<Option<Arc<AtomicU64>>> = const { RefCell::new(None) };
}

pub(crate) fn count_in(count: Option<&Arc<AtomicU64>>) {
    let _ = COUNT.try_with(|current| current.replace(count.cloned()));
}

/// Comes right after a poll that has returned `Pending`.
#[inline(always)]
pub(crate) fn note_pending() {
    #[cold]
    fn count() {
        let _ = COUNT.try_with(|count| count.borrow().as_ref().map(|it| it.fetch_add(1, Relaxed)));
    }

    if !budget::has_remaining() {
        count();
    }
}
