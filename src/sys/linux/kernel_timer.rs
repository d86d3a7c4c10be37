//! A timer that one thread waits for, and any thread can set without waking that one.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

use super::{errno, timespec};

#[derive(Debug)]
pub(crate) struct KernelTimer(OwnedFd);

impl KernelTimer {
    /// `None` if the process has no descriptor to spare.
    pub(crate) fn new() -> Option<Self> {
        // SAFETY: the call takes no pointer.
        let fd = unsafe { libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC) };
        // SAFETY: the descriptor is new, so nothing else owns it.
        (fd >= 0).then(|| Self(unsafe { OwnedFd::from_raw_fd(fd) }))
    }

    /// Makes it expire after `time`, or never. An expiry that has yet to end a wait is forgotten.
    /// Returns false if the timer does not work.
    pub(crate) fn set(&self, time: Option<Duration>) -> bool {
        // Zero means never.
        let time = time.map_or(Duration::ZERO, |time| time.max(Duration::from_nanos(1)));
        let setting =
            libc::itimerspec { it_interval: timespec(Duration::ZERO), it_value: timespec(time) };
        // SAFETY: `setting` is valid for the read, and the old value may be null.
        unsafe { libc::timerfd_settime(self.0.as_raw_fd(), 0, &setting, std::ptr::null_mut()) == 0 }
    }

    /// Waits for an expiry, and may return sooner. Returns false if the timer does not work.
    pub(crate) fn wait(&self) -> bool {
        let mut expiries = 0u64;
        // SAFETY: `expiries` is valid for a write of its size.
        let read = unsafe { libc::read(self.0.as_raw_fd(), (&raw mut expiries).cast(), 8) };
        read == 8 || (read < 0 && errno() == libc::EINTR)
    }
}
