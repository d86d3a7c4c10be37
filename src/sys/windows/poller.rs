//! The one place where a worker waits for Windows.
//!
//! mio neither waits alertably nor lends out its completion port. So a worker sleeps in one of two
//! places, and whoever wakes it looks up which:
//!
//! | The worker has | It sleeps on | Its deadline is | APCs run |
//! |---|---|---|---|
//! | No socket | A [`WakeFlag`] | The wake flag's timer | At once |
//! | Sockets | mio's port | A [`PollTimer`] that posts to the port | When it next parks |
//!
//! An APC is one more reason for a wait to return early. It never touches a wake-up.

use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{io, mem, ptr};

use mio::event::Source;
use mio::{Events, Interest, Poll, Token};
use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::System::IO::{CreateIoCompletionPort, GetQueuedCompletionStatus};

use super::flag::{Apcs, WakeFlag};
use super::own;
use super::timer::PollTimer;
use crate::sys::{Critical, EVENTS};

const WAKER: Token = Token(usize::MAX);

#[derive(Debug)]
pub(crate) struct Poller {
    poll: Poll,
    events: Events,
    poll_timer: PollTimer,
    /// A port that stays empty. See [`Self::leave_port`].
    other_port: OwnedHandle,
    shared: Arc<Shared>,
}

/// Ends the poller's current wait, or else its next one.
#[derive(Debug)]
pub(crate) struct PollerWaker(Arc<Shared>);

/// mio's registry, which also tells the poller where to sleep.
#[derive(Debug)]
pub(crate) struct Registry {
    mio: mio::Registry,
    shared: Arc<Shared>,
}

#[derive(Debug)]
struct Shared {
    state: Mutex<State>,
    flag: WakeFlag,
    port: mio::Waker,
}

#[derive(Debug, Default)]
struct State {
    /// Taken by whoever undertakes to wake the worker there.
    asleep_on: Option<WaitPlace>,
    /// The next wait must not sleep.
    woken: bool,
    sockets: usize,
    /// mio frees what it keeps for a removed socket only when it polls.
    removed_socket: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum WaitPlace {
    WakeFlag,
    Port,
}

impl State {
    fn place(&self) -> WaitPlace {
        if self.sockets == 0 { WaitPlace::WakeFlag } else { WaitPlace::Port }
    }
}

impl Shared {
    fn with<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let _critical = Critical::enter();
        change(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Applies `change`, and wakes the worker if it should no longer sleep where it does.
    fn update(&self, change: impl FnOnce(&mut State)) {
        let _critical = Critical::enter();
        let place = self.with(|state| {
            change(state);
            let right = (!state.woken).then(|| state.place());
            state.asleep_on.take_if(|place| Some(*place) != right)
        });
        match place {
            None => {}
            Some(WaitPlace::WakeFlag) => self.flag.raise(),
            Some(WaitPlace::Port) => {
                if let Err(error) = self.port.wake() {
                    panic!("unstall cannot wake a worker; was its handle closed? {error}");
                }
            }
        }
    }
}

impl Poller {
    pub(crate) fn new() -> io::Result<(Self, PollerWaker, Registry)> {
        let poll = Poll::new()?;
        let port = mio::Waker::new(poll.registry(), WAKER)?;
        let shared = Arc::new(Shared { state: Mutex::default(), flag: WakeFlag::new()?, port });
        let registry = Registry { mio: poll.registry().try_clone()?, shared: shared.clone() };
        let waker = PollerWaker(shared.clone());
        let poll_timer = PollTimer::new(move || waker.wake())?;
        // SAFETY: these arguments ask for a new port, which nothing else owns.
        let other_port = unsafe {
            own(CreateIoCompletionPort(INVALID_HANDLE_VALUE, ptr::null_mut(), 0, u32::MAX))
        }?;
        let waker = PollerWaker(shared.clone());
        let events = Events::with_capacity(EVENTS);
        Ok((Self { poll, events, poll_timer, other_port, shared }, waker, registry))
    }

