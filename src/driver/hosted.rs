//! The steps of a driver that waits in its host between turns. Its poller is open.

use std::time::Duration;

use super::{Driver, WaitPlace, WakeList};
use crate::sys;

impl Driver {
    /// Returns whether the parker was notified since the last turn.
    pub(crate) fn begin_turn(&mut self) -> bool {
        let notified = self.handle.parker.return_from_host();
        self.handle.timers.after_park();
        self.resume();
        notified
    }

    /// Returns whether the parker was notified during the turn, and when the next timer is due. From
    /// here on, an earlier timer wakes the host.
    pub(crate) fn end_turn(&mut self) -> (bool, Option<u64>) {
        self.read_clock(true);
        let next_timer = self.handle.timers.before_park();
        (self.handle.parker.go_to_host(), next_timer)
    }

    /// As [`Self::check`], but asks the poller even if it has no socket: its descriptor stays readable
    /// until the wake that was meant for the host has been taken out.
    pub(crate) fn drain(&mut self, due: &mut WakeList) {
        self.send_deferred(true, due);
        self.handle.dispatch(self.poller.check(), due);
        self.restart(true, due);
    }

    /// Whether the last look at the poller may have left events behind. A host that watches for edges
    /// would not hear of those again.
    pub(crate) fn has_backlog(&self) -> bool {
        self.poller.was_full()
    }

    /// As [`Self::park`]. The timeout passes on the runtime's clock, unless that can neither run nor skip.
    pub(crate) fn park_for(&mut self, timeout: Option<Duration>, due: &mut WakeList) {
        let Some(timeout) = timeout else { return self.park(due, || ()) };
        let clock = self.handle.timers.clock();
        if !clock.is_paused() || clock.may_skip() {
            let latest = clock.now().checked_add(timeout).map(|end| clock.nanos_at(end));
            return self.park_until(latest.filter(|&end| end != u64::MAX), due, || ());
        }
        self.drain(due);
        if due.is_empty() {
            let deadline = sys::now().checked_add(timeout);
            let slept = self.handle.parker.park(WaitPlace::Poller, || self.poller.wait(deadline));
            if let Some((events, _)) = slept {
                self.handle.dispatch(events, due);
            }
            self.restart(false, due);
        }
    }

    /// Moves a paused clock to the next timer if it may, and collects what is then due.
    pub(crate) fn skip_to_timer(&mut self, due: &mut WakeList) {
        let timers = &self.handle.timers;
        let next = timers.before_park();
        timers.after_park();
        if let Some(next) = next.filter(|_| timers.clock().may_skip()) {
            timers.clock().skip_to(next);
            self.restart(true, due);
        }
    }
}
