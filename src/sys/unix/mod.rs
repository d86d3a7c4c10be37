//! The backend for macOS and the other Unix systems besides Linux: hand-off, and no suspension.

pub(super) mod resources;
#[cfg_attr(target_os = "macos", path = "macos.rs")]
mod thread;

use std::io;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

pub(crate) use thread::Thread;

pub(crate) use super::timed_park::TimedPark;

/// Here a child belongs to the whole process.
pub(crate) fn thread_has_children() -> bool {
    false
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Affinity {}

impl Affinity {
    pub(crate) fn current() -> io::Result<Self> {
        let message = "this system cannot pin a thread to a core; do without `pin_to_core`";
        Err(io::Error::new(io::ErrorKind::Unsupported, message))
    }

    pub(crate) fn only(&self, _: usize) -> Option<Self> {
        match *self {}
    }

    pub(crate) fn apply(&self) -> io::Result<()> {
        match *self {}
    }
}

/// The timeout of `kevent` counts nanoseconds, so the poller needs no timer.
#[derive(Debug)]
pub(crate) struct PollTimer;

impl PollTimer {
    pub(crate) fn new(_: &mio::Registry, _: mio::Token) -> io::Result<Self> {
        Ok(Self)
    }

    pub(crate) fn set(&mut self, deadline: Option<Instant>) -> Option<Duration> {
        /// `kevent` rejects a timeout that it finds too long, so a far deadline takes several waits.
        const LONGEST: Duration = Duration::from_secs(365 * 24 * 60 * 60);
        deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).min(LONGEST))
    }
}

#[derive(Debug, Default)]
pub(crate) struct WakeFlag {
    raised: Mutex<bool>,
    change: Condvar,
}

impl WakeFlag {
    pub(crate) fn wait(&self) {
        let raised = self.raised.lock().unwrap_or_else(PoisonError::into_inner);
        drop(self.change.wait_while(raised, |raised| !std::mem::take(raised)));
    }

    pub(crate) fn wait_until(&self, deadline: Instant) {
        let left = deadline.saturating_duration_since(Instant::now());
        let raised = self.raised.lock().unwrap_or_else(PoisonError::into_inner);
        drop(self.change.wait_timeout_while(raised, left, |raised| !std::mem::take(raised)));
    }

    pub(crate) fn raise(&self) {
        *self.raised.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.change.notify_one();
    }
}

pub(crate) mod barrier {
    use super::Thread;
    use crate::sys::Obstacle;

    pub(crate) fn run() -> Result<(), Obstacle> {
        Err(Obstacle::Other("this system has no process-wide memory barrier"))
    }

    /// No fence is ever asymmetric here, so none asks.
    pub(crate) fn wait_for(_: Thread) -> bool {
        false
    }
}

pub(crate) mod hints {
    use super::Thread;
    pub(crate) use super::thread::make_punctual;
    use crate::sys::{Hint, Obstacle};

    /// On macOS a thread can set only its own class, and the system lowers one that computes.
    pub(crate) fn give(_: Thread, _: Hint) {}

    pub(crate) fn check(_: Thread) -> Result<(), Obstacle> {
        Err(Obstacle::Other("this system takes no hints about other threads"))
    }

    pub(crate) fn keeps_its_core(_: Thread) -> bool {
        false
    }
}

pub(crate) mod interrupt {
    use std::io;
    use std::sync::atomic::AtomicU32;
    use std::time::Duration;

    use super::Thread;
    use crate::sys::{Obstacle, Stop};

    pub(crate) const BY_DEFAULT: bool = false;

    #[derive(Debug, Default)]
    pub(crate) struct Target(());

    impl Target {
        pub(crate) fn release(&self) {}
    }

    #[derive(Debug)]
    pub(crate) enum Installed {}

    #[derive(Debug)]
    pub(crate) enum Held {}

    #[derive(Clone, Copy, Debug)]
    pub(crate) enum Interrupter {}

    impl Interrupter {
        pub(crate) fn new(_: Option<i32>, _: fn(bool)) -> io::Result<Self> {
            Err(io::Error::new(
                io::ErrorKind::Unsupported,
                "this system cannot suspend polls; use `Preemption::HandOff`",
            ))
        }

        pub(crate) fn install(self) -> Installed {
            match self {}
        }

        pub(crate) fn check(self) -> Result<(), Obstacle> {
            match self {}
        }

        pub(crate) fn check_sparing_calls(self) -> Result<(), Obstacle> {
            match self {}
        }

        pub(crate) fn admit(self, _: &Target) {}

        pub(crate) unsafe fn stop(
            self,
            _: Thread,
            _: &Target,
            _: bool,
            _: impl Fn() -> bool,
        ) -> Stop {
            match self {}
        }
    }

    pub(crate) fn wait(_: &AtomicU32, _: u32, _: Duration) {}

    pub(crate) fn wake(_: &AtomicU32) {}
}
