//! A single-threaded runtime inside another event loop, such as a GUI toolkit's.
//!
//! That other loop, the *host*, owns the thread and does the waiting. It gives the runtime a turn by
//! calling [`EventLoop::tick`], and asks [`EventLoop::next_sleep`] how long it may wait before the next.
//!
//! | The host waits | And is woken by | Which covers |
//! |---|---|---|
//! | In `poll`, epoll or kqueue, on Unix | `event_fd` becoming readable | Wakes, spawns and sockets |
//! | In any other way | [`Builder::on_work_available`] | Wakes and spawns |
//! | In [`EventLoop::park_and_tick`] | The runtime itself | Wakes, spawns, sockets and timers |
//!
//! Timers, and work that arises during a turn, show only in `next_sleep`. So **read it after every turn**,
//! and do not wait while it is zero.
//!
//! This module needs `--cfg tokio_unstable`, and changes when tokio's does.
//!
//! # Examples
//! ```
//! use std::{thread, time::Duration};
//! use unstall::runtime::Builder;
//!
//! let host = thread::current();
//! let mut event_loop =
//!     Builder::new_current_thread().on_work_available(move || host.unpark()).build_event_loop()?;
//! let task = event_loop.handle().spawn(async {
//!     unstall::time::sleep(Duration::from_millis(1)).await;
//! });
//! while !task.is_finished() {
//!     match event_loop.next_sleep() {
//!         Some(time) => thread::park_timeout(time),
//!         None => thread::park(),
//!     }
//!     event_loop.tick(32);
//! }
//! # Ok::<(), std::io::Error>(())
//! ```

mod build;
mod local;

#[cfg(unix)]
use std::os::fd::RawFd;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

pub use local::LocalEventLoop;

#[cfg(doc)]
use super::Builder;
use super::standard::Pinned;
use super::{EnterGuard, Handle, Runtime, prepare_to_block};
use crate::driver::Parker;
use crate::local::{Host, Turn};
use crate::threads::Driving;

/// Names the caller in the panic of a nested turn.
const CALL: &str = "a turn of an event loop";

/// A current-thread [`Runtime`] that runs only when its host gives it a turn. See [the module](self).
///
/// [`Builder::build_event_loop`] makes one. It may move to another thread between turns, and dropping
/// it shuts the runtime down.
#[derive(Debug)]
pub struct EventLoop {
    /// Dropped first, so that the host hears nothing of the shutdown.
    host: Host,
    runtime: Runtime,
}

impl UnwindSafe for EventLoop {}
impl RefUnwindSafe for EventLoop {}

