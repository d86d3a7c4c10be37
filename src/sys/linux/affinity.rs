//! Which cores a thread may run on.

use std::{fmt, io, mem};

/// What a set holds. `CPU_SETSIZE` may say less: in musl it has been 128, for a set of 1,024.
const MOST_CORES: usize = 8 * size_of::<libc::cpu_set_t>();

#[derive(Clone, Copy)]
pub(crate) struct Affinity(libc::cpu_set_t);

impl Affinity {
    pub(crate) fn current() -> io::Result<Self> {
        // SAFETY: zeroes are an empty set, which is valid for a write of its size.
        unsafe {
            let mut set = mem::zeroed();
            match libc::sched_getaffinity(0, size_of::<libc::cpu_set_t>(), &mut set) {
                0 => Ok(Self(set)),
                _ => Err(io::Error::last_os_error()),
            }
        }
    }

    /// The set of just `core`, if that is in this one.
    pub(crate) fn only(&self, core: usize) -> Option<Self> {
        // SAFETY: zeroes are an empty set, and the index is checked against its size.
        unsafe {
            let mut set = mem::zeroed();
            (core < MOST_CORES && libc::CPU_ISSET(core, &self.0)).then(|| {
                libc::CPU_SET(core, &mut set);
                Self(set)
            })
        }
    }

    /// Applies the set to this thread.
    pub(crate) fn apply(&self) -> io::Result<()> {
        // SAFETY: the set is valid for a read of its size.
        match unsafe { libc::sched_setaffinity(0, size_of::<libc::cpu_set_t>(), &self.0) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

impl fmt::Debug for Affinity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Affinity").finish_non_exhaustive()
    }
}
