//! A deadline that holds although the future computes or blocks.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use std::{fmt, panic};

use crate::primitive::Mutex;
use crate::raw_task::{AbortHandle, JoinHandle, coop, unwind};
use crate::time::error::Elapsed;
use crate::time::{Sleep, sleep};

/// Runs `future` as a task of its own, and gives its output, or an error once `duration` has passed.
///
/// A plain [`timeout`](crate::time::timeout) cannot fire while its future computes or blocks, since the two
/// share a poll. This one does, on a runtime that preempts. The task starts at once, and is aborted at the
/// deadline. A poll that is under way then goes on with the lowest claim to the CPU, and can ask
/// [`is_cancelled`](super::is_cancelled) to leave early.
///
/// # Panics
/// Outside a runtime. A panic of `future` before the deadline goes on in whoever awaits the result.
///
/// # Cancel safety
/// Dropping the result aborts the task.
///
/// # Examples
/// ```
/// use std::time::Duration;
///
/// # #[unstall::main] async fn main() {
/// let (_release, stuck) = std::sync::mpsc::channel::<()>();
/// let answer = unstall::task::spawn_timeout(Duration::from_millis(10), async move { stuck.recv() });
/// assert!(answer.await.is_err());
/// # }
/// ```
#[track_caller]
pub fn spawn_timeout<F>(duration: Duration, future: F) -> SpawnTimeout<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let mut timer = Box::pin(sleep(duration));
    let task = super::spawn(future);
    let expiry = Arc::new(Expiry { task: task.abort_handle(), state: Mutex::default() });
    // The timer has a waker of its own, so that the task is aborted whether or not anybody is waiting.
    let waker = Waker::from(expiry.clone());
    if coop::with_unconstrained(|| timer.as_mut().poll(&mut Context::from_waker(&waker))).is_ready()
    {
        waker.wake();
    }
    SpawnTimeout { task, expiry, _timer: timer }
}

/// The future of [`spawn_timeout`].
#[must_use = "dropping it aborts the task"]
pub struct SpawnTimeout<T> {
    task: JoinHandle<T>,
    expiry: Arc<Expiry>,
    _timer: Pin<Box<Sleep>>,
}

struct Expiry {
    task: AbortHandle,
    state: Mutex<ExpiryState>,
}

#[derive(Default)]
struct ExpiryState {
    has_come: bool,
    waiter: Option<Waker>,
}

impl Wake for Expiry {
    fn wake(self: Arc<Self>) {
        if !self.task.is_finished() {
            // First, so that the output of a task that has left early is never taken for an answer.
            let expired = ExpiryState { has_come: true, waiter: None };
            let earlier = std::mem::replace(&mut *self.state.lock(), expired);
            self.task.abort();
            earlier.waiter.into_iter().for_each(unwind::wake);
        }
    }
}

impl<T> Future for SpawnTimeout<T> {
    type Output = Result<T, Elapsed>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let joined = Pin::new(&mut self.task).poll(cx);
        // Cloned and dropped outside the lock, since that may run any code.
        let mut waiter = joined.is_pending().then(|| cx.waker().clone());
        let has_come = {
            let state = &mut *self.expiry.state.lock();
            std::mem::swap(&mut state.waiter, &mut waiter);
            state.has_come
        };
        match joined {
            _ if has_come => Poll::Ready(Err(Elapsed(()))),
            Poll::Pending => Poll::Pending,
            Poll::Ready(Ok(output)) => Poll::Ready(Ok(output)),
            Poll::Ready(Err(error)) => match error.try_into_panic() {
                Ok(payload) => panic::resume_unwind(payload),
                // Its runtime has shut down, so no answer can come in time.
                Err(_) => Poll::Ready(Err(Elapsed(()))),
            },
        }
    }
}

impl<T> Drop for SpawnTimeout<T> {
    fn drop(&mut self) {
        if !self.task.is_finished() {
            self.task.abort();
        }
    }
}

impl<T> fmt::Debug for SpawnTimeout<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpawnTimeout").field("task", &self.task).finish_non_exhaustive()
    }
}
