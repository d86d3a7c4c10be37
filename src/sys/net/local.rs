//! Unix-domain sockets and pipes.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::{self, MaybeUninit};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::SocketAddr;
use std::path::Path;

use mio::event::Source;
use mio::net::UnixStream;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use socket2::{SockAddr, SockRef};

use super::backend::{MAX_BYTES, SEND_FLAGS, count, send};
use super::{ByteStream, REPORTS_BOUNDARIES, Received};

pub(crate) use names::{abstract_name, parse_address};

fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

// SAFETY: `recvmsg` writes the bytes that it counts, and nothing else.
unsafe impl ByteStream for UnixStream {
    #[inline]
    fn read(&self, buf: &mut [MaybeUninit<u8>]) -> io::Result<Received> {
        let room = buf.len().min(MAX_BYTES);
        let mut space = libc::iovec { iov_base: buf.as_mut_ptr().cast(), iov_len: room };
        // SAFETY: all zeros is a header with no address, buffers or room for control messages.
        let mut header: libc::msghdr = unsafe { mem::zeroed() };
        header.msg_iov = &raw mut space;
        header.msg_iovlen = 1;
        // SAFETY: the header names only `buf`, which is writable for `room` bytes.
        let len =
            self.try_io(|| count(unsafe { libc::recvmsg(self.as_raw_fd(), &mut header, 0) }))?;
        let at_boundary = !REPORTS_BOUNDARIES || header.msg_flags & libc::MSG_CTRUNC != 0;
        Ok(Received { len, at_boundary })
    }

    fn read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        Read::read_vectored(&mut &*self, bufs)
    }

    #[inline]
    fn write(&self, buf: &[u8]) -> io::Result<usize> {
        self.try_io(|| send(self, buf))
    }

    #[inline]
    fn write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.try_io(|| SockRef::from(self).send_vectored_with_flags(bufs, SEND_FLAGS))
    }
}

/// Either end of a pipe.
#[derive(Debug)]
pub(crate) struct Pipe(pub(crate) File);

impl AsFd for Pipe {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Source for Pipe {
    fn register(
        &mut self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        SourceFd(&self.0.as_raw_fd()).register(registry, token, interest)
    }

    fn reregister(
        &mut self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        SourceFd(&self.0.as_raw_fd()).reregister(registry, token, interest)
    }

    fn deregister(&mut self, registry: &Registry) -> io::Result<()> {
        SourceFd(&self.0.as_raw_fd()).deregister(registry)
    }
}

// SAFETY: `read` writes the bytes that it counts, and nothing else.
unsafe impl ByteStream for Pipe {
    fn read(&self, buf: &mut [MaybeUninit<u8>]) -> io::Result<Received> {
        let room = buf.len().min(MAX_BYTES);
        // SAFETY: `buf` is writable for `room` bytes.
        let len = count(unsafe { libc::read(self.0.as_raw_fd(), buf.as_mut_ptr().cast(), room) })?;
        Ok(Received { len, at_boundary: false })
    }

    fn read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        (&self.0).read_vectored(bufs)
    }

    fn write(&self, buf: &[u8]) -> io::Result<usize> {
        (&self.0).write(buf)
    }

    fn write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        (&self.0).write_vectored(bufs)
    }
}

pub(crate) fn status_flags(fd: BorrowedFd<'_>) -> io::Result<libc::c_int> {
    // SAFETY: `F_GETFL` takes no argument and touches no memory.
    check(unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_GETFL) })
}

pub(crate) fn set_nonblocking(fd: BorrowedFd<'_>, on: bool) -> io::Result<()> {
    let flags = status_flags(fd)? & !libc::O_NONBLOCK | if on { libc::O_NONBLOCK } else { 0 };
    // SAFETY: `F_SETFL` takes an integer and touches no memory.
    check(unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_SETFL, flags) }).map(drop)
}

/// Sets the mode of the file that a later `bind` creates. Other systems refuse or ignore this.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(crate) fn set_mode(socket: BorrowedFd<'_>, mode: libc::mode_t) -> io::Result<()> {
    // SAFETY: the call takes two integers and touches no memory.
    check(unsafe { libc::fchmod(socket.as_raw_fd(), mode) }).map(drop)
}

