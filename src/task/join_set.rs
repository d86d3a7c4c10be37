//! A set of tasks that are joined in the order in which they finish.
//!
//! Each member's `JoinHandle` is polled with a waker of its own, which queues the member's key when
//! the task finishes. Joining takes the first key, so it never looks at a task that still runs.
//! The queue has room for every member's key, so that waking never allocates.

#[cfg(tokio_unstable)]
mod builder;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker, ready};
use std::{fmt, panic};

#[cfg(tokio_unstable)]
pub use builder::Builder;
use slab::Slab;

use super::LocalSet;
use crate::primitive::Mutex;
use crate::raw_task::{AbortHandle, Id, JoinError, JoinHandle, coop, unwind};
use crate::runtime::Handle;

/// Owns spawned tasks, and returns their results in the order in which they finish.
///
/// Dropping the set aborts the tasks that it still holds. Spawning and joining take constant time,
/// whatever the size of the set.
///
/// # Examples
///
/// ```
/// use unstall::task::JoinSet;
///
/// # #[unstall::main]
/// # async fn main() {
/// let mut squares = JoinSet::new();
/// for n in 1..=3 {
///     squares.spawn(async move { n * n });
/// }
///
/// let mut sum = 0;
/// while let Some(square) = squares.join_next().await {
///     sum += square.unwrap();
/// }
/// assert_eq!(sum, 14);
/// # }
/// ```
pub struct JoinSet<T> {
    members: Slab<JoinHandle<T>>,
    finished: Arc<Finished>,
    /// The keys that `finished` has room for. It is never less than the number of members.
    room: usize,
}

type Joined<T> = Result<(Id, T), JoinError>;

impl<T> JoinSet<T> {
    /// Creates an empty set. It needs no runtime.
    pub fn new() -> Self {
        let finished = Arc::new(Finished(Mutex::new(Queue::default())));
        Self { members: Slab::new(), finished, room: 0 }
    }

    /// The number of tasks that have not been joined, finished ones included.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Whether every task has been joined.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    fn abort_members(&self) {
        self.members.iter().for_each(|(_, member)| member.abort());
    }
}

impl<T: 'static> JoinSet<T> {
    /// Spawns `task` on the current runtime and adds it to the set.
    ///
    /// # Panics
    ///
    /// Outside a runtime.
    #[track_caller]
    pub fn spawn<F>(&mut self, task: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        self.insert(super::spawn(task))
    }

    /// Spawns `task` on the runtime of `handle` and adds it to the set.
    #[track_caller]
    pub fn spawn_on<F>(&mut self, task: F, handle: &Handle) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        self.insert(handle.spawn(task))
    }

    /// Spawns `task`, which need not be `Send`, on this thread and adds it to the set.
    ///
    /// # Panics
    ///
    /// Where [`spawn_local`](super::spawn_local) does.
    #[track_caller]
    pub fn spawn_local<F>(&mut self, task: F) -> AbortHandle
    where
        F: Future<Output = T> + 'static,
    {
        self.insert(super::spawn_local(task))
    }

    /// Spawns `task`, which need not be `Send`, on `local_set` and adds it to this set.
    #[track_caller]
    pub fn spawn_local_on<F>(&mut self, task: F, local_set: &LocalSet) -> AbortHandle
    where
        F: Future<Output = T> + 'static,
    {
        self.insert(local_set.spawn_local(task))
    }

    /// Runs `f` as a blocking task of the current runtime and adds it to the set.
    ///
    /// # Panics
    ///
    /// Outside a runtime.
    #[track_caller]
    pub fn spawn_blocking<F>(&mut self, f: F) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send,
    {
        self.insert(super::spawn_blocking(f))
    }

    /// Runs `f` as a blocking task of the runtime of `handle` and adds it to the set.
    #[track_caller]
    pub fn spawn_blocking_on<F>(&mut self, f: F, handle: &Handle) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send,
    {
        self.insert(handle.spawn_blocking(f))
    }

    /// Waits for a task to finish and returns its result, or `None` if the set is empty.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future before it completes removes no task from the set.
    pub async fn join_next(&mut self) -> Option<Result<T, JoinError>> {
        poll_fn(|cx| self.poll_join_next(cx)).await
    }

    /// Like [`join_next`](Self::join_next), and as cancel safe, with the task's [`Id`] beside its
    /// output. A failed task's id is in its [`JoinError`].
    pub async fn join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        poll_fn(|cx| self.poll_join_next_with_id(cx)).await
    }

    /// Returns the result of a task that has finished, or `None` if there is none yet.
    pub fn try_join_next(&mut self) -> Option<Result<T, JoinError>> {
        self.try_join_next_with_id().map(without_id)
    }

    /// Like [`try_join_next`](Self::try_join_next), with the task's [`Id`] beside its output.
    pub fn try_join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        self.finished.pop().map(|key| self.take(key))
    }

    /// Polls for a task to finish. Only the waker of the latest call is woken.
    pub fn poll_join_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, JoinError>>> {
        self.poll_join_next_with_id(cx).map(|joined| joined.map(without_id))
    }

    /// Like [`poll_join_next`](Self::poll_join_next), with the task's [`Id`] beside its output.
    pub fn poll_join_next_with_id(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<(Id, T), JoinError>>> {
        if self.is_empty() {
            return Poll::Ready(None);
        }
        let budget = ready!(coop::poll_proceed(cx));
        let key = ready!(self.finished.poll_pop(cx));
        budget.made_progress();
        Poll::Ready(Some(self.take(key)))
    }

    /// Waits for every task and returns the outputs in the order in which the tasks finished.
    ///
    /// # Panics
    ///
    /// If a task panicked, with its payload, or if one was aborted. The others are then aborted, as
    /// they are when this future is dropped.
    pub async fn join_all(mut self) -> Vec<T> {
        let mut outputs = Vec::with_capacity(self.len());
        while let Some(result) = self.join_next().await {
            match result.map_err(JoinError::try_into_panic) {
                Ok(output) => outputs.push(output),
                Err(Ok(payload)) => panic::resume_unwind(payload),
                Err(Err(cancelled)) => panic!("{cancelled}"),
            }
        }
        outputs
    }

    /// Aborts every task and waits until all have ended. Results and panics are discarded.
    pub async fn shutdown(&mut self) {
        self.abort_all();
        while self.join_next().await.is_some() {}
    }

    /// Aborts every task. They stay in the set until they are joined.
    pub fn abort_all(&mut self) {
        self.abort_members();
    }

    /// Empties the set and lets its tasks run on.
    pub fn detach_all(&mut self) {
        // A task that is finishing may still queue its key, so the old queue is left to it.
        let mut old = std::mem::take(self);
        old.finished.forget_joiner();
        drop(std::mem::take(&mut old.members));
    }

    fn insert(&mut self, mut handle: JoinHandle<T>) -> AbortHandle {
        if self.members.len() == self.room {
            self.room = (2 * self.room).max(4);
            self.finished.grow(self.room);
        }
        let abort = handle.abort_handle();
        let entry = self.members.vacant_entry();
        let member = MemberWaker { key: entry.key(), finished: Arc::clone(&self.finished) };
        let waker = Waker::from(Arc::new(member));
        let finished = handle.poll_finished(&waker).is_ready();
        entry.insert(handle);
        if finished {
            waker.wake();
        }
        abort
    }

    fn take(&mut self, key: usize) -> Joined<T> {
        let mut member = self.members.remove(key);
        member.take_output().map(|output| (member.id(), output))
    }
}

