//! The pipes to and from a child process.

#[cfg(unix)]
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
#[cfg(windows)]
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, OwnedHandle, RawHandle};
use std::pin::Pin;
use std::process::{self, Stdio};
use std::task::{Context, Poll};
use std::{fmt, io};

use real_tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use real_tokio::process as real;
use unstall::compat::start_bridge_thread;

/// The pipe to a child's standard input. Dropping it closes the pipe.
///
/// From tokio 1.55 on, so does shutting it down. Writes and conversions then fail, and asking for its
/// descriptor or handle panics.
pub struct ChildStdin(pub(super) real::ChildStdin);

/// The pipe from a child's standard output.
pub struct ChildStdout(pub(super) real::ChildStdout);

/// The pipe from a child's standard error.
pub struct ChildStderr(pub(super) real::ChildStderr);

/// The conversions, which are the same for all three. Each has a namesake in `real` and `process`.
macro_rules! conversions {
    ($pipe:ident) => {
        impl $pipe {
            /// Makes the standard library's pipe asynchronous, on the current runtime.
            pub fn from_std(inner: process::$pipe) -> io::Result<Self> {
                start_bridge_thread()?;
                real::$pipe::from_std(inner).map(Self)
            }

            /// Gives up the descriptor, in blocking mode.
            #[cfg(unix)]
            pub fn into_owned_fd(self) -> io::Result<OwnedFd> {
                self.0.into_owned_fd()
            }

            /// Gives up the handle.
            #[cfg(windows)]
            pub fn into_owned_handle(self) -> io::Result<OwnedHandle> {
                self.0.into_owned_handle()
            }
        }

        impl TryInto<Stdio> for $pipe {
            type Error = io::Error;

            fn try_into(self) -> io::Result<Stdio> {
                self.0.try_into()
            }
        }

        #[cfg(unix)]
        impl AsFd for $pipe {
            #[track_caller]
            fn as_fd(&self) -> BorrowedFd<'_> {
                self.0.as_fd()
            }
        }

        #[cfg(unix)]
        impl AsRawFd for $pipe {
            #[track_caller]
            fn as_raw_fd(&self) -> RawFd {
                self.0.as_raw_fd()
            }
        }

        #[cfg(windows)]
        impl AsHandle for $pipe {
            #[track_caller]
            fn as_handle(&self) -> BorrowedHandle<'_> {
                self.0.as_handle()
            }
        }

        #[cfg(windows)]
        impl AsRawHandle for $pipe {
            #[track_caller]
            fn as_raw_handle(&self) -> RawHandle {
                self.0.as_raw_handle()
            }
        }

        impl fmt::Debug for $pipe {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

conversions!(ChildStdin);
conversions!(ChildStdout);
conversions!(ChildStderr);

impl AsyncWrite for ChildStdin {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

impl AsyncRead for ChildStdout {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buf)
    }
}

impl AsyncRead for ChildStderr {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buf)
    }
}
