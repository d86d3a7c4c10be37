//! The one place where a worker waits for the operating system.
//!
//! A new poller is only a wake flag, and holds no descriptor. Any thread may *open* it, through its
//! [`Registry`], which gives it a queue in the kernel and so lets it have sockets.

use std::io;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use mio::event::Source;
use mio::{Events, Interest, Poll, Token};

use super::backend::{PollTimer, WakeFlag};
use super::poller_quota::Quota;
use super::{Critical, EVENTS};

const WAKER: Token = Token(usize::MAX);
const TIMER: Token = Token(usize::MAX - 1);

#[derive(Debug)]
pub(crate) struct Poller {
    queue: Option<Queue>,
    events: Events,
    shared: Arc<Shared>,
}

#[derive(Debug)]
pub(crate) struct PollerWaker(Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Registry(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    flag: WakeFlag,
    opened: OnceLock<Opened>,
    #[cfg(all(target_os = "linux", not(mio_unsupported_force_poll_poll)))]
    nesting: super::poller_set::Nesting,
}

/// What any thread may use of an open poller.
#[derive(Debug)]
struct Opened {
    registry: mio::Registry,
    waker: mio::Waker,
    /// Here until the worker fetches it.
    queue: Mutex<Option<Queue>>,
    _quota: Option<Quota>,
}

/// What only the worker uses of an open poller.
#[derive(Debug)]
struct Queue {
    poll: Poll,
    poll_timer: PollTimer,
}

impl Poller {
    pub(crate) fn new() -> io::Result<(Self, PollerWaker, Registry)> {
        let shared = Arc::<Shared>::default();
        let (waker, registry) = (PollerWaker(shared.clone()), Registry(shared.clone()));
        let events = Events::with_capacity(EVENTS);
        Ok((Self { queue: None, events, shared }, waker, registry))
    }

    /// Until it is, the poller has no events and may wait only for its wake flag.
    #[inline]
    pub(crate) fn is_open(&mut self) -> bool {
        if self.queue.is_none()
            && let Some(opened) = self.shared.opened.get()
        {
            self.queue = opened.queue.lock().unwrap_or_else(PoisonError::into_inner).take();
        }
        self.queue.is_some()
    }

    /// Whether the latest events filled their buffer, so that more may be waiting.
    #[cfg(tokio_unstable)]
    pub(crate) fn was_full(&self) -> bool {
        self.events.iter().count() >= EVENTS
    }

    /// Takes the events that are there already.
    pub(crate) fn check(&mut self) -> &Events {
        if self.is_open() {
            self.queue.iter_mut().for_each(|queue| queue.check(&mut self.events));
        }
        &self.events
    }

    /// Waits for events, the waker or the deadline. May return sooner.
    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> &Events {
        let queue = self.queue.as_mut().expect("a worker waits only in a poller that is open");
        let timeout = queue.poll_timer.set(deadline);
        queue.select(&mut self.events, timeout);
        &self.events
    }

    /// Makes the poller have an event by `deadline`, if it can, though nobody waits in it.
    pub(crate) fn set_timer(&mut self, deadline: Instant) {
        if self.is_open() {
            self.queue.iter_mut().for_each(|queue| _ = queue.poll_timer.set(Some(deadline)));
        }
    }

    /// Waits for [`PollerWaker::raise_flag`] or the deadline alone, so there are no events.
    pub(crate) fn wait_for_flag(&mut self, deadline: Option<Instant>) -> &Events {
        match deadline {
            Some(deadline) => self.shared.flag.wait_until(deadline),
            None => self.shared.flag.wait(),
        }
        self.events.clear();
        &self.events
    }
}

impl Queue {
    fn check(&mut self, events: &mut Events) {
        self.select(events, Some(Duration::ZERO));
    }

    fn select(&mut self, events: &mut Events, timeout: Option<Duration>) {
        match self.poll.poll(events, timeout) {
            Ok(()) => {}
            Err(error) if error.kind() == io::ErrorKind::Interrupted => events.clear(),
            Err(error) => panic!("unstall cannot poll for I/O; was its descriptor closed? {error}"),
        }
    }
}

impl PollerWaker {
    /// Ends the current [`Poller::wait`], or else the next one.
    pub(crate) fn wake(&self) {
        let opened = self.0.opened.get().expect("a worker waits only in a poller that is open");
        if let Err(error) = opened.waker.wake() {
            panic!("unstall cannot wake a worker; was its descriptor closed? {error}");
        }
    }

    /// Ends the current [`Poller::wait_for_flag`], or else the next one.
    pub(crate) fn raise_flag(&self) {
        self.0.flag.raise();
    }
}

impl Registry {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.0.opened.get().is_some()
    }

    /// Opens a poller that its runtime cannot do without.
    pub(crate) fn open(&self) -> io::Result<()> {
        self.open_with(None)
    }

    /// Opens the poller if the process has descriptors to spare. Returns whether it is open.
    pub(crate) fn try_open(&self) -> bool {
        self.is_open() || Quota::take().is_some_and(|quota| self.open_with(Some(quota)).is_ok())
    }

    fn open_with(&self, _quota: Option<Quota>) -> io::Result<()> {
        let poll = Poll::new()?;
        let waker = mio::Waker::new(poll.registry(), WAKER)?;
        let poll_timer = PollTimer::new(poll.registry(), TIMER)?;
        // mio needs the `Poll` to itself while it waits, so other threads need a duplicate.
        let registry = poll.registry().try_clone()?;
        let queue = Mutex::new(Some(Queue { poll, poll_timer }));
        // Of two threads that get here, the second waits for the first, and closes what it made.
        let _critical = Critical::enter();
        drop(self.0.opened.set(Opened { registry, waker, queue, _quota }));
        Ok(())
    }

    pub(crate) fn register(
        &self,
        source: &mut dyn Source,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        let result = self.opened().register(source, token, interest);
        #[cfg(all(target_os = "linux", not(mio_unsupported_force_poll_poll)))]
        if result.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EINVAL)) {
            // It may be a limit that binds only nested pollers.
            self.descriptor().inspect(|&fd| self.0.nesting.leave(fd, true));
            // A debug build of mio remembers the attempt.
            let _ = self.deregister(source);
            return self.opened().register(source, token, interest);
        }
        result
    }

    pub(crate) fn deregister(&self, source: &mut dyn Source) -> io::Result<()> {
        self.opened().deregister(source)
    }

    /// It is readable while the poller has events. `None` until the poller is open.
    #[cfg(all(target_os = "linux", not(mio_unsupported_force_poll_poll)))]
    pub(super) fn descriptor(&self) -> Option<std::os::fd::RawFd> {
        self.0.opened.get().map(|opened| std::os::fd::AsRawFd::as_raw_fd(&opened.registry))
    }

    #[cfg(all(target_os = "linux", not(mio_unsupported_force_poll_poll)))]
    pub(super) fn nesting(&self) -> &super::poller_set::Nesting {
        &self.0.nesting
    }

    /// A descriptor for another event loop to wait on. mio's `poll` backend has none.
    #[cfg(tokio_unstable)]
    pub(crate) fn event_fd(&self) -> Option<std::os::fd::RawFd> {
        #[cfg(not(mio_unsupported_force_poll_poll))]
        return self.0.opened.get().map(|it| std::os::fd::AsRawFd::as_raw_fd(&it.registry));
        #[cfg(mio_unsupported_force_poll_poll)]
        None
    }

    fn opened(&self) -> &mio::Registry {
        &self.0.opened.get().expect("sources go only to a poller that is open").registry
    }
}
