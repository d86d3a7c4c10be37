//! The client's end of a named pipe.

use std::fmt;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::windows::io::{
    AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle, RawHandle,
};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::BufMut;
use mio::windows::NamedPipe;

use super::{PipeInfo, register, sys};
use crate::io::{AsyncRead, AsyncWrite, Direction, Interest, ReadBuf, Ready};
use crate::net::stream::Stream;

/// The client's end of a named pipe, from [`ClientOptions`](super::ClientOptions).
pub struct NamedPipeClient(pub(super) Stream<NamedPipe>);

impl NamedPipeClient {
    /// Takes over a handle, and registers it with the current runtime.
    ///
    /// # Safety
    ///
    /// `handle` must be the client's end of a pipe, opened for overlapped I/O, that nothing else owns.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub unsafe fn from_raw_handle(handle: RawHandle) -> io::Result<Self> {
        // SAFETY: the caller gives up an open handle.
        register(unsafe { OwnedHandle::from_raw_handle(handle) }).map(Self)
    }

    /// Asks Windows about the pipe.
    pub fn info(&self) -> io::Result<PipeInfo> {
        PipeInfo::of(self.0.source())
    }

    /// Waits until any part of `interest` is ready, and returns what is.
    ///
    /// Readiness may be stale. It lasts until an operation fails with `WouldBlock`. Any number of
    /// tasks may wait at once. Cancel safe.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        Ok(self.0.registration().ready(interest).await?.ready)
    }

    /// Waits until there may be something to read. See [`ready`](Self::ready). Cancel safe.
    pub async fn readable(&self) -> io::Result<()> {
        self.ready(Interest::READABLE).await.map(drop)
    }

    /// The polling form of [`readable`](Self::readable). Only the latest caller is woken.
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.registration().poll_ready(cx, Direction::Read).map_ok(drop)
    }

    /// Reads what has arrived, or fails with `WouldBlock`. Returns the number of bytes, which is zero
    /// once the other end has closed and for an empty `buf`.
    pub fn try_read(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.try_read(buf)
    }

    /// As [`try_read`](Self::try_read), filling `bufs` in order.
    pub fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        self.0.try_read_vectored(bufs)
    }

    /// As [`try_read`](Self::try_read), appending to `buf`.
    pub fn try_read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        self.0.try_read(buf)
    }

    /// Waits until there may be room to write. See [`ready`](Self::ready). Cancel safe.
    pub async fn writable(&self) -> io::Result<()> {
        self.ready(Interest::WRITABLE).await.map(drop)
    }

    /// The polling form of [`writable`](Self::writable). Only the latest caller is woken.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.registration().poll_ready(cx, Direction::Write).map_ok(drop)
    }

    /// Begins to write `buf`, or fails with `WouldBlock`. Returns the number of bytes taken.
    pub fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        self.0.try_write(buf)
    }

    /// As [`try_write`](Self::try_write), taking from `buf` in order.
    pub fn try_write_vectored(&self, buf: &[IoSlice<'_>]) -> io::Result<usize> {
        self.0.try_write_vectored(buf)
    }

    /// Runs `f` if the pipe is ready for `interest`, and otherwise fails with `WouldBlock`.
    ///
    /// If `f` returns `WouldBlock`, that readiness is cleared. So `f` should return it only when an
    /// operation on the pipe did, and `interest` should name only what `f` tries.
    pub fn try_io<R>(
        &self,
        interest: Interest,
        f: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        self.0.registration().try_io(interest, f)
    }

    /// Waits for `interest` and runs `f`, until it returns anything but `WouldBlock`. See
    /// [`try_io`](Self::try_io). Cancel safe.
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        f: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        self.0.registration().async_io(interest, f).await
    }
}

impl AsyncRead for NamedPipeClient {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.0.poll_read(cx, buf)
    }
}

impl AsyncWrite for NamedPipeClient {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.poll_write(cx, buf)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.0.poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Does nothing, since one direction of a pipe cannot be closed alone.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl AsHandle for NamedPipeClient {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        sys::borrow(self.0.source())
    }
}

impl AsRawHandle for NamedPipeClient {
    fn as_raw_handle(&self) -> RawHandle {
        self.0.source().as_raw_handle()
    }
}

impl fmt::Debug for NamedPipeClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NamedPipeClient").field(&self.as_raw_handle()).finish()
    }
}
