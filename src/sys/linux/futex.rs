//! The two futex calls. Both are async-signal-safe.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use super::timespec;

/// Sleeps unless `word` differs from `value`, and may return at any time. It keeps `errno`, which
/// interrupted code or the caller of `no_preempt` may have yet to read.
#[inline]
pub(super) fn wait(word: &AtomicU32, value: u32, limit: Option<Duration>) {
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    let limit = limit.map(timespec);
    let limit = limit.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the word is valid for the length of the call, and so is the limit unless it is null.
    // `errno` is this thread's.
    unsafe {
        let errno = *libc::__errno_location();
        libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, limit);
        *libc::__errno_location() = errno;
    }
}

/// Makes a thread that waits on `word` look at it again.
#[inline]
pub(crate) fn wake(word: &AtomicU32) {
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the pointer is valid for the length of the call.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, 1) };
}
