//! Public methods that several types share, each written and documented once.
//!
//! A type that uses them has a private `registration()`, and a `stream()` if it is a byte stream.

macro_rules! ready_method {
    () => {
        /// Waits until any part of `interest` is ready, and returns what is.
        ///
        /// Readiness may be stale. It lasts until an operation fails with `WouldBlock`. Any number
        /// of tasks may wait at once. Cancel safe.
        pub async fn ready(
            &self,
            interest: $crate::io::Interest,
        ) -> std::io::Result<$crate::io::Ready> {
            Ok(self.registration().ready(interest).await?.ready)
        }
    };
}

macro_rules! readable_method {
    () => {
        /// Waits until there may be something to read. See [`ready`](Self::ready). Cancel safe.
        pub async fn readable(&self) -> std::io::Result<()> {
            self.ready($crate::io::Interest::READABLE).await.map(drop)
        }
    };
}

macro_rules! writable_method {
    () => {
        /// Waits until there may be room to write. See [`ready`](Self::ready). Cancel safe.
        pub async fn writable(&self) -> std::io::Result<()> {
            self.ready($crate::io::Interest::WRITABLE).await.map(drop)
        }
    };
}

macro_rules! poll_ready_method {
    ($name:ident, $direction:ident, $future:ident) => {
        #[doc = concat!("The polling form of [`", stringify!($future), "`](Self::", stringify!($future), ").")]
        ///
        /// Of all `poll_*` calls in this direction, only the latest is woken.
        pub fn $name(
            &self,
            cx: &mut std::task::Context<'_>,
        ) -> std::task::Poll<std::io::Result<()>> {
            self.registration().poll_ready(cx, $crate::io::Direction::$direction).map_ok(drop)
        }
    };
}

macro_rules! read_methods {
    () => {
        $crate::net::methods::readable_method!();

        /// Reads what has arrived, or fails with `WouldBlock`. Returns the number of bytes, which is
        /// zero at the end of the stream and for an empty `buf`.
        pub fn try_read(&self, buf: &mut [u8]) -> std::io::Result<usize> {
            self.stream().try_read(buf)
        }

        /// As [`try_read`](Self::try_read), filling `bufs` in order.
        pub fn try_read_vectored(
            &self,
            bufs: &mut [std::io::IoSliceMut<'_>],
        ) -> std::io::Result<usize> {
            self.stream().try_read_vectored(bufs)
        }

        /// As [`try_read`](Self::try_read), appending to `buf`.
        pub fn try_read_buf<B: bytes::BufMut>(&self, buf: &mut B) -> std::io::Result<usize> {
            self.stream().try_read(buf)
        }
    };
}

macro_rules! write_methods {
    () => {
        $crate::net::methods::writable_method!();

        /// Writes as much of `buf` as fits, or fails with `WouldBlock`. Returns the number of bytes.
        pub fn try_write(&self, buf: &[u8]) -> std::io::Result<usize> {
            self.stream().try_write(buf)
        }

        /// As [`try_write`](Self::try_write), taking from `bufs` in order.
        pub fn try_write_vectored(&self, bufs: &[std::io::IoSlice<'_>]) -> std::io::Result<usize> {
            self.stream().try_write_vectored(bufs)
        }
    };
}

/// For a type whose private `source()` is a mio socket.
macro_rules! custom_io_methods {
    () => {
        /// Runs your own system call if the socket is ready for `interest`, and otherwise fails
        /// with `WouldBlock`.
        ///
        /// If `f` returns `WouldBlock`, that readiness is cleared. So `f` should return it only
        /// when the OS did, and `interest` should name only what `f` tries.
        pub fn try_io<R>(
            &self,
            interest: $crate::io::Interest,
            f: impl FnOnce() -> std::io::Result<R>,
        ) -> std::io::Result<R> {
            self.registration().try_io(interest, || self.report(f()))
        }

        /// Waits for `interest` and runs `f`, until it returns anything but `WouldBlock`. See
        /// [`try_io`](Self::try_io). Cancel safe.
        pub async fn async_io<R>(
            &self,
            interest: $crate::io::Interest,
            mut f: impl FnMut() -> std::io::Result<R>,
        ) -> std::io::Result<R> {
            self.registration().async_io(interest, || self.report(f())).await
        }

        /// Shows mio the result of a user's call, which itself stays open to suspension.
        fn report<R>(&self, result: std::io::Result<R>) -> std::io::Result<R> {
            $crate::sys::socket_call(|| self.source().try_io(|| result))
        }
    };
}

macro_rules! impl_async_read {
    ($type:ty) => {
        impl $crate::io::AsyncRead for $type {
            #[inline]
            fn poll_read(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
                buf: &mut $crate::io::ReadBuf<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                self.stream().poll_read(cx, buf)
            }
        }
    };
}

/// For a type that also has a private `close_write()`.
macro_rules! impl_async_write {
    ($type:ty) => {
        impl $crate::io::AsyncWrite for $type {
            #[inline(always)]
            fn poll_write(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
                buf: &[u8],
            ) -> std::task::Poll<std::io::Result<usize>> {
                self.stream().poll_write(cx, buf)
            }

            #[inline]
            fn poll_write_vectored(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
                bufs: &[std::io::IoSlice<'_>],
            ) -> std::task::Poll<std::io::Result<usize>> {
                self.stream().poll_write_vectored(cx, bufs)
            }

            #[inline]
            fn is_write_vectored(&self) -> bool {
                true
            }

            #[inline]
            fn poll_flush(
                self: std::pin::Pin<&mut Self>,
                _: &mut std::task::Context<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                std::task::Poll::Ready(Ok(()))
            }

            fn poll_shutdown(
                self: std::pin::Pin<&mut Self>,
                _: &mut std::task::Context<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                std::task::Poll::Ready(self.get_mut().close_write())
            }
        }
    };
}

/// `Debug`, the handle traits and `TryFrom`, for a socket with `source()` and `from_std`.
macro_rules! impl_socket_traits {
    ($type:ty, $std:ty) => {
        $crate::sys::net::borrow_handle!($type, |this| this.source());

        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(self.source(), f)
            }
        }

        impl TryFrom<$std> for $type {
            type Error = std::io::Error;

            /// The same as [`from_std`](Self::from_std).
            #[track_caller]
            fn try_from(socket: $std) -> std::io::Result<Self> {
                Self::from_std(socket)
            }
        }
    };
}

pub(super) use {
    custom_io_methods, impl_async_read, impl_async_write, impl_socket_traits, poll_ready_method,
    read_methods, readable_method, ready_method, writable_method, write_methods,
};
