//! For systems on which no thread can change another's timeout.

use std::time::Duration;

#[derive(Debug)]
pub(crate) enum KernelTimer {}

impl KernelTimer {
    pub(crate) fn new() -> Option<Self> {
        None
    }

    pub(crate) fn set(&self, _: Option<Duration>) -> bool {
        match *self {}
    }

    pub(crate) fn wait(&self) -> bool {
        match *self {}
    }
}
