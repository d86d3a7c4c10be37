//! Keeps a paused clock from skipping ahead while another thread works for its runtime.

use std::sync::Arc;

use super::Timers;

#[derive(Debug)]
pub(crate) struct ClockHold(Arc<Timers>);

impl ClockHold {
    pub(crate) fn new(timers: &Arc<Timers>) -> Self {
        timers.clock().hold();
        Self(timers.clone())
    }
}

impl Drop for ClockHold {
    fn drop(&mut self) {
        self.0.clock().release_hold();
        self.0.interrupt();
    }
}
