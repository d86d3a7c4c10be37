//! The event loop that stays on its thread.

#[cfg(unix)]
use std::os::fd::RawFd;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

#[cfg(doc)]
use super::EventLoop;
use super::{CALL, Unparker, take_turn};
use crate::local::{Host, Slab, Turn};
use crate::raw_task::JoinHandle;
use crate::runtime::context::LocalSetScope;
use crate::runtime::{EnterGuard, Handle, LocalRuntime, prepare_to_block};

/// An [`EventLoop`] that stays on its thread, so its tasks need not be `Send`.
///
/// [`Builder::build_local_event_loop`](crate::runtime::Builder::build_local_event_loop) makes one.
///
/// # Examples
/// ```
/// use std::{cell::Cell, rc::Rc};
/// use unstall::runtime::Builder;
///
/// let mut event_loop = Builder::new_current_thread().build_local_event_loop(Default::default())?;
/// let clicks = Rc::new(Cell::new(0));
/// let shared = clicks.clone();
/// event_loop.spawn_local(async move { shared.set(1) });
/// assert_eq!(event_loop.tick(32), 1);
/// assert_eq!(clicks.get(), 1);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct LocalEventLoop {
    /// Dropped first, so that the host hears nothing of the shutdown.
    pub(super) host: Host,
    pub(super) runtime: LocalRuntime,
}

impl UnwindSafe for LocalEventLoop {}
impl RefUnwindSafe for LocalEventLoop {}

impl LocalEventLoop {
    /// Starts a task that need not be `Send`. Its first poll comes in a later turn.
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
        F::Output: 'static,
    {
        self.runtime.spawn_local(future)
    }

    /// As [`EventLoop::handle`].
    pub fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    /// As [`EventLoop::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.runtime.enter()
    }

    /// As [`EventLoop::tick`], with the same panics.
    #[track_caller]
    pub fn tick(&mut self, max_tasks: usize) -> usize {
        self.tick_with(max_tasks, || ()).0
    }

    /// As [`EventLoop::tick_with`], with the same panics.
    #[track_caller]
    pub fn tick_with<F, R>(&mut self, max_tasks: usize, f: F) -> (usize, R)
    where
        F: FnOnce() -> R,
    {
        self.turn(Turn { timeout: Some(Duration::ZERO), max_tasks: Some(max_tasks) }, f)
    }

    /// As [`EventLoop::next_sleep`].
    pub fn next_sleep(&self) -> Option<Duration> {
        self.host.next_sleep()
    }

    /// As [`EventLoop::event_fd`].
    #[cfg(unix)]
    pub fn event_fd(&self) -> Option<RawFd> {
        self.host.event_fd()
    }

    /// As [`EventLoop::park`], with the same panics.
    #[track_caller]
    pub fn park(&mut self, timeout: Option<Duration>) {
        self.turn(Turn { timeout, max_tasks: None }, || ());
    }

    /// As [`EventLoop::park_and_tick`], with the same panics.
    #[track_caller]
    pub fn park_and_tick(&mut self, timeout: Option<Duration>, max_tasks: usize) -> usize {
        self.turn(Turn { timeout, max_tasks: Some(max_tasks) }, || ()).0
    }

    /// As [`EventLoop::unparker`].
    pub fn unparker(&self) -> Unparker {
        Unparker(self.host.parker().clone())
    }

    /// As [`EventLoop::shutdown_timeout`].
    pub fn shutdown_timeout(self, duration: Duration) {
        drop(self.host);
        self.runtime.shutdown_timeout(duration);
    }

    /// As [`EventLoop::shutdown_background`].
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }

    #[track_caller]
    fn turn<R>(&mut self, turn: Turn, first: impl FnOnce() -> R) -> (usize, R) {
        prepare_to_block(CALL);
        let LocalRuntime { runtime, slab, .. } = &mut self.runtime;
        // A set further out cannot run its tasks until this call returns.
        let _no_set = LocalSetScope::enter(None);
        Slab::enter(slab.as_ref(), || take_turn(runtime, &mut self.host, turn, first))
    }
}