impl EventLoop {
    /// Returns the runtime's handle, with which any thread can spawn.
    pub fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    /// Makes this runtime the thread's current one, as [`Handle::enter`] does.
    pub fn enter(&self) -> EnterGuard<'_> {
        self.runtime.enter()
    }

    /// Looks once at timers and sockets, and then makes up to `max_tasks` polls. Returns how many it
    /// made. It never waits, and may be called when there is nothing to do.
    ///
    /// A task that yields goes on in the next turn. [`Builder::event_interval`] and
    /// [`Builder::tasks_per_cycle`] have no effect.
    ///
    /// With nothing else to do, it moves a paused clock to the next timer. That counts as a park for
    /// [`Builder::on_thread_park`].
    ///
    /// # Panics
    /// If this thread is running a single-threaded runtime, as it is in a task of an event loop.
    #[track_caller]
    pub fn tick(&mut self, max_tasks: usize) -> usize {
        self.tick_with(max_tasks, || ()).0
    }

    /// Calls `f` in the runtime's context, and then does what [`tick`](Self::tick) does. Returns the
    /// results of both. What `f` wakes or spawns can run in this same turn, and does not wake the host.
    ///
    /// # Panics
    /// As `tick`, and if `f` does, for instance by calling `block_on`. The loop can still be used, and
    /// keeps the tasks that `f` made ready.
    #[track_caller]
    pub fn tick_with<F, R>(&mut self, max_tasks: usize, f: F) -> (usize, R)
    where
        F: FnOnce() -> R,
    {
        self.turn(Turn { timeout: Some(Duration::ZERO), max_tasks: Some(max_tasks) }, f)
    }

    /// Returns how long the host may wait, unless it is woken, before the next turn.
    ///
    /// That is zero if there is work, otherwise the time to the next timer, and `None` without one. A
    /// host that counts milliseconds should round up, or it will spin through the last of them.
    pub fn next_sleep(&self) -> Option<Duration> {
        self.host.next_sleep()
    }

    /// Returns a descriptor that becomes readable when a wake, a spawn or a socket calls for a turn.
    /// It may also do so for nothing. `None` where the poller has no descriptor: I/O is always on, so
    /// `enable_io` makes no difference.
    ///
    /// Only wait for it to be readable: do not close it, take its events or change what it watches. It
    /// stays the same for the life of the loop. Remove it from the host's poller before that ends.
    #[cfg(unix)]
    pub fn event_fd(&self) -> Option<RawFd> {
        self.host.event_fd()
    }

    /// Waits for a ready task, a socket, a timer, an [`Unparker`] or the `timeout`. May return sooner.
    ///
    /// It polls no task, but wakes those whose timers and sockets are ready, even if it need not wait. A
    /// paused clock skips the wait.
    ///
    /// # Panics
    /// As [`tick`](Self::tick).
    #[track_caller]
    pub fn park(&mut self, timeout: Option<Duration>) {
        self.turn(Turn { timeout, max_tasks: None }, || ());
    }

    /// Does [`park`](Self::park) and [`tick`](Self::tick), with one look at timers and sockets for both.
    ///
    /// # Panics
    /// As `tick`.
    #[track_caller]
    pub fn park_and_tick(&mut self, timeout: Option<Duration>, max_tasks: usize) -> usize {
        self.turn(Turn { timeout, max_tasks: Some(max_tasks) }, || ()).0
    }

    /// Returns the means for any thread to wake this loop.
    pub fn unparker(&self) -> Unparker {
        Unparker(self.host.parker().clone())
    }

    /// Shuts down as [`Runtime::shutdown_timeout`] does.
    pub fn shutdown_timeout(self, duration: Duration) {
        drop(self.host);
        self.runtime.shutdown_timeout(duration);
    }

    /// Shuts down as [`Runtime::shutdown_background`] does.
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }

    #[track_caller]
    fn turn<R>(&mut self, turn: Turn, first: impl FnOnce() -> R) -> (usize, R) {
        prepare_to_block(CALL);
        take_turn(&mut self.runtime, &mut self.host, turn, first)
    }
}

/// Every tick and park of both kinds of loop comes through here.
fn take_turn<R>(
    runtime: &mut Runtime,
    host: &mut Host,
    turn: Turn,
    first: impl FnOnce() -> R,
) -> (usize, R) {
    let _entered = runtime.handle.enter();
    let event_loop = runtime.event_loop.as_mut().expect("it was built with one thread").get_mut();
    event_loop.remote().probe().attach(None);
    let _pinned = runtime.core.as_ref().map(Pinned::to);
    let run = || Driving::EventLoop.during(|| event_loop.turn(host, turn, first));
    runtime.handle.shared.unstable.seeded(run)
}

/// Wakes an [`EventLoop`] or a [`LocalEventLoop`], from any thread.
#[derive(Clone, Debug)]
pub struct Unparker(Arc<Parker>);

impl UnwindSafe for Unparker {}
impl RefUnwindSafe for Unparker {}

impl Unparker {
    /// Ends the loop's current park. Otherwise [`next_sleep`](EventLoop::next_sleep) is zero until the
    /// next turn, which does not wait. Between turns it also wakes the host.
    ///
    /// A `tick` uses up the wake too, so test your own condition between the last tick and a park.
    pub fn unpark(&self) {
        self.0.unpark();
    }
}
