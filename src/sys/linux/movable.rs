//! A source that can be moved from one poller to another.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use mio::event::Source;
use mio::unix::SourceFd;
use mio::{Interest, Token};

use crate::sys::Registry;

pub(crate) const SUPPORTED: bool = true;

/// What [`Movable::of`] needs.
pub(crate) trait Pollable: Source + AsFd {}

impl<S: Source + AsFd> Pollable for S {}

/// Names the source only for as long as that is open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Movable(RawFd, Interest);

impl Movable {
    pub(crate) fn of(source: &impl Pollable, interest: Interest) -> Option<Self> {
        Some(Self(source.as_fd().as_raw_fd(), interest))
    }

    /// The poller reports at once what the source is ready for.
    pub(crate) fn add_to(self, poller: &Registry, token: Token) -> io::Result<()> {
        poller.register(&mut SourceFd(&self.0), token, self.1)
    }

    pub(crate) fn remove_from(self, poller: &Registry) -> io::Result<()> {
        poller.deregister(&mut SourceFd(&self.0))
    }
}
