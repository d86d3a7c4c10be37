//! A wait that only a ring ends, on a bare futex. A condition variable takes a tenth longer to wake.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

const SILENT: u32 = 0;
const RUNG: u32 = 1;

#[derive(Debug, Default)]
pub(crate) struct Bell(AtomicU32);

impl Bell {
    pub(crate) fn wait(&self) {
        while self.0.swap(SILENT, Acquire) == SILENT {
            // The kernel returns at once if the bell has been rung since.
            self.futex(libc::FUTEX_WAIT, SILENT);
        }
    }

    /// Ends the current wait, or else the next one.
    pub(crate) fn ring(&self) {
        self.0.store(RUNG, Release);
        self.futex(libc::FUTEX_WAKE, 1);
    }

    fn futex(&self, operation: libc::c_int, value: u32) {
        let (operation, forever) =
            (operation | libc::FUTEX_PRIVATE_FLAG, ptr::null::<libc::timespec>());
        // SAFETY: the word is valid for the length of the call, and the timeout may be null.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), operation, value, forever) };
    }
}
