//! A wait that only a ring ends, on a bare futex. A condition variable takes a tenth longer to wake.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::{AtomicU32, futex};

const SILENT: u32 = 0;
const RUNG: u32 = 1;

#[derive(Debug, Default)]
pub(crate) struct Bell(AtomicU32);

impl Bell {
    pub(crate) fn wait(&self) {
        while self.0.swap(SILENT, Acquire) == SILENT {
            // The kernel returns at once if the bell has been rung since.
            futex::wait(&self.0, SILENT, None);
        }
    }

    /// Ends the current wait, or else the next one.
    pub(crate) fn ring(&self) {
        // A store would do, but loom does not order one against the waiter's swap.
        self.0.swap(RUNG, Release);
        futex::wake(&self.0);
    }
}
