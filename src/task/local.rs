//! Tasks that are not `Send`, within any runtime.

use std::cell::Cell;
use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

use crate::local::{Executor, Notifier, ThreadKey};
use crate::primitive::Mutex;
use crate::probe::Probe;
use crate::raw_task::{JoinHandle, NewTask, Origin, is_large, unwind};
use crate::runtime::context::{self, LocalSetScope};
use crate::runtime::{Id, Runtime};
use crate::threads::Driving;

/// Tasks polled per poll of the set, before it lets its own runtime go on.
const TASKS_PER_POLL: usize = 61;

/// A set of tasks that run on one thread, and so need not be `Send`.
///
/// They run while the set is polled, through [`run_until`](Self::run_until) or by awaiting it, which
/// completes when it has no tasks. They are not preempted. Dropping the set cancels them.
///
/// # Examples
/// ```
/// use unstall::task::{self, LocalSet};
///
/// # #[unstall::main] async fn main() {
/// let shared = std::rc::Rc::new(2);
/// let work = async { task::spawn_local(async move { *shared * 2 }).await };
/// assert_eq!(LocalSet::new().run_until(work).await.unwrap(), 4);
/// # }
/// ```
pub struct LocalSet {
    executor: Executor,
    id: Id,
    /// The runtime that last polled it, whose dumps show its tasks.
    shown_in: Cell<Option<Id>>,
    _not_send: PhantomData<*const ()>,
}

/// While it exists, [`spawn_local`](crate::task::spawn_local) adds to its set. See
/// [`LocalSet::enter`].
#[derive(Debug)]
#[must_use = "the set is current only while the guard exists"]
pub struct LocalEnterGuard {
    _scope: LocalSetScope,
}

/// Whether this thread is also the one that looks at some sockets.
fn runtime_has_sockets() -> bool {
    Driving::get() == Driving::EventLoop
        && context::try_with(|handle| handle.reactor().must_poll()).unwrap_or(false)
}

impl LocalSet {
    /// Makes an empty set.
    pub fn new() -> LocalSet {
        let executor = Executor::new(
            Notifier::Waker(Mutex::new(None)),
            0,
            Probe::new(None),
            Some(ThreadKey::current()),
        );
        executor.remote().probe().attach(None);
        Self { executor, id: Id::next(), shown_in: Cell::new(None), _not_send: PhantomData }
    }

    /// Returns an id that no other set and no runtime has.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Sets what a panic in one of the set's tasks does. With `ShutdownRuntime` it ends the set's other
    /// tasks, and whoever polls the set panics. The runtime goes on.
    ///
    /// # Panics
    /// If the set has tasks, or is entered.
    #[cfg(tokio_unstable)]
    #[track_caller]
    pub fn unhandled_panic(&mut self, behavior: crate::runtime::UnhandledPanic) -> &mut Self {
        let remote = self.executor.remote();
        assert!(
            remote.task_count() == 0 && std::sync::Arc::strong_count(remote) == 1,
            "this `LocalSet` is in use; call `unhandled_panic` right after `new`"
        );
        behavior.apply_to(remote);
        self
    }

    /// Makes this the set that [`spawn_local`](crate::task::spawn_local) adds to.
    pub fn enter(&self) -> LocalEnterGuard {
        LocalEnterGuard { _scope: LocalSetScope::enter(Some(self.executor.remote().clone())) }
    }

    /// Adds a task to the set.
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
        F::Output: 'static,
    {
        let (task, join) = NewTask::local(future, Origin::caller());
        drop(self.executor.remote().spawn_local(task));
        join
    }

    /// [`Runtime::block_on`] of [`run_until`](Self::run_until), with the panics of the former.
    #[track_caller]
    pub fn block_on<F: Future>(&self, rt: &Runtime, future: F) -> F::Output {
        if const { is_large::<F>() } {
            self.drive(rt, Box::pin(future))
        } else {
            self.drive(rt, future)
        }
    }

    /// Apart, because unoptimised code keeps room on the stack for the branch that it does not take.
    #[track_caller]
    fn drive<F: Future>(&self, rt: &Runtime, future: F) -> F::Output {
        rt.block_on(self.run_until(future))
    }

    /// Runs the set's tasks until `future` completes. Those that are left stay in the set.
    ///
    /// # Cancel safety
    /// As `future`'s.
    pub async fn run_until<F: Future>(&self, future: F) -> F::Output {
        let mut future = pin!(future);
        poll_fn(|cx| {
            let _entered = self.enter();
            let output = future.as_mut().poll(cx);
            if output.is_pending() {
                self.run_some(cx);
            }
            output
        })
        .await
    }

    /// Polls ready tasks, and has the caller woken when there are more.
    fn run_some(&self, cx: &mut Context<'_>) {
        let executor = &self.executor;
        let _ = context::try_with(|handle| {
            if self.shown_in.replace(Some(handle.id())) != Some(handle.id()) {
                handle.inspector().add_set(executor.remote());
            }
        });
        executor.remote().listen(cx.waker());
        executor.enter(|| {
            let mut has_sockets = None;
            for _ in (0..TASKS_PER_POLL).take_while(|_| executor.gather() > 0) {
                let mut lone_yield = false;
                executor.poll(1, |alone| lone_yield = alone);
                // A yield must let I/O be seen, and that takes a turn of the runtime.
                if lone_yield && *has_sockets.get_or_insert_with(runtime_has_sockets) {
                    break;
                }
            }
        });
        executor.check_failure();
        if executor.gather() > 0 {
            unwind::wake_by_ref(cx.waker());
        }
    }
}

impl Future for LocalSet {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let _entered = self.enter();
        self.run_some(cx);
        if self.executor.remote().task_count() == 0 { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Default for LocalSet {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for LocalSet {
    fn drop(&mut self) {
        let _entered = self.enter();
        self.executor.shut_down();
    }
}

impl fmt::Debug for LocalSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalSet").finish_non_exhaustive()
    }
}
