//! A TCP connection.

use std::fmt;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{self, Shutdown, SocketAddr};
#[cfg(unix)]
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
#[cfg(windows)]
use std::os::windows::io::{AsRawSocket, AsSocket, BorrowedSocket, RawSocket};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::BufMut;
use socket2::SockRef;

use super::split::{ReadHalf, WriteHalf, split};
use super::split_owned::{OwnedReadHalf, OwnedWriteHalf, split_owned};
use super::transfer::Transfer;
use crate::io::{AsyncRead, AsyncWrite, Direction, Interest, ReadBuf, Ready, Registration};
use crate::net::addr::{ToSocketAddrs, try_each};
use crate::net::evented::{Evented, READ_WRITE};
use crate::net::stream::Framing;
use crate::sys::net::StreamKind;
use crate::sys::socket_call;

/// A TCP connection.
///
/// Read and write it through [`AsyncReadExt`](crate::io::AsyncReadExt) and
/// [`AsyncWriteExt`](crate::io::AsyncWriteExt), whose `shutdown` ends the outgoing stream only.
/// Dropping it closes the connection. The [module](crate::net) has an example.
pub struct TcpStream {
    stream: Transfer,
}

impl TcpStream {
    /// Connects to the first address of `addr` that accepts, or returns the error of the last.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    pub async fn connect<A: ToSocketAddrs>(addr: A) -> io::Result<TcpStream> {
        try_each(addr, |addr| async move {
            Self::finish_connecting(mio::net::TcpStream::connect(addr)?, Framing::Bytes).await
        })
        .await
    }

    pub(super) async fn finish_connecting(
        socket: mio::net::TcpStream,
        framing: Framing,
    ) -> io::Result<TcpStream> {
        let stream = Self::new(socket, framing, Ready::EMPTY)?;
        // Unlike `writable`, this leaves the future `UnwindSafe`, as tokio's is.
        std::future::poll_fn(|cx| stream.poll_write_ready(cx)).await?;
        let failure = Ready::ERROR | Ready::READ_CLOSED | Ready::WRITE_CLOSED;
        if !stream.stream.registration().known().intersects(failure) {
            return Ok(stream);
        }
        stream.take_error()?.map_or(Ok(stream), Err)
    }

    #[track_caller]
    pub(super) fn new(
        socket: mio::net::TcpStream,
        framing: Framing,
        assumed: Ready,
    ) -> io::Result<TcpStream> {
        // A read stops short at urgent data, so the reader has to hear of it.
        let io = Evented::new(socket, READ_WRITE | Interest::URGENT, assumed)?;
        Ok(TcpStream { stream: Transfer::new(io, framing) })
    }

    /// Moves a connection to the current runtime, and puts it in non-blocking mode.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub fn from_std(stream: net::TcpStream) -> io::Result<TcpStream> {
        stream.set_nonblocking(true)?;
        let framing = Framing::of(SockRef::from(&stream), StreamKind::Tcp);
        Self::new(mio::net::TcpStream::from_std(stream), framing, Ready::EMPTY)
    }

    /// Takes the connection out of its runtime. It stays in non-blocking mode.
    ///
    /// Under [io_uring](crate::runtime::IoDriver), a read that was cancelled may have bytes waiting in the
    /// process, and this then fails rather than skip them. Call [`try_read`](Self::try_read) first, until it
    /// would block.
    pub fn into_std(self) -> io::Result<net::TcpStream> {
        self.stream.into_source().map(Into::into)
    }

    /// Returns the address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.source().local_addr()
    }

    /// Returns the address of the other end.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.source().peer_addr()
    }

    /// Waits for data and copies it to `buf`, leaving it to be read again. Returns the number of
    /// bytes. Cancel safe.
    pub async fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        let peek = || self.stream.peek(&mut ReadBuf::new(buf));
        self.registration().call(Interest::READABLE, peek).await
    }

    /// The polling form of [`peek`](Self::peek).
    ///
    /// Of all `poll_*` calls in this direction, only the latest is woken.
    pub fn poll_peek(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<usize>> {
        self.registration().poll_call(cx, Direction::Read, |_| self.stream.peek(buf))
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
        self.registration().try_io(interest, || self.users_call(interest, f))
    }

    /// Waits for `interest` and runs `f`, until it returns anything but `WouldBlock`. See
    /// [`try_io`](Self::try_io). Cancel safe.
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        mut f: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        self.registration().async_io(interest, || self.users_call(interest, &mut f)).await
    }

    /// Runs a user's call, which stays open to suspension, and shows mio its result.
    fn users_call<R>(
        &self,
        interest: Interest,
        call: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        if interest.is_readable() {
            self.stream.stop_reading_ahead()?;
        }
        if interest.is_writable() {
            self.stream.make_way()?;
        }
        let result = call();
        socket_call(|| self.source().try_io(|| result))
    }

    /// Returns the socket's pending error, `SO_ERROR`, and clears it.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.stream.take_error().map_or_else(|| self.source().take_error(), |it| Ok(Some(it)))
    }

    /// Returns `TCP_NODELAY`.
    pub fn nodelay(&self) -> io::Result<bool> {
        SockRef::from(self).tcp_nodelay()
    }

    /// Sets `TCP_NODELAY`, which sends small writes at once instead of gathering them.
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        SockRef::from(self).set_tcp_nodelay(nodelay)
    }

    /// Returns `SO_LINGER`.
    pub fn linger(&self) -> io::Result<Option<Duration>> {
        SockRef::from(self).linger()
    }

    /// Sets `SO_LINGER`, how long closing waits for unsent data.
    #[deprecated = "with `SO_LINGER`, dropping the socket blocks; see `set_zero_linger`"]
    pub fn set_linger(&self, dur: Option<Duration>) -> io::Result<()> {
        SockRef::from(self).set_linger(dur)
    }

    /// Sets `SO_LINGER` to zero, so that closing discards unsent data and resets the connection.
    pub fn set_zero_linger(&self) -> io::Result<()> {
        SockRef::from(self).set_linger(Some(Duration::ZERO))
    }

    /// Returns `IP_TTL`.
    pub fn ttl(&self) -> io::Result<u32> {
        self.source().ttl()
    }

    /// Sets `IP_TTL`, the number of hops that outgoing packets may make.
    pub fn set_ttl(&self, ttl: u32) -> io::Result<()> {
        self.source().set_ttl(ttl)
    }

    /// Returns `TCP_QUICKACK`.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    pub fn quickack(&self) -> io::Result<bool> {
        SockRef::from(self).tcp_quickack()
    }

    /// Sets `TCP_QUICKACK`, which acknowledges data without delay. The kernel may reset it.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    pub fn set_quickack(&self, quickack: bool) -> io::Result<()> {
        SockRef::from(self).set_tcp_quickack(quickack)
    }

    pub(super) fn poll_close_write(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.stream.poll_drain(cx))?;
        Poll::Ready(self.close_write())
    }

    pub(super) fn close_write(&self) -> io::Result<()> {
        self.stream.finish()?;
        match self.source().shutdown(Shutdown::Write) {
            // The peer has reset the connection, so it is closed already.
            Err(error) if error.kind() == io::ErrorKind::NotConnected => Ok(()),
            result => result,
        }
    }

    #[inline]
    pub(super) fn stream(&self) -> &Transfer {
        &self.stream
    }

    fn source(&self) -> &mio::net::TcpStream {
        self.stream.source()
    }

    fn registration(&self) -> &Registration {
        self.stream.registration()
    }
}

