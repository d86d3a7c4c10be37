//! Has tokio reap the children whose handles were dropped.
//!
//! tokio begins to watch such a child when its driver next wakes, and tells nobody of the drop. On tokio any
//! timer or socket wakes that driver, but ours do not wake the bridge's. So a runtime that is awake anyway
//! passes that on now and then. One that is idle does not, as on tokio.

use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

use super::bridge::Bridge;
use crate::driver::time::Clock;

/// In nanoseconds. It is about how long the first zombie lasts. tokio is told of later ones by `SIGCHLD`.
const PERIOD: u64 = 250_000_000;

struct BridgeDriver(Weak<Bridge>);

impl Wake for BridgeDriver {
    fn wake(self: Arc<Self>) {
        self.0.upgrade().inspect(|bridge| bridge.turn_driver());
    }
}

pub(super) fn watch_for(bridge: &Arc<Bridge>, clock: &Clock) {
    let waker = Waker::from(Arc::new(BridgeDriver(Arc::downgrade(bridge))));
    clock.passive_timer.start(clock.system_nanos(), PERIOD, waker);
}
