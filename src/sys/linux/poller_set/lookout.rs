//! Watches the pollers that are not nested.
//!
//! One of the set's waiters, the *lookout*, waits in `ppoll` for those pollers and for the set. That call's
//! list is fixed. So arming a poller that it lacks *summons* the lookout to make a new one, or another
//! waiter to become it. Disarming only marks the poller, and the next list leaves it out.

use std::fmt;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::sys::backend::seccomp::{self, Calls};
use crate::sys::backend::{errno, timespec};

/// Its users are between polls, so none is suspended with a lock.
pub(super) struct Lookout {
    /// An eventfd, which is in the set too.
    summons: OwnedFd,
    pollers: Mutex<Vec<Watched>>,
    /// The call's list. Whoever holds it is the lookout.
    list: Mutex<Vec<libc::pollfd>>,
}

// Older versions of libc have no `Debug` for `pollfd`.
impl fmt::Debug for Lookout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lookout").field("pollers", &self.pollers).finish_non_exhaustive()
    }
}

#[derive(Debug)]
struct Watched {
    fd: RawFd,
    number: usize,
    is_armed: bool,
    is_listed: bool,
}

/// How the lookout's wait ended.
pub(super) enum Sighting {
    Poller(usize),
    /// The set may have an event.
    Set,
    Nothing,
}

impl Lookout {
    pub(super) fn new(summons: OwnedFd) -> Self {
        Self { summons, pollers: Mutex::default(), list: Mutex::default() }
    }

    fn pollers(&self) -> MutexGuard<'_, Vec<Watched>> {
        self.pollers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn arm(&self, fd: RawFd, number: usize) {
        let mut pollers = self.pollers();
        let at = pollers.iter().position(|it| it.fd == fd).unwrap_or_else(|| {
            pollers.push(Watched { fd, number, is_armed: false, is_listed: false });
            pollers.len() - 1
        });
        pollers[at].is_armed = true;
        if !pollers[at].is_listed {
            drop(pollers);
            self.summon();
        }
    }

    pub(super) fn disarm(&self, fd: RawFd) {
        self.pollers().iter_mut().filter(|it| it.fd == fd).for_each(|it| it.is_armed = false);
    }

    /// For a waiter that may not come back.
    pub(super) fn pass_on(&self) {
        if self.pollers().iter().any(|it| it.is_armed && !it.is_listed) {
            self.summon();
        }
    }

    fn summon(&self) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::eventfd_write(self.summons.as_raw_fd(), 1) };
    }

    /// Returns `None` at once if no lookout is needed, there is one already, or none can be had.
    pub(super) fn wait(&self, set: RawFd, timeout: Duration) -> Option<Sighting> {
        self.pollers().iter().any(|it| it.is_armed).then_some(())?;
        let mut list = self.list.try_lock().ok()?;
        seccomp::permit(Calls::Poll).ok()?;
        // SAFETY: the count is valid for the write. A summons after this ends the wait below.
        unsafe { libc::eventfd_read(self.summons.as_raw_fd(), &mut 0) };
        let entry = |fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
        list.clear();
        list.extend([set, self.summons.as_raw_fd()].map(entry));
        for poller in self.pollers().iter_mut() {
            poller.is_listed = poller.is_armed;
            // The kernel skips a negative descriptor.
            list.push(entry(if poller.is_armed { poller.fd } else { -1 }));
        }
        // SAFETY: the list and the timeout are valid for the call.
        let ready = unsafe {
            libc::ppoll(list.as_mut_ptr(), list.len() as _, &timespec(timeout), ptr::null())
        };
        let is_refused = ready < 0 && errno() != libc::EINTR;

        let mut pollers = self.pollers();
        pollers.iter_mut().for_each(|it| it.is_listed = false);
        let mut seen = pollers.iter_mut().zip(&list[2..]);
        if let Some((poller, _)) = seen.find(|(it, entry)| it.is_armed && entry.revents != 0) {
            poller.is_armed = false;
            return Some(Sighting::Poller(poller.number));
        }
        (!is_refused).then(|| if list[0].revents != 0 { Sighting::Set } else { Sighting::Nothing })
    }
}
