//! A TCP server socket.

use std::future::ready;
use std::net::{self, SocketAddr};
#[cfg(unix)]
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
#[cfg(windows)]
use std::os::windows::io::{AsRawSocket, AsSocket, BorrowedSocket, RawSocket};
use std::task::{Context, Poll};
use std::{fmt, io};

use socket2::SockRef;

use crate::io::{Direction, Interest, Ready};
use crate::net::addr::{ToSocketAddrs, try_each};
use crate::net::evented::Evented;
use crate::net::stream::Framing;
use crate::net::{TcpSocket, TcpStream};
use crate::sys::net::{REUSE_ADDRESS, StreamKind};

/// Linux's default limit. A client that finds the backlog full retries only after a second.
const BACKLOG: u32 = 4096;

/// A socket that accepts TCP connections. The [module](crate::net) has an example.
pub struct TcpListener {
    io: Evented<mio::net::TcpListener>,
    /// That of the accepted streams.
    framing: Framing,
}

impl TcpListener {
    /// Listens on the first address of `addr` that can be bound, or returns the error of the last.
    /// With port 0 the OS picks a port, which [`local_addr`](Self::local_addr) tells.
    ///
    /// It sets `SO_REUSEADDR` on Unix, and asks for a backlog of 4096. For other settings, use
    /// [`TcpSocket`].
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    pub async fn bind<A: ToSocketAddrs>(addr: A) -> io::Result<TcpListener> {
        try_each(addr, |addr| ready(Self::bind_one(addr))).await
    }

    fn bind_one(addr: SocketAddr) -> io::Result<TcpListener> {
        let socket = if addr.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        if REUSE_ADDRESS {
            socket.set_reuseaddr(true)?;
        }
        socket.bind(addr)?;
        socket.listen(BACKLOG)
    }

    /// Waits for a connection, and returns it with the peer's address. It belongs to the current
    /// runtime. Any number of tasks may wait at once. Cancel safe.
    ///
    /// An error need not be final. When the process is out of descriptors, for one, connections
    /// wait in the backlog and a later call returns them. A loop that retries at once lets other
    /// tasks run but keeps a core busy, so sleep a little after an error.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        self.io.registration.call(Interest::READABLE, || self.accept_now()).await
    }

    /// The polling form of [`accept`](Self::accept). Only the latest caller is woken.
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<(TcpStream, SocketAddr)>> {
        self.io.registration.poll_call(cx, Direction::Read, |_| self.accept_now())
    }

    fn accept_now(&self) -> io::Result<(TcpStream, SocketAddr)> {
        let (socket, addr) = self.source().accept()?;
        // The request has often arrived by now, so trying beats a trip through the poller.
        Ok((TcpStream::new(socket, self.framing, Ready::READABLE | Ready::WRITABLE)?, addr))
    }

    /// Moves a listener to the current runtime, and puts it in non-blocking mode.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub fn from_std(listener: net::TcpListener) -> io::Result<TcpListener> {
        listener.set_nonblocking(true)?;
        let framing = Framing::of(SockRef::from(&listener), StreamKind::Tcp);
        let listener = mio::net::TcpListener::from_std(listener);
        Ok(TcpListener { io: Evented::new(listener, Interest::READABLE, Ready::EMPTY)?, framing })
    }

    /// Takes the listener out of its runtime. It stays in non-blocking mode.
    pub fn into_std(self) -> io::Result<net::TcpListener> {
        self.io.into_source().map(Into::into)
    }

    /// Returns the address that this listens on.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.source().local_addr()
    }

    /// Returns `IP_TTL`.
    pub fn ttl(&self) -> io::Result<u32> {
        self.source().ttl()
    }

    /// Sets `IP_TTL`, the number of hops that outgoing packets may make.
    pub fn set_ttl(&self, ttl: u32) -> io::Result<()> {
        self.source().set_ttl(ttl)
    }

    /// Returns the socket's pending error, `SO_ERROR`, and clears it.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.source().take_error()
    }

    fn source(&self) -> &mio::net::TcpListener {
        self.io.source()
    }
}

#[cfg(unix)]
impl AsFd for TcpListener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.source().as_fd()
    }
}

#[cfg(unix)]
impl AsRawFd for TcpListener {
    fn as_raw_fd(&self) -> RawFd {
        self.source().as_raw_fd()
    }
}

#[cfg(windows)]
impl AsSocket for TcpListener {
    fn as_socket(&self) -> BorrowedSocket<'_> {
        self.source().as_socket()
    }
}

#[cfg(windows)]
impl AsRawSocket for TcpListener {
    fn as_raw_socket(&self) -> RawSocket {
        self.source().as_raw_socket()
    }
}

impl fmt::Debug for TcpListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.source(), f)
    }
}

impl TryFrom<net::TcpListener> for TcpListener {
    type Error = io::Error;

    /// The same as [`from_std`](Self::from_std).
    #[track_caller]
    fn try_from(socket: net::TcpListener) -> io::Result<Self> {
        Self::from_std(socket)
    }
}
