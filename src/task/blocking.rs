//! Running code that blocks or computes.

use crate::preempt;
use crate::raw_task::{JoinHandle, coop};
use crate::runtime::{context, prepare_to_block};
use crate::sys::Critical;
use crate::threads::Driving;

/// Runs a function that blocks or computes on a separate pool of threads.
///
/// The pool grows to `max_blocking_threads`, and then queues. Once the function has started it
/// cannot be aborted, and shutdown waits for it. If the OS refuses the pool its first thread, the
/// function runs as an ordinary task. So does one in a [`Class`](super::Class), on a runtime that
/// preempts, so that the class's weight and bound hold for it.
///
/// # Panics
/// Outside a runtime.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let sum = unstall::task::spawn_blocking(|| (1..=100).sum::<u32>());
/// assert_eq!(sum.await.unwrap(), 5050);
/// # }
/// ```
#[track_caller]
pub fn spawn_blocking<F, R>(f: F) -> JoinHandle<R>
where
    F: FnOnce() -> R + Send + 'static,
    R: Send + 'static,
{
    context::current().spawn_blocking(f)
}

/// Runs a function that blocks, after handing this task's worker to another thread.
///
/// Preemption does the same by itself after a time slice. This saves that slice, and works with
/// [`Preemption::Off`](crate::runtime::Preemption::Off) too. Other futures in the same task wait.
/// Outside a task it just calls the function.
///
/// The rest of the poll is not suspended, and counts against
/// [`max_blocking_threads`](crate::runtime::Builder::max_blocking_threads) instead of the bound on slow polls.
///
/// # Panics
/// On a thread that is running a single-threaded runtime.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let size = unstall::task::block_in_place(|| std::fs::metadata(".").map(|meta| meta.len()));
/// assert!(size.is_ok());
/// # }
/// ```
#[track_caller]
pub fn block_in_place<F, R>(f: F) -> R
where
    F: FnOnce() -> R,
{
    prepare_to_block("`block_in_place`");
    preempt::count_as_blocking(|| Driving::Nothing.during(|| coop::with_unconstrained(f)))
}

/// Runs a function during which this thread is not suspended.
///
/// It is for short sections that others must not wait for, such as one under a spin lock. The worker
/// may still be handed off, which does not disturb the function. A suspension that falls due takes
/// effect when the outermost call returns.
///
/// # Examples
/// ```
/// let total = std::sync::Mutex::new(0);
/// unstall::task::no_preempt(|| *total.lock().unwrap() += 1);
/// ```
pub fn no_preempt<F, R>(f: F) -> R
where
    F: FnOnce() -> R,
{
    let _critical = Critical::enter();
    f()
}
