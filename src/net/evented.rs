//! A source together with its registration.

use std::io;

use mio::event::Source;

use crate::io::{Interest, Ready, Registration};

pub(super) const READ_WRITE: Interest = Interest::READABLE.add(Interest::WRITABLE);

/// A source that is registered for as long as it is in here.
pub(super) struct Evented<S: Source> {
    /// `None` only while this is being taken apart.
    source: Option<S>,
    pub(super) registration: Registration,
}

impl<S: Source> Evented<S> {
    /// Registers `source` with the current runtime, and panics if there is none.
    #[track_caller]
    pub(super) fn new(mut source: S, interest: Interest, assumed: Ready) -> io::Result<Self> {
        let registration = Registration::new(&mut source, interest, assumed)?;
        Ok(Self { source: Some(source), registration })
    }

    #[inline]
    pub(super) fn source(&self) -> &S {
        self.source.as_ref().expect("the source is present until it is released")
    }

    pub(super) fn into_source(mut self) -> io::Result<S> {
        let mut source = self.source.take().expect("the source is released once");
        self.registration.deregister(&mut source)?;
        Ok(source)
    }
}

impl<S: Source> Drop for Evented<S> {
    fn drop(&mut self) {
        // Closing is not enough, because a duplicate of the descriptor would keep the entry alive.
        if let Some(source) = &mut self.source {
            let _ = self.registration.deregister(source);
        }
    }
}
