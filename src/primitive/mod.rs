//! The concurrency primitives that the rest of the crate is written against.
//!
//! In the unit tests of a `--cfg unstall_loom` build they are loom's, so the models run the
//! production code. Everywhere else they are the standard library's.

mod index_set;

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{PoisonError, TryLockError};

use crate::sys::Critical;

pub(crate) use backend::{UnsafeCell, alloc, atomic, hint, per_thread, thread};
pub(crate) use index_set::{IndexSet, ones};

/// Whether this build runs under loom. Capacities shrink there, so that models reach their edges.
pub(crate) const MODEL: bool = cfg!(all(test, unstall_loom));

/// Whether this build has tokio's unstable API, and so keeps the counts that only it shows.
pub(crate) const UNSTABLE: bool = cfg!(tokio_unstable);

#[cfg(not(all(test, unstall_loom)))]
mod backend {
    pub(super) use std::sync::{Mutex, MutexGuard};
    pub(crate) use std::{alloc, hint, sync::atomic, thread};

    /// Declares a thread-local with a constant initial value.
    macro_rules! per_thread {
        ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
            std::thread_local!($(#[$doc])* static $name: $type = const { $value });
        };
    }
    pub(crate) use per_thread;

    /// [`std::cell::UnsafeCell`] behind the interface through which loom tracks accesses.
    #[derive(Debug)]
    #[repr(transparent)]
    pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        #[inline(always)]
        pub(crate) const fn new(value: T) -> Self {
            Self(std::cell::UnsafeCell::new(value))
        }

        #[inline(always)]
        pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
            read(self.0.get())
        }

        #[inline(always)]
        pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
            write(self.0.get())
        }
    }
}

#[cfg(all(test, unstall_loom))]
#[path = "modelled.rs"]
#[allow(unsafe_code)]
mod backend;

/// A mutex that never poisons, and whose holder is never suspended.
pub(crate) struct Mutex<T>(backend::Mutex<T>);

pub(crate) struct MutexGuard<'a, T> {
    // Declared first, so that the lock is free before a deferred suspension takes effect.
    guard: backend::MutexGuard<'a, T>,
    _critical: Critical,
}

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(backend::Mutex::new(value))
    }

    // `bench/events` counts acquisitions as calls of this and of `try_lock`.
    #[cfg_attr(unstall_count, inline(never))]
    #[cfg_attr(not(unstall_count), inline)]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        let _critical = Critical::enter();
        MutexGuard { guard: self.0.lock().unwrap_or_else(PoisonError::into_inner), _critical }
    }

    #[cfg_attr(unstall_count, inline(never))]
    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        let _critical = Critical::enter();
        let guard = match self.0.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return None,
        };
        Some(MutexGuard { guard, _critical })
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mutex").finish_non_exhaustive()
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}