/// Converts the address of a datagram's sender. One that the standard library cannot hold becomes
/// unnamed, because an error would lose the datagram.
pub(crate) fn convert_address(addr: &SockAddr) -> io::Result<SocketAddr> {
    if let Some(name) = addr.as_abstract_namespace() {
        return parse_address(Path::new(OsStr::from_bytes(&[&[0], name].concat())));
    }
    // Some systems keep the padding that the sender passed to `bind`.
    let padded = addr.as_pathname().map_or(&[][..], |path| path.as_os_str().as_bytes());
    let path = padded.split(|&byte| byte == 0).next().unwrap_or_default();
    // The empty path makes an unnamed address.
    SocketAddr::from_pathname(OsStr::from_bytes(path)).or_else(|_| SocketAddr::from_pathname(""))
}

/// The user, group and process at the other end of a socket.
pub(crate) type Credentials = (libc::uid_t, libc::gid_t, Option<libc::pid_t>);

/// # Safety
///
/// `T` must be the C type of the option, which all zeros is a value of.
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
unsafe fn option<T>(fd: BorrowedFd<'_>, level: libc::c_int, name: libc::c_int) -> io::Result<T> {
    let mut value = MaybeUninit::<T>::zeroed();
    let mut len = size_of::<T>() as libc::socklen_t;
    // SAFETY: `value` is writable for `len` bytes, and is a `T` whatever part is written.
    unsafe {
        check(libc::getsockopt(fd.as_raw_fd(), level, name, value.as_mut_ptr().cast(), &mut len))?;
        Ok(value.assume_init())
    }
}

pub(crate) fn peer_credentials(fd: BorrowedFd<'_>) -> io::Result<Credentials> {
    cfg_select! {
        any(target_os = "linux", target_os = "android") => {
            // SAFETY: `SO_PEERCRED` is a `ucred`, which is three integers.
            let peer: libc::ucred = unsafe { option(fd, libc::SOL_SOCKET, libc::SO_PEERCRED) }?;
            Ok((peer.uid, peer.gid, Some(peer.pid)))
        }
        any(
            target_vendor = "apple",
            target_os = "freebsd",
            target_os = "netbsd",
            target_os = "openbsd",
            target_os = "dragonfly",
            target_os = "aix",
            target_os = "cygwin",
            target_os = "nto",
        ) => {
            let (mut uid, mut gid) = (0, 0);
            // SAFETY: both pointers are to live integers of the right type.
            check(unsafe { libc::getpeereid(fd.as_raw_fd(), &mut uid, &mut gid) })?;
            #[cfg(target_vendor = "apple")]
            // SAFETY: `LOCAL_PEEREPID` is a `pid_t`.
            let pid = unsafe { option(fd, libc::SOL_LOCAL, libc::LOCAL_PEEREPID) }.ok();
            #[cfg(not(target_vendor = "apple"))]
            let pid = None;
            Ok((uid, gid, pid))
        }
        _ => {
            let _ = fd;
            Err(io::Error::new(io::ErrorKind::Unsupported, "a peer's credentials are unknown here"))
        }
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
mod names {
    #[cfg(target_os = "android")]
    use std::os::android::net::SocketAddrExt;
    #[cfg(target_os = "linux")]
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::ffi::OsStrExt;

    use super::{Path, SocketAddr, io};

    /// A path that starts with a zero byte is a name in the abstract namespace.
    pub(crate) fn parse_address(path: &Path) -> io::Result<SocketAddr> {
        match path.as_os_str().as_bytes() {
            [0, name @ ..] => SocketAddr::from_abstract_name(name),
            _ => SocketAddr::from_pathname(path),
        }
    }

    pub(crate) fn abstract_name(addr: &SocketAddr) -> Option<&[u8]> {
        addr.as_abstract_name()
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod names {
    use super::{Path, SocketAddr, io};

    pub(crate) fn parse_address(path: &Path) -> io::Result<SocketAddr> {
        SocketAddr::from_pathname(path)
    }

    pub(crate) fn abstract_name(_: &SocketAddr) -> Option<&[u8]> {
        None
    }
}
