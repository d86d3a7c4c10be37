//! The standbys' set as loom sees it. It watches no poller, a call wakes one thread, and no timeout ends.

use std::time::Duration;

use loom::sync::{Condvar, Mutex};

use super::{Alarm, Obstacle, Registry, SourceEvent};

pub(crate) const SUPPORTED: bool = true;

#[derive(Debug, Default)]
pub(crate) struct PollerSet {
    is_called: Mutex<bool>,
    changed: Condvar,
}

impl PollerSet {
    pub(crate) fn new() -> Result<Self, Obstacle> {
        Ok(Self::default())
    }

    pub(crate) fn arm(&self, _poller: &Registry, _number: usize, _sources: usize) {}

    pub(crate) fn disarm(&self, _poller: &Registry) {}

    pub(crate) fn remove(&self, _poller: &Registry) {}

    pub(crate) fn leave(&self) {}

    pub(crate) fn call(&self) {
        *self.is_called.lock().unwrap() = true;
        self.changed.notify_one();
    }

    pub(crate) fn wait(&self, _timeout: Duration) -> Option<Alarm> {
        let mut is_called = self.is_called.lock().unwrap();
        while !std::mem::take(&mut *is_called) {
            is_called = self.changed.wait(is_called).unwrap();
        }
        Some(Alarm::Call)
    }
}

pub(crate) fn check() -> Result<(), Obstacle> {
    Ok(())
}

pub(crate) fn take_event(poller: &Registry) -> Option<SourceEvent> {
    poller.take_wake()
}
