//! A Unix stream socket.

use std::fmt;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::os::unix::net;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::BufMut;
use socket2::SockRef;

use super::split::{ReadHalf, WriteHalf, split};
use super::split_owned::{OwnedReadHalf, OwnedWriteHalf, split_owned};
use super::{SocketAddr, UCred};
use crate::io::{AsyncRead, AsyncWrite, Direction, Interest, ReadBuf, Ready, Registration};
use crate::net::evented::{Evented, READ_WRITE};
use crate::net::stream::{Framing, Stream};
use crate::sys::net::{StreamKind, local};
use crate::sys::socket_call;

/// A connection over a Unix socket.
///
/// Read and write it through [`AsyncReadExt`](crate::io::AsyncReadExt) and
/// [`AsyncWriteExt`](crate::io::AsyncWriteExt), whose `shutdown` ends the outgoing stream only.
pub struct UnixStream {
    stream: Stream<mio::net::UnixStream>,
}

impl UnixStream {
    /// Connects to the socket at `path`. On Linux, a leading zero byte makes it an abstract name.
    ///
    /// On Linux it fails with `WouldBlock` if the listener's backlog is full.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    pub async fn connect<P: AsRef<Path>>(path: P) -> io::Result<UnixStream> {
        let addr = SocketAddr(local::parse_address(path.as_ref())?);
        Self::connect_addr(&addr).await
    }

    /// As [`connect`](Self::connect), to an address.
    pub async fn connect_addr(socket_addr: &SocketAddr) -> io::Result<UnixStream> {
        let socket = mio::net::UnixStream::connect_addr(&socket_addr.0)?;
        Self::finish_connecting(socket, Framing::Bytes).await
    }

    pub(super) async fn finish_connecting(
        socket: mio::net::UnixStream,
        framing: Framing,
    ) -> io::Result<UnixStream> {
        let stream = Self::new(socket, framing, Ready::EMPTY)?;
        // Unlike `writable`, this leaves the future `UnwindSafe`, as tokio's is.
        std::future::poll_fn(|cx| stream.poll_write_ready(cx)).await?;
        stream.take_error()?.map_or(Ok(stream), Err)
    }

    #[track_caller]
    pub(super) fn new(
        socket: mio::net::UnixStream,
        framing: Framing,
        assumed: Ready,
    ) -> io::Result<UnixStream> {
        // A read stops short at urgent data, so the reader has to hear of it.
        let io = Evented::new(socket, READ_WRITE | Interest::URGENT, assumed)?;
        Ok(UnixStream { stream: Stream::new(io, framing) })
    }

    /// Creates two unnamed streams that are connected to each other.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub fn pair() -> io::Result<(UnixStream, UnixStream)> {
        let (one, other) = mio::net::UnixStream::pair()?;
        let one = Self::new(one, Framing::Bytes, Ready::WRITABLE)?;
        Ok((one, Self::new(other, Framing::Bytes, Ready::WRITABLE)?))
    }

    /// Moves a connection to the current runtime, and puts it in non-blocking mode.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub fn from_std(stream: net::UnixStream) -> io::Result<UnixStream> {
        stream.set_nonblocking(true)?;
        let framing = Framing::of(SockRef::from(&stream), StreamKind::Unix);
        Self::new(mio::net::UnixStream::from_std(stream), framing, Ready::EMPTY)
    }

    /// Takes the connection out of its runtime. It stays in non-blocking mode.
    pub fn into_std(self) -> io::Result<net::UnixStream> {
        self.stream.into_source().map(Into::into)
    }

    /// Returns the address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.source().local_addr().map(SocketAddr)
    }

    /// Returns the address of the other end.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.source().peer_addr().map(SocketAddr)
    }

    /// Returns the credentials of the process that opened the other end.
    ///
    /// Fails with `Unsupported` on a system that has neither Linux's `SO_PEERCRED` nor `getpeereid`.
    pub fn peer_cred(&self) -> io::Result<UCred> {
        let (uid, gid, pid) = local::peer_credentials(self.as_fd())?;
        Ok(UCred { uid, gid, pid })
    }

    /// Borrows the stream as two halves that can be used at once. It costs nothing.
    pub fn split(&mut self) -> (ReadHalf<'_>, WriteHalf<'_>) {
        split(self)
    }

    /// Turns the stream into two halves that can go to different tasks. It allocates once.
    ///
    /// Dropping the writing half ends the outgoing stream.
    pub fn into_split(self) -> (OwnedReadHalf, OwnedWriteHalf) {
        split_owned(self)
    }

    /// Waits until any part of `interest` is ready, and returns what is.
    ///
    /// Readiness may be stale. It lasts until an operation fails with `WouldBlock`. Any number
    /// of tasks may wait at once. Cancel safe.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        Ok(self.registration().ready(interest).await?.ready)
    }

    /// Waits until there may be something to read. See [`ready`](Self::ready). Cancel safe.
    pub async fn readable(&self) -> io::Result<()> {
        self.ready(Interest::READABLE).await.map(drop)
    }

    /// Reads what has arrived, or fails with `WouldBlock`. Returns the number of bytes, which is
    /// zero at the end of the stream and for an empty `buf`.
    pub fn try_read(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.stream.try_read(buf)
    }

    /// As [`try_read`](Self::try_read), filling `bufs` in order.
    pub fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        self.stream.try_read_vectored(bufs)
    }

    /// As [`try_read`](Self::try_read), appending to `buf`.
    pub fn try_read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        self.stream.try_read(buf)
    }

    /// Waits until there may be room to write. See [`ready`](Self::ready). Cancel safe.
    pub async fn writable(&self) -> io::Result<()> {
        self.ready(Interest::WRITABLE).await.map(drop)
    }

    /// Writes as much of `buf` as fits, or fails with `WouldBlock`. Returns the number of bytes.
    pub fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        self.stream.try_write(buf)
    }

    /// As [`try_write`](Self::try_write), taking from `bufs` in order.
    pub fn try_write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.stream.try_write_vectored(bufs)
    }

    /// The polling form of [`readable`](Self::readable).
    ///
    /// Of all `poll_*` calls in this direction, only the latest is woken.
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.registration().poll_ready(cx, Direction::Read).map_ok(drop)
    }

    /// The polling form of [`writable`](Self::writable).
    ///
    /// Of all `poll_*` calls in this direction, only the latest is woken.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.registration().poll_ready(cx, Direction::Write).map_ok(drop)
    }

    /// Runs your own system call if the socket is ready for `interest`, and otherwise fails
    /// with `WouldBlock`.
    ///
    /// If `f` returns `WouldBlock`, that readiness is cleared. So `f` should return it only
    /// when the OS did, and `interest` should name only what `f` tries.
    pub fn try_io<R>(
        &self,
        interest: Interest,
        f: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        self.registration().try_io(interest, || self.report(f()))
    }

    /// Waits for `interest` and runs `f`, until it returns anything but `WouldBlock`. See
    /// [`try_io`](Self::try_io). Cancel safe.
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        mut f: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        self.registration().async_io(interest, || self.report(f())).await
    }

    /// Shows mio the result of a user's call, which itself stays open to suspension.
    fn report<R>(&self, result: io::Result<R>) -> io::Result<R> {
        socket_call(|| self.source().try_io(|| result))
    }

    /// Returns the socket's pending error, `SO_ERROR`, and clears it.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        SockRef::from(self).take_error()
    }

    pub(super) fn close_write(&self) -> io::Result<()> {
        match self.source().shutdown(Shutdown::Write) {
            // The peer has gone, so it is closed already.
            Err(error) if error.kind() == io::ErrorKind::NotConnected => Ok(()),
            result => result,
        }
    }

    #[inline]
    pub(super) fn stream(&self) -> &Stream<mio::net::UnixStream> {
        &self.stream
    }

    fn source(&self) -> &mio::net::UnixStream {
        self.stream.source()
    }

    fn registration(&self) -> &Registration {
        self.stream.registration()
    }
}

impl AsyncRead for UnixStream {
    #[inline]
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream.poll_read(cx, buf)
    }
}

impl AsyncWrite for UnixStream {
    #[inline(always)]
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream.poll_write(cx, buf)
    }

    #[inline]
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.stream.poll_write_vectored(cx, bufs)
    }

    #[inline]
    fn is_write_vectored(&self) -> bool {
        true
    }

    #[inline]
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.close_write())
    }
}

impl AsFd for UnixStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.source().as_fd()
    }
}

impl AsRawFd for UnixStream {
    fn as_raw_fd(&self) -> RawFd {
        self.source().as_raw_fd()
    }
}

impl fmt::Debug for UnixStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.source(), f)
    }
}

impl TryFrom<net::UnixStream> for UnixStream {
    type Error = io::Error;

    /// The same as [`from_std`](Self::from_std).
    #[track_caller]
    fn try_from(socket: net::UnixStream) -> io::Result<Self> {
        Self::from_std(socket)
    }
}

impl AsRef<Self> for UnixStream {
    fn as_ref(&self) -> &Self {
        self
    }
}
