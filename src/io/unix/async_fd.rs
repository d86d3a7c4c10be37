//! A descriptor whose readiness the runtime reports.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::task::{Context, Poll};
use std::{fmt, io};

use mio::unix::SourceFd;

use super::{AsyncFdReadyGuard, AsyncFdReadyMutGuard, AsyncFdRegisterError};
use crate::io::{Direction, Interest, Ready, Registration};

const READ_WRITE: Interest = Interest::READABLE.add(Interest::WRITABLE);

/// Lets tasks wait for any descriptor that the OS can poll, such as a terminal or an `eventfd`.
///
/// The descriptor must be in non-blocking mode. Readiness is reported when it changes, so it is
/// remembered until you say that an operation would have blocked. [`async_io`](Self::async_io) does
/// that for you. With [`readable`](Self::readable) and its relatives, the returned guard does.
///
/// Any number of tasks may wait at once, and every wait is cancel safe. Of the `poll_*` calls in
/// one direction, only the latest is woken. Waits fail once the runtime has shut down.
///
/// # Examples
///
/// ```
/// use std::io::{Read, Write};
/// use std::os::unix::net::UnixStream;
/// use unstall::io::{Interest, unix::AsyncFd};
///
/// # #[unstall::main]
/// # async fn main() -> std::io::Result<()> {
/// let (mut writer, reader) = UnixStream::pair()?;
/// reader.set_nonblocking(true)?;
/// // SAFETY: the stream owns its descriptor, and is never replaced.
/// let reader = unsafe { AsyncFd::register(reader) }?;
///
/// writer.write_all(b"!")?;
/// let mut buf = [0; 8];
/// let len = reader.async_io(Interest::READABLE, |mut stream| stream.read(&mut buf)).await?;
/// assert_eq!(&buf[..len], b"!");
/// # Ok(())
/// # }
/// ```
pub struct AsyncFd<T: AsRawFd> {
    // Declared first, so that the descriptor is deregistered before it is closed.
    watch: Watch,
    inner: T,
}

struct Watch {
    fd: RawFd,
    registration: Registration,
    /// `None` if the descriptor came with the promise that it stays open. See `as_fd`.
    #[cfg(feature = "stand-in")]
    duplicate: Option<std::sync::OnceLock<std::os::fd::OwnedFd>>,
}

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = self.registration.deregister(&mut SourceFd(&self.fd));
    }
}

impl<T: AsRawFd> AsyncFd<T> {
    /// Registers `inner` with the current runtime, for reading and writing.
    ///
    /// # Safety
    ///
    /// Until this is dropped or taken apart, `inner` must keep returning the same descriptor, which
    /// must stay open and refer to the same file.
    ///
    /// # Panics
    ///
    /// If there is no current runtime.
    #[track_caller]
    pub unsafe fn register(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        // SAFETY: the caller has made the same promise.
        unsafe { Self::register_with_interest(inner, READ_WRITE) }
    }

    /// As [`register`](Self::register), for `interest` only.
    ///
    /// # Safety
    ///
    /// As for [`register`](Self::register).
    #[track_caller]
    pub unsafe fn register_with_interest(
        inner: T,
        interest: Interest,
    ) -> Result<Self, AsyncFdRegisterError<T>> {
        let this = Self::watch(inner, interest);
        #[cfg(feature = "stand-in")]
        let this = this.map(|mut this| {
            this.watch.duplicate = None;
            this
        });
        this
    }

    #[track_caller]
    fn watch(inner: T, interest: Interest) -> Result<Self, AsyncFdRegisterError<T>> {
        let fd = inner.as_raw_fd();
        match Registration::new(&mut SourceFd(&fd), interest, Ready::EMPTY) {
            Ok(registration) => {
                let watch = Watch {
                    fd,
                    registration,
                    #[cfg(feature = "stand-in")]
                    duplicate: Some(std::sync::OnceLock::new()),
                };
                Ok(AsyncFd { watch, inner })
            }
            Err(cause) => Err(AsyncFdRegisterError { inner, cause }),
        }
    }

    /// Returns the wrapped value.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// Returns the wrapped value. Its descriptor must stay the same.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }

    /// Takes the descriptor out of its runtime, and returns the wrapped value.
    pub fn into_inner(self) -> T {
        self.inner
    }

