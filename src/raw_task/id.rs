//! Task ids.

use std::cell::Cell;
use std::fmt;
use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Identifies a task among all that the process has started. Ids say nothing about order.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(NonZeroU64);

/// Ids that a thread reserves at once, so that spawning threads seldom share a cache line.
const BATCH: u64 = 1024;

impl Id {
    pub(super) fn as_u64(self) -> u64 {
        self.0.get()
    }

    #[inline]
    pub(crate) fn next() -> Self {
        static RESERVED: AtomicU64 = AtomicU64::new(0);
        thread_local!(static USED: Cell<u64> = const { Cell::new(0) });

        let mut used = USED.get();
        if used.is_multiple_of(BATCH) {
            used = RESERVED.fetch_add(BATCH, Relaxed);
        }
        USED.set(used + 1);
        Self(NonZeroU64::MIN.saturating_add(used))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Returns the id of the task that is running.
///
/// # Panics
/// Outside a task. The future given to `block_on` is not one, unless a task made that call.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let task = unstall::spawn(async { unstall::task::id() });
/// assert_eq!(task.id(), task.await.unwrap());
/// # }
/// ```
#[track_caller]
pub fn id() -> Id {
    try_id().expect("`task::id` was called outside a task; use `task::try_id` there")
}

/// Returns the id of the task that is running, or `None` outside a task.
pub fn try_id() -> Option<Id> {
    super::current::id()
}
