//! What the worker loop tells preemption, and asks of it.

use std::time::Duration;

use super::carrier::Carrier;
use super::{Preemption, ThreadPool, Time};
use crate::primitive::atomic::Ordering::Relaxed;
use crate::raw_task::Runnable;
use crate::scheduler::{OwnedWorker, ThreadSource, Worker};

/// With a longer slice, a poll that does not even count as long could hold up all sockets noticeably.
const LONGEST_SLICE_TO_GATHER: Duration = Duration::from_millis(2);

impl ThreadSource for ThreadPool {
    #[inline]
    fn worker_awake(&self) {
        self.watcher.wake_if_asleep();
        self.countdown.iter().for_each(|countdown| countdown.worker_awake(|| self.now()));
    }

    #[inline]
    fn worker_idle(&self, worker: usize) {
        self.end_busy_spell(worker);
        self.countdown.iter().for_each(|it| it.worker_idle(|| self.now(), || self.are_all_idle()));
    }

    fn worker_progressed(&self, now: u64, longest: u64) {
        let (now, longest) = (Time::from_nanos(now), Duration::from_nanos(longest));
        if let Some(countdown) = &self.countdown {
            countdown.worker_progressed(now, longest, || self.are_all_well(now));
        }
    }

    fn long_polls(&self) -> Option<u64> {
        let preempts_soon =
            self.config.mode != Preemption::Off && self.limits.slice <= LONGEST_SLICE_TO_GATHER;
        (preempts_soon && !self.is_lane_busy.load(Relaxed))
            .then(|| self.long_polls.load(Relaxed) + self.hold_ups.load(Relaxed))
    }

    fn is_recalled(&self, worker: usize) -> bool {
        self.successor(&self.spare_pool.lock(), worker).is_some()
    }

    #[inline(always)]
    fn divert(&self, owned: &mut OwnedWorker, task: Runnable) -> Option<Runnable> {
        #[inline(never)]
        fn with_care(
            pool: &ThreadPool,
            owned: &mut OwnedWorker,
            task: Runnable,
        ) -> Option<Runnable> {
            pool.screen(task).inspect(|task| pool.prepare_for_long_poll(owned, task.poll_kind()))
        }

        if task.overran() || self.lately_long.load(Relaxed) {
            with_care(self, owned, task)
        } else {
            Some(task)
        }
    }
}

impl ThreadPool {
    pub(super) fn are_all_idle(&self) -> bool {
        self.scheduler.workers().all(Worker::is_idle)
    }

    /// Whether every worker is idle, or has just been between two polls.
    fn are_all_well(&self, now: Time) -> bool {
        let is_fresh = |(_, carrier): (_, &Carrier)| {
            now < Time::from_nanos(carrier.probe.last_began()) + self.limits.slice / 2
        };
        let mut workers = self.scheduler.workers().enumerate();
        workers.all(|(index, it)| it.is_idle() || self.carrier_of(index).is_some_and(is_fresh))
    }
}
