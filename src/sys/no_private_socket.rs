//! Stands in where a program cannot be inspected from outside.

use std::io;

/// There never is one.
pub(crate) type Stream = std::net::TcpStream;

#[derive(Debug)]
pub(crate) enum Listener {}

impl Listener {
    pub(crate) fn bind(_: bool) -> io::Result<Self> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "it needs Linux"))
    }

    pub(crate) fn accept(&self) -> Option<Stream> {
        match *self {}
    }

    pub(crate) fn close(&self) {}
}
