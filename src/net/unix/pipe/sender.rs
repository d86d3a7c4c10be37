//! The writing end of a pipe.

use std::fmt;
use std::fs::File;
use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::pin::Pin;
use std::task::{Context, Poll};

use super::{prepare, register};
use crate::io::{AsyncWrite, Direction, Interest, Ready};
use crate::net::stream::Stream;
use crate::sys::net::local::{Pipe, set_nonblocking};

const CLOSED: &str = "this pipe sender has been shut down, which closed its descriptor";

/// The writing end of a pipe. Writes fail with `BrokenPipe` once no reader is left.
///
/// [Shutting it down](crate::io::AsyncWriteExt::shutdown) closes its descriptor, as dropping it does.
/// Writes, waits and conversions then fail with `BrokenPipe`, and `as_fd` and `as_raw_fd` panic.
pub struct Sender {
    /// `None` once it is shut down.
    stream: Option<Stream<Pipe>>,
}

impl Sender {
    /// Checks that `file` is this end of a pipe, and puts it in non-blocking mode.
    #[track_caller]
    pub fn from_file(file: File) -> io::Result<Sender> {
        prepare(&file, Interest::WRITABLE)?;
        Self::from_file_unchecked(file)
    }

    /// As [`from_file`](Self::from_file), for a descriptor.
    #[track_caller]
    pub fn from_owned_fd(owned_fd: OwnedFd) -> io::Result<Sender> {
        Self::from_file(owned_fd.into())
    }

    /// Takes `file` on trust to be this end of a pipe, in non-blocking mode.
    #[track_caller]
    pub fn from_file_unchecked(file: File) -> io::Result<Sender> {
        Ok(Sender { stream: Some(register(file, Interest::WRITABLE)?) })
    }

    /// As [`from_file_unchecked`](Self::from_file_unchecked), for a descriptor.
    #[track_caller]
    pub fn from_owned_fd_unchecked(owned_fd: OwnedFd) -> io::Result<Sender> {
        Self::from_file_unchecked(owned_fd.into())
    }

    /// Takes the descriptor out of its runtime, and puts it in blocking mode.
    pub fn into_blocking_fd(self) -> io::Result<OwnedFd> {
        let fd = self.into_nonblocking_fd()?;
        set_nonblocking(fd.as_fd(), false)?;
        Ok(fd)
    }

    /// Takes the descriptor out of its runtime. It stays in non-blocking mode.
    pub fn into_nonblocking_fd(self) -> io::Result<OwnedFd> {
        Ok(self.stream.ok_or_else(closed)?.into_source()?.0.into())
    }

    /// Runs your own system call if the pipe is ready, and otherwise fails with
    /// `WouldBlock`. If `f` returns `WouldBlock`, readiness is cleared.
    pub fn try_io<R>(&self, f: impl FnOnce() -> io::Result<R>) -> io::Result<R> {
        self.stream()?.registration().try_io(Interest::WRITABLE, f)
    }

    /// Waits until any part of `interest` is ready, and returns what is.
    ///
    /// Readiness may be stale. It lasts until an operation fails with `WouldBlock`. Any number
    /// of tasks may wait at once. Cancel safe.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        Ok(self.stream()?.registration().ready(interest).await?.ready)
    }

    /// Waits until there may be room to write. See [`ready`](Self::ready). Cancel safe.
    pub async fn writable(&self) -> io::Result<()> {
        self.ready(Interest::WRITABLE).await.map(drop)
    }

    /// Writes as much of `buf` as fits, or fails with `WouldBlock`. Returns the number of bytes.
    pub fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        self.stream()?.try_write(buf)
    }

    /// As [`try_write`](Self::try_write), taking from `bufs` in order.
    pub fn try_write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.stream()?.try_write_vectored(bufs)
    }

    /// The polling form of [`writable`](Self::writable).
    ///
    /// Of all `poll_*` calls in this direction, only the latest is woken.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream()?.registration().poll_ready(cx, Direction::Write).map_ok(drop)
    }

    #[inline]
    fn stream(&self) -> io::Result<&Stream<Pipe>> {
        self.stream.as_ref().ok_or_else(closed)
    }
}

#[cold]
fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::BrokenPipe, CLOSED)
}

impl AsFd for Sender {
    #[track_caller]
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_ref().expect(CLOSED).source().as_fd()
    }
}

impl AsRawFd for Sender {
    #[track_caller]
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

impl fmt::Debug for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.stream {
            Some(stream) => f.debug_tuple("Sender").field(&stream.source().as_fd()).finish(),
            None => f.write_str("Sender(closed)"),
        }
    }
}

impl AsyncWrite for Sender {
    #[inline(always)]
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream()?.poll_write(cx, buf)
    }

    #[inline]
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.stream()?.poll_write_vectored(cx, bufs)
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
        drop(self.get_mut().stream.take());
        Poll::Ready(Ok(()))
    }
}
