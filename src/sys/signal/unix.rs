//! A signal handler may do almost nothing. Ours counts the signal and writes a
//! byte to a socket that runtimes can poll.

use std::ffi::c_int;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Linux has 64 signals, or 127 on MIPS, and FreeBSD has 128.
pub(crate) const LIMIT: usize = 129;
pub(crate) const INTERRUPT: c_int = libc::SIGINT;
pub(crate) const SHUTDOWN: [c_int; 2] = [libc::SIGINT, libc::SIGTERM];

/// One for the process. It is never closed, so a handler can always write to it.
#[derive(Debug)]
pub(crate) struct SignalSocket {
    writer: UnixStream,
    reader: UnixStream,
}

impl SignalSocket {
    pub(crate) fn get() -> io::Result<&'static SignalSocket> {
        static SOCKET: OnceLock<SignalSocket> = OnceLock::new();
        if let Some(socket) = SOCKET.get() {
            return Ok(socket);
        }
        let (writer, reader) = mio::net::UnixStream::pair()?;
        Ok(SOCKET.get_or_init(|| SignalSocket { writer: writer.into(), reader: reader.into() }))
    }

    /// The descriptor that becomes readable.
    pub(crate) fn fd(&self) -> RawFd {
        self.reader.as_raw_fd()
    }

    /// Reads until the next ring is a new event.
    pub(crate) fn drain(&self) {
        while matches!((&self.reader).read(&mut [0; 256]), Ok(1..)) {}
    }

    /// Async-signal-safe. It fails only if the socket is full, and then it is readable already.
    ///
    /// It keeps `errno` for the interrupted code, which older releases of the registry do not.
    fn notify(&self) {
        let errno = errno_location();
        // SAFETY: the buffer is one readable byte, and `errno` is this thread's.
        unsafe {
            let before = errno.map(|errno| (errno, *errno));
            libc::write(self.writer.as_raw_fd(), [0u8].as_ptr().cast(), 1);
            if let Some((errno, value)) = before {
                *errno = value;
            }
        }
    }
}

/// Where this thread's `errno` is, on the systems where we know.
fn errno_location() -> Option<*mut c_int> {
    let locate: Option<unsafe extern "C" fn() -> *mut c_int> = cfg_select! {
        any(target_os = "linux", target_os = "dragonfly") => { Some(libc::__errno_location) }
        any(target_vendor = "apple", target_os = "freebsd") => { Some(libc::__error) }
        any(target_os = "android", target_os = "netbsd", target_os = "openbsd") => {
            Some(libc::__errno)
        }
        any(target_os = "illumos", target_os = "solaris") => { Some(libc::___errno) }
        _ => { None }
    };
    // SAFETY: the function takes nothing, and only returns an address.
    locate.map(|locate| unsafe { locate() })
}

/// From now on, each delivery of `signal` adds one to `count` and then writes to the signal socket.
pub(crate) fn install(signal: c_int, count: &'static AtomicUsize) -> io::Result<()> {
    if signal_hook_registry::FORBIDDEN.contains(&signal) {
        let why = format!("signal {signal} cannot be caught, or reports a fault that cannot wait");
        return Err(io::Error::other(why));
    }
    let socket = SignalSocket::get()?;
    let action = move || {
        count.fetch_add(1, Ordering::SeqCst);
        socket.notify();
    };
    // SAFETY: the action is async-signal-safe and cannot panic.
    unsafe { signal_hook_registry::register(signal, action) }.map(drop)
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn notifying_a_full_socket_keeps_errno() {
        let (writer, reader) = UnixStream::pair().unwrap();
        writer.set_nonblocking(true).unwrap();
        while (&writer).write(&[0]).is_ok() {}
        let socket = SignalSocket { writer, reader };
        std::fs::metadata("").unwrap_err();
        socket.notify();
        assert_eq!(io::Error::last_os_error().raw_os_error(), Some(libc::ENOENT));
    }
}
