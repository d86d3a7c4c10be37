//! Which worker the calling code runs on.

use crate::scheduler::Scheduler;
use crate::threads::Driving;

/// Returns the index of the worker on which the current poll began, as
/// [`RuntimeMetrics`](super::RuntimeMetrics) counts them.
///
/// It is 0 on the thread that runs a single-threaded runtime. It is `None` on blocking threads, in
/// the `block_on` of a multi-threaded runtime, and outside runtimes.
///
/// A poll that was preempted keeps its index while the worker goes on with other tasks, and one that
/// began without a worker is given one. So several threads may have the same index at once, and it gives
/// no exclusive access to anything.
///
/// # Examples
/// ```
/// use unstall::runtime::worker_index;
///
/// # #[unstall::main(worker_threads = 1)] async fn main() {
/// assert_eq!(worker_index(), None);
/// assert_eq!(unstall::spawn(async { worker_index() }).await.unwrap(), Some(0));
/// # }
/// ```
pub fn worker_index() -> Option<usize> {
    match Driving::get() {
        Driving::EventLoop => Some(0),
        Driving::Nothing | Driving::OneFuture => Scheduler::worker_of_this_thread(),
    }
}