impl AsyncRead for TcpStream {
    #[inline]
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream.poll_read(cx, buf)
    }
}

impl AsyncWrite for TcpStream {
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
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_close_write(cx)
    }
}

#[cfg(unix)]
impl AsFd for TcpStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.source_for_user().as_fd()
    }
}

#[cfg(unix)]
impl AsRawFd for TcpStream {
    fn as_raw_fd(&self) -> RawFd {
        self.stream.source_for_user().as_raw_fd()
    }
}

#[cfg(windows)]
impl AsSocket for TcpStream {
    fn as_socket(&self) -> BorrowedSocket<'_> {
        self.source().as_socket()
    }
}

#[cfg(windows)]
impl AsRawSocket for TcpStream {
    fn as_raw_socket(&self) -> RawSocket {
        self.source().as_raw_socket()
    }
}

impl fmt::Debug for TcpStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.source(), f)
    }
}

impl TryFrom<net::TcpStream> for TcpStream {
    type Error = io::Error;

    /// The same as [`from_std`](Self::from_std).
    #[track_caller]
    fn try_from(socket: net::TcpStream) -> io::Result<Self> {
        Self::from_std(socket)
    }
}

impl AsRef<Self> for TcpStream {
    fn as_ref(&self) -> &Self {
        self
    }
}
