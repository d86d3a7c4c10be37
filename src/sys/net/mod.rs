//! Sockets.
//!
//! # What a backend supplies
//!
//! | Item | Contract |
//! |---|---|
//! | `SHORT_MEANS_DRAINED` | Whether an event follows a short transfer on a stream, without a call that blocks first |
//! | `REUSE_ADDRESS` | Whether a listener should set `SO_REUSEADDR` |
//! | `SEND_FLAGS` | Flags that keep a send from raising a signal |
//! | `recv`, `send` | The plain calls on a connected socket. `recv` initializes the bytes that it counts |
//! | `is_connecting` | Whether an error from `connect` only says that it has begun |

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;

use mio::event::Source;
use socket2::SockRef;

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod backend;

pub(crate) mod buffer;
#[cfg(unix)]
pub(crate) mod local;
#[cfg(windows)]
pub(crate) mod named_pipe;

pub(crate) use backend::*;

/// A read stops at urgent data, passed descriptors or credentials. Only Linux tells of them.
const REPORTS_BOUNDARIES: bool = cfg!(any(target_os = "linux", target_os = "android"));

/// The sockets whose reads know of every boundary at which they can stop.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StreamKind {
    Tcp,
    #[cfg(unix)]
    Unix,
}

impl StreamKind {
    /// Whether reads made for this kind see the boundaries of the stream `socket`.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    pub(crate) fn may_read(self, socket: &socket2::Socket) -> bool {
        // libc lacks it on some targets.
        const IPPROTO_MPTCP: libc::c_int = 262;
        match self {
            Self::Tcp => socket.protocol().is_ok_and(|protocol| {
                matches!(protocol.map(Into::into), Some(libc::IPPROTO_TCP | IPPROTO_MPTCP))
            }),
            Self::Unix => socket.domain().is_ok_and(|domain| domain == socket2::Domain::UNIX),
        }
    }

    /// Here every read counts as having stopped at a boundary.
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    pub(crate) fn may_read(self, _: &socket2::Socket) -> bool {
        true
    }
}

/// The result of a read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Received {
    pub(crate) len: usize,
    /// The read may have stopped at a boundary within the stream, with more data behind it.
    pub(crate) at_boundary: bool,
}

/// The system calls of a non-blocking byte stream.
///
/// # Safety
///
/// `read` must initialize as many bytes at the start of `buf` as it reports, and de-initialize none.
pub(crate) unsafe trait ByteStream: Source {
    /// The most buffers that one vectored call takes: `IOV_MAX` on Linux, macOS and the BSDs.
    const MAX_BUFFERS: usize = 1024;

    fn read(&self, buf: &mut [MaybeUninit<u8>]) -> io::Result<Received>;

    fn read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize>;

    fn write(&self, buf: &[u8]) -> io::Result<usize>;

    /// Takes at most [`Self::MAX_BUFFERS`] buffers.
    fn write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize>;
}

// On Windows, mio asks for the next event when a call blocks, so each goes through its `try_io`.
// SAFETY: `recv` writes the bytes that it counts, and nothing else.
unsafe impl ByteStream for mio::net::TcpStream {
    #[inline]
    fn read(&self, buf: &mut [MaybeUninit<u8>]) -> io::Result<Received> {
        let len = self.try_io(|| recv(self, buf))?;
        Ok(Received { len, at_boundary: !REPORTS_BOUNDARIES })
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
