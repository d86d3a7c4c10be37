//! A third place to wait: in the *host*, a loop of the user's that runs the worker one turn at a time.
//!
//! The protocol is that of any park, with its two halves in separate calls. The first notifier replaces
//! [`WITH_HOST`] by the permit, so the host is told once between two turns, and never during one.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::OnceLock;

use super::{AWAKE, PERMIT, Parker};
use crate::primitive::atomic::Ordering::AcqRel;
use crate::raw_task::unwind;
use crate::threads::Hook;

pub(super) const WITH_HOST: u8 = 4;

/// The assertion keeps the auto traits of the public types that reach a parker.
#[derive(Default)]
pub(super) struct Callback(OnceLock<AssertUnwindSafe<Hook>>);

impl fmt::Debug for Callback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Callback").finish_non_exhaustive()
    }
}

impl Parker {
    /// Only the first call counts.
    pub(crate) fn set_host_callback(&self, callback: Hook) {
        self.host.0.get_or_init(|| AssertUnwindSafe(callback));
    }

    /// Has the next unpark wake the host. Consumes the permit, and returns whether there was one.
    pub(crate) fn go_to_host(&self) -> bool {
        self.state.swap(WITH_HOST, AcqRel) == PERMIT
    }

    /// Undoes [`Self::go_to_host`]. Consumes the permit, and returns whether there was one.
    pub(crate) fn return_from_host(&self) -> bool {
        self.state.swap(AWAKE, AcqRel) == PERMIT
    }

    #[cold]
    pub(super) fn wake_host(&self) {
        // Elsewhere the host cannot watch the poller, and a wake would only cut a later park short.
        if cfg!(unix) {
            self.poller.wake();
        }
        // The caller may be half-way through a spawn or a wake.
        self.host.0.get().into_iter().for_each(|callback| unwind::contain(&*callback.0));
    }
}
