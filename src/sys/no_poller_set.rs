//! For systems on which no thread can wait for another's poller.

use std::time::Duration;

use super::{Alarm, Obstacle, Registry, SourceEvent};

pub(crate) const SUPPORTED: bool = false;

#[derive(Debug)]
pub(crate) enum PollerSet {}

impl PollerSet {
    pub(crate) fn new() -> Result<Self, Obstacle> {
        Err(Obstacle::Other("this system has no epoll"))
    }

    pub(crate) fn arm(&self, _: &Registry, _number: usize, _sources: usize) {}

    pub(crate) fn disarm(&self, _: &Registry) {}

    pub(crate) fn remove(&self, _: &Registry) {}

    pub(crate) fn leave(&self) {}

    pub(crate) fn call(&self) {}

    pub(crate) fn wait(&self, _: Duration) -> Option<Alarm> {
        match *self {}
    }
}

/// Nothing is missing that the system could have.
pub(crate) fn check() -> Result<(), Obstacle> {
    Ok(())
}

pub(crate) fn take_event(_poller: &Registry) -> Option<SourceEvent> {
    None
}
