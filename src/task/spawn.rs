//! Starting tasks on the current runtime.

use crate::primitive::UNSTABLE;
use crate::raw_task::{JoinHandle, NewTask, Origin, SendTask};
use crate::runtime::{Handle, context};

/// Starts a task. It runs whether or not the handle is awaited, and never within this call.
///
/// If the runtime is shutting down, the task is cancelled.
///
/// # Panics
/// Outside a runtime.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let answer = unstall::spawn(async { 6 * 7 });
/// assert_eq!(answer.await.unwrap(), 42);
/// # }
/// ```
#[inline]
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let (task, join) = SendTask::new(future, Origin::caller());
    submit(task);
    join
}

#[track_caller]
pub(super) fn submit(task: SendTask) {
    // User code runs outside the context, as the destructor of a task that is refused does.
    if !UNSTABLE || !context::try_with(Handle::has_spawn_duties).unwrap_or(false) {
        return drop(context::with(|handle| handle.submit(task)));
    }
    context::current().start(task);
}

/// Starts a task that need not be `Send`, on the innermost [`LocalSet`](crate::task::LocalSet) or
/// [`LocalRuntime`](crate::runtime::LocalRuntime) that this thread is running.
///
/// # Panics
/// If this thread is in neither.
///
/// # Examples
/// ```
/// # #[unstall::main(flavor = "local")] async fn main() {
/// let shared = std::rc::Rc::new(5);
/// let task = unstall::task::spawn_local(async move { *shared + 1 });
/// assert_eq!(task.await.unwrap(), 6);
/// # }
/// ```
#[inline]
#[track_caller]
pub fn spawn_local<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + 'static,
    F::Output: 'static,
{
    let (task, join) = NewTask::local(future, Origin::caller());
    submit_local(task);
    join
}

#[inline(always)]
#[track_caller]
pub(super) fn submit_local(task: NewTask) {
    match context::local_set() {
        Some(set) => drop(set.spawn_local(task)),
        None => submit_to_local_runtime(task),
    }
}

/// Starts a task on the current `LocalRuntime`.
#[track_caller]
pub(super) fn submit_to_local_runtime(task: NewTask) {
    if UNSTABLE
        && let Ok(Some(handle)) = context::try_with(|it| it.has_spawn_duties().then(|| it.clone()))
        && let Some(executor) = handle.local_executor()
    {
        return handle.start_local(executor, task);
    }
    let mut task = Some(task);
    let submitted =
        context::try_with(|handle| Some(handle.local_executor()?.spawn_local(task.take()?)));
    assert!(
        matches!(submitted, Ok(Some(_))),
        "a task that is not `Send` needs a `LocalRuntime` or a `LocalSet` on this thread; \
         use `flavor = \"local\"`, `Builder::build_local` or `LocalSet::run_until`"
    );
}
