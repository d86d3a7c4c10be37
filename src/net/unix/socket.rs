//! A Unix socket that is still being set up.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::path::Path;

use socket2::{Domain, SockAddr, Socket, Type};

use crate::net::stream::Framing;
use crate::net::{UnixDatagram, UnixListener, UnixStream};
use crate::sys::net::{StreamKind, is_connecting};

/// A Unix socket to set up before it connects, listens or exchanges datagrams.
///
/// The methods that consume it panic if there is no current runtime.
#[derive(Debug)]
pub struct UnixSocket {
    socket: Socket,
}

impl UnixSocket {
    /// Creates a socket for [`connect`](Self::connect) or [`listen`](Self::listen).
    pub fn new_stream() -> io::Result<UnixSocket> {
        Self::new(Type::STREAM)
    }

    /// Creates a socket for [`datagram`](Self::datagram).
    pub fn new_datagram() -> io::Result<UnixSocket> {
        Self::new(Type::DGRAM)
    }

    fn new(kind: Type) -> io::Result<UnixSocket> {
        let socket = Socket::new(Domain::UNIX, kind, None)?;
        socket.set_nonblocking(true)?;
        Ok(UnixSocket { socket })
    }

    /// Sets the mode with which [`bind`](Self::bind) creates the socket's file, less the bits of the
    /// process's umask. Unlike a `chmod` afterwards, this leaves no moment in which others can connect.
    ///
    /// Fails if the socket is bound already. An abstract name has no file, and so no permissions.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    pub fn set_permissions(&self, perm: super::Permissions) -> io::Result<()> {
        if !self.socket.local_addr()?.is_unnamed() {
            return Err(io::Error::other("the socket is bound; set its permissions before `bind`"));
        }
        crate::sys::net::local::set_mode(self.as_fd(), perm.mode())
    }

    /// Gives the socket the name `path`, which must not exist.
    pub fn bind(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.socket.bind(&SockAddr::unix(path)?)
    }

    /// Starts to listen, with room for `backlog` connections. Fails on a datagram socket.
    #[track_caller]
    pub fn listen(self, backlog: u32) -> io::Result<UnixListener> {
        self.refuse(Type::DGRAM, "a datagram socket cannot listen; use `new_stream`")?;
        self.socket.listen(backlog.try_into().unwrap_or(i32::MAX))?;
        UnixListener::from_std(OwnedFd::from(self.socket).into())
    }

    /// Connects to the socket at `path`. Fails on a datagram socket.
    pub async fn connect(self, path: impl AsRef<Path>) -> io::Result<UnixStream> {
        self.refuse(Type::DGRAM, "a datagram socket cannot become a stream; use `new_stream`")?;
        match self.socket.connect(&SockAddr::unix(path)?) {
            Err(error) if !is_connecting(&error) => return Err(error),
            _ => {}
        }
        let framing = Framing::of((&self.socket).into(), StreamKind::Unix);
        UnixStream::finish_connecting(OwnedFd::from(self.socket).into(), framing).await
    }

    /// Turns this into a datagram socket. Fails on a stream socket.
    #[track_caller]
    pub fn datagram(self) -> io::Result<UnixDatagram> {
        self.refuse(Type::STREAM, "a stream socket has no datagrams; use `new_datagram`")?;
        UnixDatagram::from_std(OwnedFd::from(self.socket).into())
    }

    fn refuse(&self, kind: Type, why: &'static str) -> io::Result<()> {
        if self.socket.r#type()? == kind { Err(io::Error::other(why)) } else { Ok(()) }
    }
}

impl AsFd for UnixSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl AsRawFd for UnixSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl FromRawFd for UnixSocket {
    /// The socket must be in non-blocking mode.
    unsafe fn from_raw_fd(fd: RawFd) -> Self {
        // SAFETY: the caller gives up an open descriptor.
        Self { socket: unsafe { Socket::from_raw_fd(fd) } }
    }
}

impl IntoRawFd for UnixSocket {
    fn into_raw_fd(self) -> RawFd {
        self.socket.into_raw_fd()
    }
}
