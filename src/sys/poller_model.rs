//! The poller as loom sees it: no events and no timeouts, so a lost wake-up is a deadlock.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use loom::sync::{Condvar, Mutex};
use mio::event::Source;
use mio::{Events, Interest, Token};

/// Time stands still in a model, because loom needs every execution to be repeatable.
pub(crate) mod model_clock {
    use std::cell::Cell;
    use std::time::Instant;

    // All threads of a model take turns on one thread of the system, and so share these.
    thread_local! {
        static NOW: Cell<Instant> = Cell::new(Instant::now());
        static MAY_PASS: Cell<bool> = const { Cell::new(false) };
    }

    pub(crate) fn now() -> Instant {
        NOW.get()
    }

    pub(crate) fn reset() {
        MAY_PASS.set(false);
    }

    /// For models of timers: a wait that has a deadline ends by moving the clock there.
    pub(crate) fn let_time_pass() {
        MAY_PASS.set(true);
    }

    pub(super) fn reach(deadline: Instant) -> bool {
        if MAY_PASS.get() {
            NOW.set(deadline.max(now()));
        }
        MAY_PASS.get()
    }
}

#[derive(Debug, Default)]
struct Latch {
    raised: Mutex<bool>,
    change: Condvar,
}

impl Latch {
    fn raise(&self) {
        *self.raised.lock().unwrap() = true;
        self.change.notify_one();
    }

    fn wait(&self, deadline: Option<Instant>) {
        let mut raised = self.raised.lock().unwrap();
        while !std::mem::take(&mut *raised) && !deadline.is_some_and(model_clock::reach) {
            raised = self.change.wait(raised).unwrap();
        }
    }
}

#[derive(Debug, Default)]
struct Latches {
    poll: Latch,
    flag: Latch,
    /// The real one is a `OnceLock`, which loom does not have.
    open: AtomicBool,
}

#[derive(Debug)]
pub(crate) struct Poller {
    latches: Arc<Latches>,
    events: Events,
}

#[derive(Debug)]
pub(crate) struct PollerWaker(Arc<Latches>);

#[derive(Debug)]
pub(crate) struct Registry(Arc<Latches>);

impl Poller {
    pub(crate) fn new() -> io::Result<(Self, PollerWaker, Registry)> {
        let latches = Arc::<Latches>::default();
        let poller = Self { latches: latches.clone(), events: Events::with_capacity(1) };
        Ok((poller, PollerWaker(latches.clone()), Registry(latches)))
    }

    pub(crate) fn is_open(&mut self) -> bool {
        self.latches.open.load(Relaxed)
    }

    /// No other thread can wait for this poller, so none needs to hear of a deadline.
    pub(crate) fn set_timer(&mut self, _: Instant) {}

    #[cfg(tokio_unstable)]
    pub(crate) fn was_full(&self) -> bool {
        false
    }

    /// Swallows a wake-up, as a real poller does.
    pub(crate) fn check(&mut self) -> &Events {
        *self.latches.poll.raised.lock().unwrap() = false;
        &self.events
    }

    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> &Events {
        assert!(self.is_open());
        self.latches.poll.wait(deadline);
        &self.events
    }

    pub(crate) fn wait_for_flag(&mut self, deadline: Option<Instant>) -> &Events {
        self.latches.flag.wait(deadline);
        &self.events
    }
}

impl Registry {
    /// Takes the waker's event out of the poller, as a standby may.
    pub(crate) fn take_wake(&self) -> Option<super::SourceEvent> {
        let event = super::SourceEvent {
            token: Token(usize::MAX),
            readable: true,
            writable: false,
            read_closed: false,
            write_closed: false,
            priority: false,
            error: false,
        };
        std::mem::take(&mut *self.0.poll.raised.lock().unwrap()).then_some(event)
    }

    pub(crate) fn is_open(&self) -> bool {
        self.0.open.load(Relaxed)
    }

    pub(crate) fn open(&self) -> io::Result<()> {
        self.0.open.store(true, Relaxed);
        Ok(())
    }

    #[cfg(tokio_unstable)]
    pub(crate) fn event_fd(&self) -> Option<std::os::fd::RawFd> {
        None
    }

    pub(crate) fn try_open(&self) -> bool {
        self.open().is_ok()
    }

    pub(crate) fn register(&self, _: &mut dyn Source, _: Token, _: Interest) -> io::Result<()> {
        assert!(self.is_open());
        Ok(())
    }

    pub(crate) fn deregister(&self, _: &mut dyn Source) -> io::Result<()> {
        Ok(())
    }
}

impl PollerWaker {
    pub(crate) fn wake(&self) {
        self.0.poll.raise();
    }

    pub(crate) fn raise_flag(&self) {
        self.0.flag.raise();
    }
}