fn without_id<T>(joined: Joined<T>) -> Result<T, JoinError> {
    joined.map(|(_, output)| output)
}

impl<T> Drop for JoinSet<T> {
    fn drop(&mut self) {
        self.finished.forget_joiner();
        self.abort_members();
    }
}

impl<T> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for JoinSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinSet").field("len", &self.len()).finish()
    }
}

/// Spawns each future as [`JoinSet::spawn`] does.
impl<T: Send + 'static, F: Future<Output = T> + Send + 'static> Extend<F> for JoinSet<T> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = F>>(&mut self, tasks: I) {
        for task in tasks {
            self.spawn(task);
        }
    }
}

/// Spawns each future as [`JoinSet::spawn`] does.
impl<T: Send + 'static, F: Future<Output = T> + Send + 'static> FromIterator<F> for JoinSet<T> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = F>>(tasks: I) -> Self {
        let mut set = Self::new();
        set.extend(tasks);
        set
    }
}

/// The keys of finished members, oldest first, and the task that waits for one.
struct Finished(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    keys: VecDeque<usize>,
    joiner: Option<Waker>,
}

impl Finished {
    fn pop(&self) -> Option<usize> {
        self.0.lock().keys.pop_front()
    }

    fn poll_pop(&self, cx: &Context<'_>) -> Poll<usize> {
        // Cloning and dropping a waker run foreign code, so both happen outside the lock.
        let mut spare = None;
        loop {
            let mut queue = self.0.lock();
            if let Some(key) = queue.keys.pop_front() {
                return Poll::Ready(key);
            }
            if spare.is_some() {
                std::mem::swap(&mut queue.joiner, &mut spare);
                return Poll::Pending;
            }
            if queue.joiner.as_ref().is_some_and(|joiner| joiner.will_wake(cx.waker())) {
                return Poll::Pending;
            }
            drop(queue);
            spare = Some(cx.waker().clone());
        }
    }

    fn forget_joiner(&self) {
        let joiner = self.0.lock().joiner.take();
        drop(joiner);
    }

    /// Makes room for `room` keys. A waker must never wait for the allocator, so the lock is not
    /// held meanwhile.
    fn grow(&self, room: usize) {
        let mut other = VecDeque::with_capacity(room);
        let mut queue = self.0.lock();
        other.append(&mut queue.keys);
        std::mem::swap(&mut queue.keys, &mut other);
    }
}

struct MemberWaker {
    key: usize,
    finished: Arc<Finished>,
}

impl Wake for MemberWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut queue = self.finished.0.lock();
        queue.keys.push_back(self.key);
        let joiner = queue.joiner.take();
        drop(queue);
        if let Some(joiner) = joiner {
            unwind::wake(joiner);
        }
    }
}
