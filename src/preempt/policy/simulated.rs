//! What stands for the runtime in the tests and models of the policy.

use super::Room;
use crate::primitive::atomic::AtomicUsize;
use crate::primitive::atomic::Ordering::Relaxed;
use crate::raw_task::{ClassId, NewTask, Origin, Runnable};

pub(super) struct Workers {
    count: usize,
    bound: usize,
    /// How many of them are in a poll.
    pub(super) polling: AtomicUsize,
}

impl Workers {
    pub(super) fn new(count: usize, bound: usize) -> Self {
        Self { count, bound, polling: AtomicUsize::new(0) }
    }
}

impl Room for Workers {
    fn workers(&self) -> usize {
        self.count
    }

    fn usual_bound(&self, _: ClassId) -> usize {
        self.bound
    }

    fn cores(&self, _: ClassId) -> usize {
        self.count
    }

    fn time(&self) -> u64 {
        0
    }

    fn polls_on_workers(&self, _group: usize) -> usize {
        self.polling.load(Relaxed)
    }
}

/// A task that belongs to no runtime.
pub(super) fn task() -> Runnable {
    let (task, _) = NewTask::new(async {}, Origin::caller());
    // SAFETY: the first poll completes the task, and its future is `Send`.
    unsafe { task.bind(std::ptr::null()) }
}
