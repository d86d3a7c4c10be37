//! Errors of the time utilities.

use std::{error, fmt, io};

/// The deadline of a [`Timeout`](super::Timeout) passed before its future completed.
///
/// It converts to an [`io::Error`] of kind [`TimedOut`](io::ErrorKind::TimedOut), so `?` works in
/// functions that return [`io::Result`].
#[derive(Debug, PartialEq, Eq)]
pub struct Elapsed(pub(crate) ());

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("deadline has elapsed")
    }
}

impl error::Error for Elapsed {}

impl From<Elapsed> for io::Error {
    fn from(_: Elapsed) -> Self {
        io::ErrorKind::TimedOut.into()
    }
}

/// A failure of a timer, for code that names tokio's type. No function of unstall returns one.
#[derive(Clone, Copy, Debug)]
pub struct Error(Cause);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cause {
    Shutdown,
    AtCapacity,
    Invalid,
}

impl Error {
    /// Makes the error that says that the timer's runtime has shut down.
    pub fn shutdown() -> Error {
        Error(Cause::Shutdown)
    }

    /// Returns whether this is from [`shutdown`](Self::shutdown).
    pub fn is_shutdown(&self) -> bool {
        self.0 == Cause::Shutdown
    }

    /// Makes the error that says that there are too many timers.
    pub fn at_capacity() -> Error {
        Error(Cause::AtCapacity)
    }

    /// Returns whether this is from [`at_capacity`](Self::at_capacity).
    pub fn is_at_capacity(&self) -> bool {
        self.0 == Cause::AtCapacity
    }

    /// Makes the error that says that a duration is too long for a timer.
    pub fn invalid() -> Error {
        Error(Cause::Invalid)
    }

    /// Returns whether this is from [`invalid`](Self::invalid).
    pub fn is_invalid(&self) -> bool {
        self.0 == Cause::Invalid
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self.0 {
            Cause::Shutdown => "the timer's runtime has shut down",
            Cause::AtCapacity => "there are too many timers",
            Cause::Invalid => "the duration is too long for a timer",
        })
    }
}

impl error::Error for Error {}
