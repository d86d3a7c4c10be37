//! A Unix server socket.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::os::unix::net;
use std::path::Path;
use std::task::{Context, Poll};
use std::{fmt, io};

use socket2::SockRef;

use super::SocketAddr;
use crate::io::{Direction, Interest, Ready};
use crate::net::UnixStream;
use crate::net::evented::Evented;
use crate::net::stream::Framing;
use crate::sys::net::{StreamKind, local};

/// A Unix socket that accepts connections. Dropping it leaves its file behind.
pub struct UnixListener {
    io: Evented<mio::net::UnixListener>,
    /// That of the accepted streams.
    framing: Framing,
}

impl UnixListener {
    /// Listens at `path`, which must not exist. On Linux, a leading zero byte makes it an abstract
    /// name.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub fn bind<P: AsRef<Path>>(path: P) -> io::Result<UnixListener> {
        Self::bind_addr(&SocketAddr(local::parse_address(path.as_ref())?))
    }

    /// As [`bind`](Self::bind), at an address.
    #[track_caller]
    pub fn bind_addr(socket_addr: &SocketAddr) -> io::Result<UnixListener> {
        Self::from_std(net::UnixListener::bind_addr(&socket_addr.0)?)
    }

    /// Moves a listener to the current runtime, and puts it in non-blocking mode.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub fn from_std(listener: net::UnixListener) -> io::Result<UnixListener> {
        listener.set_nonblocking(true)?;
        let framing = Framing::of(SockRef::from(&listener), StreamKind::Unix);
        let listener = mio::net::UnixListener::from_std(listener);
        Ok(UnixListener { io: Evented::new(listener, Interest::READABLE, Ready::EMPTY)?, framing })
    }

    /// Takes the listener out of its runtime. It stays in non-blocking mode.
    pub fn into_std(self) -> io::Result<net::UnixListener> {
        self.io.into_source().map(Into::into)
    }

    /// Returns the address that this listens on.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.source().local_addr().map(SocketAddr)
    }

    /// Waits for a connection, as [`TcpListener::accept`](crate::net::TcpListener::accept) does.
    /// Cancel safe.
    pub async fn accept(&self) -> io::Result<(UnixStream, SocketAddr)> {
        self.io.registration.call(Interest::READABLE, || self.accept_now()).await
    }

    /// The polling form of [`accept`](Self::accept). Only the latest caller is woken.
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<(UnixStream, SocketAddr)>> {
        self.io.registration.poll_call(cx, Direction::Read, |_| self.accept_now())
    }

    fn accept_now(&self) -> io::Result<(UnixStream, SocketAddr)> {
        let (socket, addr) = self.source().accept()?;
        let stream = UnixStream::new(socket, self.framing, Ready::READABLE | Ready::WRITABLE)?;
        Ok((stream, SocketAddr(addr)))
    }

    /// Returns the socket's pending error, `SO_ERROR`, and clears it.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        SockRef::from(self).take_error()
    }

    fn source(&self) -> &mio::net::UnixListener {
        self.io.source()
    }
}

impl AsFd for UnixListener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.source().as_fd()
    }
}

impl AsRawFd for UnixListener {
    fn as_raw_fd(&self) -> RawFd {
        self.source().as_raw_fd()
    }
}

impl fmt::Debug for UnixListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.source(), f)
    }
}

impl TryFrom<net::UnixListener> for UnixListener {
    type Error = io::Error;

    /// The same as [`from_std`](Self::from_std).
    #[track_caller]
    fn try_from(socket: net::UnixListener) -> io::Result<Self> {
        Self::from_std(socket)
    }
}
