//! Sockets on Windows.

use std::ffi::c_int;
use std::io;
use std::mem::MaybeUninit;
use std::os::windows::io::AsSocket;

use socket2::SockRef;

/// mio asks for the next event only after a call has blocked.
pub(crate) const SHORT_MEANS_DRAINED: bool = false;

/// Here the option would let another program take over the port.
pub(crate) const REUSE_ADDRESS: bool = false;

pub(super) const SEND_FLAGS: c_int = 0;

pub(super) fn recv(socket: &impl AsSocket, buf: &mut [MaybeUninit<u8>]) -> io::Result<usize> {
    SockRef::from(socket).recv(buf)
}

pub(super) fn send(socket: &impl AsSocket, buf: &[u8]) -> io::Result<usize> {
    SockRef::from(socket).send_with_flags(buf, SEND_FLAGS)
}

pub(crate) fn is_connecting(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}

/// Lends the socket of `$inner`, an expression in `$this`.
macro_rules! borrow_handle {
    ($type:ty, |$this:ident| $inner:expr) => {
        impl std::os::windows::io::AsSocket for $type {
            fn as_socket(&self) -> std::os::windows::io::BorrowedSocket<'_> {
                let $this = self;
                std::os::windows::io::AsSocket::as_socket($inner)
            }
        }

        impl std::os::windows::io::AsRawSocket for $type {
            fn as_raw_socket(&self) -> std::os::windows::io::RawSocket {
                let socket = std::os::windows::io::AsSocket::as_socket(self);
                std::os::windows::io::AsRawSocket::as_raw_socket(&socket)
            }
        }
    };
}
pub(crate) use borrow_handle;

/// Converts a struct whose one field is `socket` from and to a raw socket.
macro_rules! own_handle {
    ($type:ty) => {
        impl std::os::windows::io::FromRawSocket for $type {
            /// The socket must be in non-blocking mode.
            unsafe fn from_raw_socket(socket: std::os::windows::io::RawSocket) -> Self {
                use std::os::windows::io::FromRawSocket;
                // SAFETY: the caller gives up an open socket.
                let socket = unsafe { FromRawSocket::from_raw_socket(socket) };
                Self { socket }
            }
        }

        impl std::os::windows::io::IntoRawSocket for $type {
            fn into_raw_socket(self) -> std::os::windows::io::RawSocket {
                std::os::windows::io::IntoRawSocket::into_raw_socket(self.socket)
            }
        }
    };
}
pub(crate) use own_handle;