    /// Waits until any part of `interest` is ready.
    pub async fn ready(&self, interest: Interest) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        let event = self.registration().ready(interest).await?;
        Ok(AsyncFdReadyGuard { fd: self, event })
    }

    /// As [`ready`](Self::ready), with mutable access to the value.
    pub async fn ready_mut(
        &mut self,
        interest: Interest,
    ) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        let event = self.watch.registration.ready(interest).await?;
        Ok(AsyncFdReadyMutGuard { fd: self, event })
    }

    /// Waits until the descriptor may be readable.
    pub async fn readable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::READABLE).await
    }

    /// As [`readable`](Self::readable), with mutable access to the value.
    pub async fn readable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::READABLE).await
    }

    /// The polling form of [`readable`](Self::readable).
    pub fn poll_read_ready<'a>(
        &'a self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'a, T>>> {
        let event = self.registration().poll_ready(cx, Direction::Read);
        event.map_ok(|event| AsyncFdReadyGuard { fd: self, event })
    }

    /// The polling form of [`readable_mut`](Self::readable_mut).
    pub fn poll_read_ready_mut<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'a, T>>> {
        let event = self.registration().poll_ready(cx, Direction::Read);
        event.map_ok(|event| AsyncFdReadyMutGuard { fd: self, event })
    }

    /// Waits until the descriptor may be writable.
    pub async fn writable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::WRITABLE).await
    }

    /// As [`writable`](Self::writable), with mutable access to the value.
    pub async fn writable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::WRITABLE).await
    }

    /// The polling form of [`writable`](Self::writable).
    pub fn poll_write_ready<'a>(
        &'a self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'a, T>>> {
        let event = self.registration().poll_ready(cx, Direction::Write);
        event.map_ok(|event| AsyncFdReadyGuard { fd: self, event })
    }

    /// The polling form of [`writable_mut`](Self::writable_mut).
    pub fn poll_write_ready_mut<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'a, T>>> {
        let event = self.registration().poll_ready(cx, Direction::Write);
        event.map_ok(|event| AsyncFdReadyMutGuard { fd: self, event })
    }

    /// Waits for `interest` and runs `f`, until it returns anything but `WouldBlock`. See
    /// [`try_io`](Self::try_io).
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        mut f: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.registration().async_io(interest, || f(&self.inner)).await
    }

    /// As [`async_io`](Self::async_io), with mutable access to the value.
    pub async fn async_io_mut<R>(
        &mut self,
        interest: Interest,
        mut f: impl FnMut(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.watch.registration.async_io(interest, || f(&mut self.inner)).await
    }

    /// Runs `f` if the descriptor is ready for `interest`, and otherwise fails with `WouldBlock`.
    ///
    /// If `f` returns `WouldBlock`, that readiness is cleared. So `f` should return it only when
    /// the OS did, and `interest` should name only what `f` tries.
    pub fn try_io<R>(
        &self,
        interest: Interest,
        f: impl FnOnce(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.registration().try_io(interest, || f(&self.inner))
    }

    /// As [`try_io`](Self::try_io), with mutable access to the value.
    pub fn try_io_mut<R>(
        &mut self,
        interest: Interest,
        f: impl FnOnce(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.watch.registration.try_io(interest, || f(&mut self.inner))
    }

    pub(super) fn registration(&self) -> &Registration {
        &self.watch.registration
    }
}

/// The constructors that tokio has deprecated, for code that still calls them.
///
/// They cannot check that the descriptor stays open, and panic if there is no current runtime.
impl<T: AsRawFd> AsyncFd<T> {
    /// See [`register`](Self::register).
    #[deprecated = "it cannot check that the descriptor stays open; use `AsyncFd::register`"]
    #[track_caller]
    pub fn new(inner: T) -> io::Result<Self> {
        Ok(Self::watch(inner, READ_WRITE)?)
    }

    /// See [`register_with_interest`](Self::register_with_interest).
    #[deprecated = "it cannot check that the descriptor stays open; use `AsyncFd::register_with_interest`"]
    #[track_caller]
    pub fn with_interest(inner: T, interest: Interest) -> io::Result<Self> {
        Ok(Self::watch(inner, interest)?)
    }

    /// See [`register`](Self::register).
    #[deprecated = "it cannot check that the descriptor stays open; use `AsyncFd::register`"]
    #[track_caller]
    pub fn try_new(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::watch(inner, READ_WRITE)
    }

    /// See [`register_with_interest`](Self::register_with_interest).
    #[deprecated = "it cannot check that the descriptor stays open; use `AsyncFd::register_with_interest`"]
    #[track_caller]
    pub fn try_with_interest(
        inner: T,
        interest: Interest,
    ) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::watch(inner, interest)
    }
}

impl<T: AsRawFd> AsRawFd for AsyncFd<T> {
    fn as_raw_fd(&self) -> RawFd {
        self.inner.as_raw_fd()
    }
}

// Only the value can vouch for its descriptor, because the deprecated constructors are safe.
#[cfg(not(feature = "stand-in"))]
impl<T: AsRawFd + AsFd> AsFd for AsyncFd<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inner.as_fd()
    }
}

// tokio has this for every `T`. After one of the safe constructors, nothing says that the descriptor
// stays open, so a duplicate is lent in its place.
#[cfg(feature = "stand-in")]
impl<T: AsRawFd> AsFd for AsyncFd<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        let Some(duplicate) = &self.watch.duplicate else {
            // SAFETY: the caller of `register` has promised that it stays open.
            return unsafe { BorrowedFd::borrow_raw(self.watch.fd) };
        };
        let make = || match crate::sys::net::duplicate(self.watch.fd) {
            Ok(duplicate) => duplicate,
            Err(error) => panic!(
                "cannot duplicate the descriptor of an `AsyncFd`: {error}; one from \
                 `AsyncFd::register` needs no duplicate"
            ),
        };
        duplicate.get_or_init(make).as_fd()
    }
}

impl<T: AsRawFd + fmt::Debug> fmt::Debug for AsyncFd<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncFd").field("inner", &self.inner).finish()
    }
}
