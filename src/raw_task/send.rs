//! New tasks that are known to be `Send`, so that a scheduler can take them without `unsafe`.

use super::{JoinHandle, NewTask, Origin, coop};

/// A new task whose future and output are `Send`. Dropping it cancels it.
#[derive(Debug)]
pub(crate) struct SendTask(NewTask);

// SAFETY: the future and the output are `Send`, and the rest of a task may be used from any thread.
unsafe impl Send for SendTask {}

impl SendTask {
    #[inline(always)]
    pub(crate) fn new<F>(future: F, origin: Origin) -> (Self, JoinHandle<F::Output>)
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let (task, join) = NewTask::of_kind("task", future, origin);
        (Self(task), join)
    }

    #[cfg(tokio_unstable)]
    pub(crate) fn task(&self) -> &NewTask {
        &self.0
    }

    #[inline(always)]
    pub(crate) fn into_inner(self) -> NewTask {
        self.0
    }
}

/// A function, as a task that its first poll completes. Dropping it cancels it.
#[derive(Debug)]
pub(crate) struct BlockingTask(SendTask);

impl BlockingTask {
    pub(crate) fn new<F, R>(function: F, origin: Origin) -> (Self, JoinHandle<R>)
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        if const { super::is_large::<F>() } {
            Self::in_place(Box::new(function), origin)
        } else {
            Self::in_place(function, origin)
        }
    }

    /// Apart, because unoptimised code keeps room on the stack for the branch that it does not take.
    fn in_place<R: Send + 'static>(
        function: impl FnOnce() -> R + Send + 'static,
        origin: Origin,
    ) -> (Self, JoinHandle<R>) {
        let future = async move { coop::with_unconstrained(function) };
        let (task, join) = NewTask::of_kind("blocking", future, origin);
        (Self(SendTask(task)), join)
    }

    /// Calls the function on this thread, unless the task has been aborted.
    pub(crate) fn run(self) {
        // SAFETY: the task is `Send`, and its first poll completes it, so it needs no owner.
        let paused = unsafe { self.0.0.bind(std::ptr::null()) }.run(|_| ());
        debug_assert!(paused.is_none());
    }

    pub(crate) fn into_task(self) -> SendTask {
        self.0
    }
}