    /// Handles are not scarce, so a poller is open from the start.
    pub(crate) fn is_open(&mut self) -> bool {
        true
    }

    /// No other thread can wait for this poller, so none needs to hear of a deadline.
    pub(crate) fn set_timer(&mut self, _: Instant) {}

    /// Whether the latest events filled their buffer, so that more may be waiting.
    #[cfg(tokio_unstable)]
    pub(crate) fn was_full(&self) -> bool {
        self.events.iter().count() >= EVENTS
    }

    /// Takes the events that are there already.
    pub(crate) fn check(&mut self) -> &Events {
        self.select(Some(Duration::ZERO));
        &self.events
    }

    /// Waits for events, the waker or the deadline. May return sooner. Runs this thread's APCs.
    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> &Events {
        let left = || deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let (place, stay_up) = self.shared.with(|state| {
            let place = state.place();
            let tidy = mem::take(&mut state.removed_socket) && place == WaitPlace::WakeFlag;
            state.asleep_on = Some(place).filter(|_| !state.woken && !tidy);
            (if tidy { WaitPlace::Port } else { place }, state.asleep_on.is_none())
        });
        let timeout = if stay_up { Some(Duration::ZERO) } else { left() };
        match place {
            WaitPlace::WakeFlag => {
                self.events.clear();
                self.poll_timer.set(None);
                self.shared.flag.wait(timeout, Apcs::Run);
            }
            WaitPlace::Port => {
                // An APC may have made a task ready.
                let alerted = self.shared.flag.wait(Some(Duration::ZERO), Apcs::Run);
                if alerted || timeout == Some(Duration::ZERO) {
                    self.select(Some(Duration::ZERO));
                } else {
                    self.poll_timer.set(deadline);
                    // The port's own timeout is coarse, but holds if the thread pool is overrun.
                    self.select(left());
                }
            }
        }
        self.shared.with(|state| (state.asleep_on, state.woken) = (None, false));
        &self.events
    }

    /// [`Self::wait`] already picks the wake flag when it can. A socket that has just come may have events.
    pub(crate) fn wait_for_flag(&mut self, deadline: Option<Instant>) -> &Events {
        self.wait(deadline)
    }

    fn select(&mut self, timeout: Option<Duration>) {
        if let Err(error) = self.poll.poll(&mut self.events, timeout) {
            panic!("unstall cannot poll for I/O; was its handle closed? {error}");
        }
        self.leave_port();
    }

    /// A thread belongs to the last port that it asked for a packet, and mio's port gives out none
    /// while as many of its threads run as there are cores. Threads that this worker has left
    /// behind in long polls would count, and so stop its sockets.
    fn leave_port(&self) {
        let port = self.other_port.as_raw_handle();
        // SAFETY: the handle is open, and the three results are valid for writes.
        unsafe { GetQueuedCompletionStatus(port, &mut 0, &mut 0, &mut ptr::null_mut(), 0) };
    }
}

impl PollerWaker {
    pub(crate) fn wake(&self) {
        self.0.update(|state| state.woken = true);
    }

    pub(crate) fn raise_flag(&self) {
        self.wake();
    }
}

// mio takes locks here that the worker needs in order to poll, hence the critical sections.
impl Registry {
    pub(crate) fn is_open(&self) -> bool {
        true
    }

    pub(crate) fn open(&self) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn try_open(&self) -> bool {
        true
    }

    pub(crate) fn register(
        &self,
        source: &mut dyn Source,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        let _critical = Critical::enter();
        self.mio.register(source, token, interest)?;
        self.shared.update(|state| state.sockets += 1);
        Ok(())
    }

    /// The source no longer counts, even if the system reports an error.
    pub(crate) fn deregister(&self, source: &mut dyn Source) -> io::Result<()> {
        let _critical = Critical::enter();
        let result = self.mio.deregister(source);
        self.shared
            .update(|state| (state.sockets, state.removed_socket) = (state.sockets - 1, true));
        result
    }
}
