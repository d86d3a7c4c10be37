//! Sockets on Unix.

use std::ffi::c_int;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd};

/// True for epoll and kqueue, which report each change. mio's other selectors must be re-armed.
pub(crate) const SHORT_MEANS_DRAINED: bool = cfg!(all(
    not(mio_unsupported_force_poll_poll),
    any(
        target_os = "linux",
        target_os = "android",
        target_vendor = "apple",
        target_os = "freebsd",
        target_os = "netbsd",
        target_os = "openbsd",
        target_os = "dragonfly",
    )
));

/// macOS rejects a longer transfer, and Linux shortens it.
pub(super) const MAX_BYTES: usize = c_int::MAX as usize - 1;

/// Lets a restarted server bind while its old connections are in `TIME_WAIT`.
pub(crate) const REUSE_ADDRESS: bool = true;

#[cfg(not(target_vendor = "apple"))]
pub(super) const SEND_FLAGS: c_int = libc::MSG_NOSIGNAL;
/// There, sockets are created with `SO_NOSIGPIPE`.
#[cfg(target_vendor = "apple")]
pub(super) const SEND_FLAGS: c_int = 0;

#[inline]
pub(super) fn count(result: isize) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

// Each return after a system call is mispredicted, so these two are inlined, which socket2's are
// not. They still go through libc, where kernel-bypass libraries intercept them.

#[inline]
pub(super) fn recv(socket: &impl AsFd, buf: &mut [MaybeUninit<u8>]) -> io::Result<usize> {
    let (fd, len) = (socket.as_fd().as_raw_fd(), buf.len().min(MAX_BYTES));
    // SAFETY: `buf` is writable for `len` bytes.
    count(unsafe { libc::recv(fd, buf.as_mut_ptr().cast(), len, 0) })
}

#[inline]
pub(super) fn send(socket: &impl AsFd, buf: &[u8]) -> io::Result<usize> {
    let (fd, len) = (socket.as_fd().as_raw_fd(), buf.len().min(MAX_BYTES));
    // SAFETY: `buf` is readable for `len` bytes.
    count(unsafe { libc::send(fd, buf.as_ptr().cast(), len, SEND_FLAGS) })
}

pub(crate) fn is_connecting(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EINPROGRESS)
}

/// Opens a second descriptor for whatever `fd` refers to now.
#[cfg(feature = "stand-in")]
pub(crate) fn duplicate(fd: std::os::fd::RawFd) -> io::Result<std::os::fd::OwnedFd> {
    // SAFETY: the call touches no memory, and fails if `fd` is not open. It skips standard I/O's three.
    match unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 3) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: the descriptor is new.
        new => Ok(unsafe { std::os::fd::FromRawFd::from_raw_fd(new) }),
    }
}
