//! Whether a poller is nested in a [`PollerSet`](super::PollerSet).

use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::control;
use crate::sys::Critical;

#[derive(Debug, Default)]
pub(in crate::sys) struct Nesting {
    state: Mutex<State>,
    /// A copy, for reading without the lock. If it is stale, the kernel refuses one change.
    is_nested: AtomicBool,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Apart,
    In(Weak<OwnedFd>),
    /// The kernel allows one open file only 500 registrations in nested pollers, and that was reached.
    Refused,
}

impl Nesting {
    pub(super) fn is_nested(&self) -> bool {
        self.is_nested.load(Relaxed)
    }

    fn change<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let _critical = Critical::enter();
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let result = change(&mut state);
        self.is_nested.store(matches!(*state, State::In(_)), Relaxed);
        result
    }

    /// Returns whether the poller is in `set` afterwards. `add` puts it there.
    pub(super) fn enter(&self, set: &Arc<OwnedFd>, add: impl FnOnce() -> bool) -> bool {
        self.change(|state| {
            if matches!(state, State::Apart) {
                if add() {
                    *state = State::In(Arc::downgrade(set));
                } else if crate::sys::backend::errno() == libc::EINVAL {
                    *state = State::Refused;
                }
            }
            matches!(state, State::In(_))
        })
    }

    /// After the kernel has `refused` the poller a source, it is never nested again.
    pub(in crate::sys) fn leave(&self, poller: RawFd, refused: bool) {
        self.change(|state| {
            if let State::In(set) = state {
                set.upgrade()
                    .map(|set| control(set.as_raw_fd(), libc::EPOLL_CTL_DEL, poller, 0, 0));
                *state = State::Apart;
            }
            if refused {
                *state = State::Refused;
            }
        });
    }
}
