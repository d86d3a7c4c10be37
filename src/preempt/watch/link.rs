//! What the monitor and the other threads tell each other.

use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;

use super::missing::Requests;
use crate::driver::WatcherParker;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::scheduler::{Scheduler, Worker};
use crate::sys::Hint;

#[derive(Default)]
pub(crate) struct MonitorLink {
    pub(crate) requests: Requests,
    pub(crate) parker: WatcherParker,
    /// Polls that have entered the long lane.
    pub(super) arrivals: CachePadded<crate::primitive::atomic::AtomicU64>,
    /// The rest are only hints. Polls that have turned out long, and those that memory has held back.
    pub(super) long_polls: AtomicU64,
    pub(crate) withheld_hand_offs: AtomicU64,
    /// A spare is overdue to retire, and sleeps without a timeout. Changes under the spare pool's lock.
    pub(crate) any_spare_has_children: AtomicBool,
    /// The latest long poll computed, and did not just block.
    pub(crate) do_polls_compute: AtomicBool,
    /// The monitor's opinions, as of its last look.
    pub(super) is_lately_long: AtomicBool,
    pub(crate) are_shares_taken: AtomicBool,
    pub(crate) any_is_suspended: AtomicBool,
}

impl MonitorLink {
    #[inline]
    pub(crate) fn is_lately_long(&self) -> bool {
        self.is_lately_long.load(Relaxed)
    }

    /// Without long polls, the hint would only add context switches.
    pub(crate) fn hint_for_workers(&self) -> Hint {
        if self.is_lately_long() { Hint::Urgent } else { Hint::Normal }
    }

    /// Makes the monitor look now.
    pub(crate) fn wake(&self) {
        self.parker.wake_now();
    }

    pub(crate) fn note_arrival(&self) {
        self.arrivals.fetch_add(1, Release);
        self.parker.wake_if_asleep();
    }

    /// Sleeps without a timeout, unless a worker is awake or there have been more `arrivals`.
    pub(crate) fn sleep_while_quiet(&self, scheduler: &Scheduler, arrivals: u64) {
        self.parker.sleep(|| {
            scheduler.workers().all(Worker::is_parked) && self.arrivals.load(Acquire) == arrivals
        });
    }

    /// For a poll that the monitor has not found itself. The workers heed the bounds from now on.
    pub(crate) fn note_long_poll(&self) {
        self.long_polls.fetch_add(1, Relaxed);
        self.is_lately_long.store(true, Relaxed);
    }
}
