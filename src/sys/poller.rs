//! The one place where a worker waits for the operating system.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Registry, Token};

use super::backend::{Alarm, Bell};
use super::event_buffers;

const WAKER: Token = Token(usize::MAX);
const ALARM: Token = Token(usize::MAX - 1);

#[derive(Debug)]
pub(crate) struct Poller {
    poll: Poll,
    events: Events,
    few_events: Events,
    alarm: Alarm,
    bell: Arc<Bell>,
}

#[derive(Debug)]
pub(crate) struct PollerWaker {
    poll: mio::Waker,
    bell: Arc<Bell>,
}

impl Poller {
    pub(crate) fn new() -> io::Result<(Self, PollerWaker, Registry)> {
        let poll = Poll::new()?;
        let bell = Arc::<Bell>::default();
        let waker =
            PollerWaker { poll: mio::Waker::new(poll.registry(), WAKER)?, bell: bell.clone() };
        let alarm = Alarm::new(poll.registry(), ALARM)?;
        let registry = poll.registry().try_clone()?;
        let [events, few_events] = event_buffers();
        Ok((Self { poll, events, few_events, alarm, bell }, waker, registry))
    }

    /// Takes the events that are there already.
    pub(crate) fn check(&mut self) -> &Events {
        select(&mut self.poll, &mut self.events, Some(Duration::ZERO))
    }

    /// Takes the first few of them.
    pub(crate) fn check_few(&mut self) -> &Events {
        select(&mut self.poll, &mut self.few_events, Some(Duration::ZERO))
    }

    /// Waits for events, the waker or the deadline. May return sooner.
    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> &Events {
        let timeout = self.alarm.set(deadline);
        select(&mut self.poll, &mut self.events, timeout)
    }

    /// Waits for [`PollerWaker::ring_bell`] alone, so there are no events.
    pub(crate) fn wait_for_bell(&mut self) -> &Events {
        self.bell.wait();
        self.events.clear();
        &self.events
    }
}

fn select<'a>(poll: &mut Poll, events: &'a mut Events, timeout: Option<Duration>) -> &'a Events {
    match poll.poll(events, timeout) {
        Ok(()) => {}
        Err(error) if error.kind() == io::ErrorKind::Interrupted => events.clear(),
        Err(error) => panic!("unstall cannot poll for I/O; was its descriptor closed? {error}"),
    }
    events
}

impl PollerWaker {
    /// Ends the current [`Poller::wait`], or else the next one.
    pub(crate) fn wake(&self) {
        if let Err(error) = self.poll.wake() {
            panic!("unstall cannot wake a worker; was its descriptor closed? {error}");
        }
    }

    /// Ends the current [`Poller::wait_for_bell`], or else the next one.
    pub(crate) fn ring_bell(&self) {
        self.bell.ring();
    }
}
