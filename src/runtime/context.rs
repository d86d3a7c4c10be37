//! The runtime that this thread is in. It is how leaf futures find their driver.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use super::{Handle, TryCurrentError};
#[cfg(feature = "net")]
use crate::driver::io::Reactor;
use crate::driver::time::Timers;
use crate::local::Remote;

thread_local! {
    static HANDLE: RefCell<Option<Handle>> = const { RefCell::new(None) };
    static LOCAL_SET: RefCell<Option<Arc<Remote>>> = const { RefCell::new(None) };
}

/// Runs `read` on the current runtime. `read` must not enter another, so it runs no user code.
#[inline]
pub(crate) fn try_with<R>(read: impl FnOnce(&Handle) -> R) -> Result<R, TryCurrentError> {
    // Without a runtime, `read` is dropped after the borrow: it may own a user's future.
    let attempt = |handle: &RefCell<Option<Handle>>| match &*handle.borrow() {
        Some(handle) => Ok(read(handle)),
        None => Err(read),
    };
    match HANDLE.try_with(attempt) {
        Ok(result) => result.map_err(|_unused| TryCurrentError::NO_RUNTIME),
        Err(_) => Err(TryCurrentError::DESTROYED),
    }
}

/// As [`try_with`], and panics at the caller's line outside a runtime.
#[inline]
#[track_caller]
pub(crate) fn with<R>(read: impl FnOnce(&Handle) -> R) -> R {
    match try_with(read) {
        Ok(result) => result,
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub(crate) fn current() -> Handle {
    with(Handle::clone)
}

#[inline]
#[track_caller]
pub(crate) fn timers() -> Arc<Timers> {
    with(|handle| handle.timers().clone())
}

#[track_caller]
#[cfg(feature = "net")]
pub(crate) fn reactor() -> Arc<Reactor> {
    with(|handle| handle.reactor().clone())
}

/// Sets the current runtime, and returns the one before. Does nothing on a thread that is ending.
pub(crate) fn replace(handle: Option<Handle>) -> Option<Handle> {
    #[cfg(tokio_unstable)]
    crate::raw_task::forced_yields::count_in(
        handle.as_ref().map(|handle| &handle.shared.unstable.forced_yields),
    );
    HANDLE.try_with(|current| current.replace(handle)).ok().flatten()
}

/// The executor of the `LocalSet` that this thread has entered.
#[inline]
pub(crate) fn local_set() -> Option<Arc<Remote>> {
    LOCAL_SET.try_with(|entered| entered.borrow().clone()).ok().flatten()
}

/// While it exists, one `LocalSet`, or none, is this thread's.
#[derive(Debug)]
pub(crate) struct LocalSetScope {
    earlier: Option<Arc<Remote>>,
    _not_send: PhantomData<*const ()>,
}

impl LocalSetScope {
    pub(crate) fn enter(set: Option<Arc<Remote>>) -> Self {
        let earlier = LOCAL_SET.try_with(|entered| entered.replace(set)).ok().flatten();
        Self { earlier, _not_send: PhantomData }
    }
}

impl Drop for LocalSetScope {
    fn drop(&mut self) {
        let _own = LOCAL_SET.try_with(|entered| entered.replace(self.earlier.take()));
    }
}
