//! Lets threads wait for events in the pollers of others, which are nested in one more epoll set.
//!
//! A poller is reported once for each time that it is armed, and to one waiter. Its own thread is not
//! disturbed, since no event is taken by that.
//!
//! To nest a poller, the kernel walks all its sources and keeps its worker out meanwhile. So one that has
//! many is left to the [`Lookout`], which costs more wake-ups instead.

mod lookout;
mod nesting;

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use lookout::{Lookout, Sighting};
pub(in crate::sys) use nesting::Nesting;

use super::checked;
use crate::sys::{Alarm, Obstacle, Registry, SourceEvent};

pub(crate) const SUPPORTED: bool = true;

/// Walking so many takes about a quarter of a millisecond.
const MOST_NESTED_SOURCES: usize = 512;

const CALL: u64 = u64::MAX;
const SUMMONS: u64 = u64::MAX - 1;

#[derive(Debug)]
pub(crate) struct PollerSet {
    epoll: Arc<OwnedFd>,
    calls: OwnedFd,
    lookout: OnceLock<Lookout>,
}

/// Takes what a call that makes a descriptor has just returned.
fn adopt(call: &'static str, fd: RawFd) -> Result<OwnedFd, Obstacle> {
    // SAFETY: the descriptor is new, so nothing else owns it.
    checked(call, fd.into()).map(|()| unsafe { OwnedFd::from_raw_fd(fd) })
}

fn wait_for_one(epoll: RawFd, millis: libc::c_int) -> Option<libc::epoll_event> {
    let mut event = libc::epoll_event { events: 0, u64: 0 };
    // SAFETY: `event` is valid for the write of one event.
    (unsafe { libc::epoll_wait(epoll, &mut event, 1, millis) } == 1).then_some(event)
}

fn control(
    epoll: RawFd,
    operation: libc::c_int,
    fd: RawFd,
    events: libc::c_int,
    data: u64,
) -> bool {
    let mut event = libc::epoll_event { events: events as u32, u64: data };
    // SAFETY: `event` is valid for the read.
    unsafe { libc::epoll_ctl(epoll, operation, fd, &mut event) == 0 }
}

/// Makes an eventfd, each write to which gives one waiter `data`. Its counter is too large to fill.
fn add_eventfd(epoll: &OwnedFd, data: u64) -> Result<OwnedFd, Obstacle> {
    // SAFETY: the call takes no pointer.
    let new =
        adopt("eventfd", unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) })?;
    let events = libc::EPOLLIN | libc::EPOLLET;
    match control(epoll.as_raw_fd(), libc::EPOLL_CTL_ADD, new.as_raw_fd(), events, data) {
        true => Ok(new),
        false => Err(Obstacle::Failed("epoll_ctl", super::errno())),
    }
}

fn open() -> Result<(OwnedFd, OwnedFd), Obstacle> {
    // SAFETY: the call takes no pointer.
    let epoll = adopt("epoll_create1", unsafe { libc::epoll_create1(libc::EPOLL_CLOEXEC) })?;
    add_eventfd(&epoll, CALL).map(|calls| (epoll, calls))
}

/// Succeeds if a set could be made now. Never allocates.
pub(crate) fn check() -> Result<(), Obstacle> {
    open().map(drop)
}

impl PollerSet {
    pub(crate) fn new() -> Result<Self, Obstacle> {
        let (epoll, calls) = open()?;
        Ok(Self { epoll: Arc::new(epoll), calls, lookout: OnceLock::new() })
    }

    /// Has `poller` reported by its `number` as soon as it has an event, if it is open.
    pub(crate) fn arm(&self, poller: &Registry, number: usize, sources: usize) {
        let Some(fd) = poller.descriptor() else { return };
        let (set, events) = (self.epoll.as_raw_fd(), libc::EPOLLIN | libc::EPOLLONESHOT);
        let control = |how| control(set, how, fd, events, number as u64);
        let is_armed = match poller.nesting() {
            nesting if nesting.is_nested() => control(libc::EPOLL_CTL_MOD),
            _ if sources > MOST_NESTED_SOURCES => false,
            nesting => nesting.enter(&self.epoll, || control(libc::EPOLL_CTL_ADD)),
        };
        if !is_armed && let Some(lookout) = self.open_lookout() {
            lookout.arm(fd, number);
        }
    }

    fn open_lookout(&self) -> Option<&Lookout> {
        if self.lookout.get().is_none() {
            drop(self.lookout.set(Lookout::new(add_eventfd(&self.epoll, SUMMONS).ok()?)));
        }
        self.lookout.get()
    }

    pub(crate) fn disarm(&self, poller: &Registry) {
        let Some(fd) = poller.descriptor() else { return };
        if poller.nesting().is_nested() {
            control(self.epoll.as_raw_fd(), libc::EPOLL_CTL_MOD, fd, libc::EPOLLONESHOT, 0);
        }
        self.lookout.get().inspect(|lookout| lookout.disarm(fd));
    }

    /// While a poller is nested, adding a socket to it takes a lock that the whole system shares.
    pub(crate) fn remove(&self, poller: &Registry) {
        let Some(fd) = poller.descriptor() else { return };
        poller.nesting().leave(fd, false);
        self.lookout.get().inspect(|lookout| lookout.disarm(fd));
    }

    /// Ends one wait, or else the next.
    pub(crate) fn call(&self) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::eventfd_write(self.calls.as_raw_fd(), 1) };
    }

    /// May return `None` before the timeout.
    pub(crate) fn wait(&self, timeout: Duration) -> Option<Alarm> {
        let (set, lookout) = (self.epoll.as_raw_fd(), self.lookout.get());
        let wait_in_set = |millis| match wait_for_one(set, millis)?.u64 {
            SUMMONS => None,
            CALL => Some(Alarm::Call),
            number => Some(Alarm::Poller(number as usize)),
        };
        let millis = timeout.as_micros().div_ceil(1000).try_into().unwrap_or(libc::c_int::MAX);
        match lookout.and_then(|lookout| lookout.wait(set, timeout)) {
            None => wait_in_set(millis),
            Some(Sighting::Poller(number)) => Some(Alarm::Poller(number)),
            Some(Sighting::Set) => wait_in_set(0),
            Some(Sighting::Nothing) => None,
        }
    }

    /// For a thread that has waited, and will not again for a while.
    pub(crate) fn leave(&self) {
        self.lookout.get().inspect(|lookout| lookout.pass_on());
    }
}

/// Takes one event out of a poller, from any thread. The flags mean what they do to mio.
pub(crate) fn take_event(poller: &Registry) -> Option<SourceEvent> {
    let libc::epoll_event { events, u64: token } = wait_for_one(poller.descriptor()?, 0)?;
    let has = |flags: libc::c_int| events as libc::c_int & flags == flags;
    Some(SourceEvent {
        token: mio::Token(token as usize),
        readable: has(libc::EPOLLIN) || has(libc::EPOLLPRI),
        writable: has(libc::EPOLLOUT),
        read_closed: has(libc::EPOLLHUP) || has(libc::EPOLLIN | libc::EPOLLRDHUP),
        write_closed: has(libc::EPOLLHUP)
            || has(libc::EPOLLOUT | libc::EPOLLERR)
            || events == libc::EPOLLERR as u32,
        priority: has(libc::EPOLLPRI),
        error: has(libc::EPOLLERR),
    })
}
