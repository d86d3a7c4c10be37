//! What the monitor and the other threads tell each other.
//!
//! The monitor looks only at the workers that are *stirring*, and sleeps when there are none:
//!
//! | The monitor, for a worker that stays parked | A worker, as its park ends |
//! |---|---|
//! | Takes it out of the set | Shows that it is awake |
//! | `SeqCst` fence | `SeqCst` fence |
//! | Puts it back unless it is still parked | Puts itself back if it is out, and wakes the monitor |

use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::missing::Requests;
use crate::driver::WatcherParker;
use crate::preempt::{Config, ThreadPool};
use crate::primitive::IndexSet;
use crate::primitive::atomic::Ordering::{Relaxed, SeqCst};
use crate::primitive::atomic::fence;
use crate::scheduler::Scheduler;
use crate::sys::Hint;

pub(crate) struct MonitorLink {
    pub(crate) requests: Requests,
    pub(crate) parker: WatcherParker,
    pub(super) stirring: IndexSet,
    /// The carriers whose polls have entered the long lane since the monitor's last look.
    pub(super) arrivals: IndexSet,
    /// The rest are only hints. A bit for each team in which a poll has turned out long since that look.
    pub(super) long_polls: AtomicU64,
    /// The polls that memory has held back.
    pub(crate) withheld_hand_offs: AtomicU64,
    /// A spare is overdue to retire, and sleeps without a timeout. Changes under the spare pool's lock.
    pub(crate) any_spare_has_children: AtomicBool,
    /// The latest long poll computed, and did not just block.
    pub(crate) do_polls_compute: AtomicBool,
    /// The monitor's opinions, as of its last look.
    pub(super) is_lately_long: AtomicBool,
    pub(crate) are_shares_taken: AtomicBool,
    pub(crate) any_is_suspended: AtomicBool,
    /// It has put off a look at the lane, and will take it as soon as it may.
    pub(super) owes_a_look: AtomicBool,
}

impl MonitorLink {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            requests: Requests::default(),
            parker: WatcherParker::default(),
            stirring: IndexSet::new(config.most_workers()),
            arrivals: IndexSet::new(config.max_carriers),
            long_polls: 0.into(),
            withheld_hand_offs: 0.into(),
            any_spare_has_children: false.into(),
            do_polls_compute: false.into(),
            is_lately_long: false.into(),
            are_shares_taken: false.into(),
            any_is_suspended: false.into(),
            owes_a_look: false.into(),
        }
    }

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

    /// Has the monitor share the cores out again. A call that is lost only waits for its next tick.
    pub(crate) fn ask_for_shares(&self) {
        if !self.owes_a_look.load(Relaxed) {
            self.wake();
        }
    }

    #[inline]
    pub(crate) fn note_awake(&self, worker: usize) {
        fence(SeqCst);
        if !self.stirring.contains(worker) {
            self.stirring.insert(worker);
            self.parker.wake_if_asleep();
        }
    }

    /// For the monitor: stops looking at a worker, if that is parked.
    pub(crate) fn let_rest(&self, scheduler: &Scheduler, worker: usize) {
        self.stirring.remove(worker);
        fence(SeqCst);
        if !scheduler.worker(worker).is_parked() {
            self.stirring.insert(worker);
        }
    }

    pub(crate) fn note_arrival(&self, carrier: usize) {
        self.arrivals.insert(carrier);
        self.parker.wake_if_asleep();
    }

    /// Sleeps without a timeout, unless a worker is stirring or a poll has arrived.
    pub(crate) fn sleep_while_quiet(&self, pool: &ThreadPool) {
        self.parker.sleep(|| {
            self.stirring.is_empty(pool.scheduler.workers().len())
                && self.arrivals.is_empty(pool.carriers.count())
        });
    }

    /// Waits for longer than a stirring worker would allow, until one stirs.
    pub(super) fn doze_while_parked(&self, pool: &ThreadPool, time: Duration) {
        self.parker.doze(time, || self.stirring.is_empty(pool.scheduler.workers().len()));
    }

    /// For a poll that the monitor has not found itself. The workers heed the bounds from now on.
    pub(crate) fn note_long_poll(&self, team: usize) {
        self.long_polls.fetch_or(1 << team, Relaxed);
        self.is_lately_long.store(true, Relaxed);
    }
}
