//! The monitor's loop.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::Duration;

use super::ThreadPool;
use super::detect::Detector;
use super::lane::Lane;
use crate::scheduler::Worker;
use crate::sys::hints;
use crate::sys::interrupt::{Installed, Interrupter};
use crate::sys::seccomp::StatusFile;

/// The least time between two calls of [`ThreadPool::review_spares`], however short the keep-alive is.
const REVIEW_SPACING: Duration = Duration::from_millis(100);

pub(super) struct Monitor {
    pool: Arc<ThreadPool>,
    detector: Detector,
    lane: Lane,
    /// Only the monitor signals the carriers, so the handler need not outlast it.
    _handler: Option<Installed>,
}

/// The shortest time to the next look that anything has asked for.
#[derive(Default)]
pub(super) struct NextLook(Option<Duration>);

impl NextLook {
    pub(super) fn within(&mut self, time: impl Into<Option<Duration>>) {
        self.0 = self.0.into_iter().chain(time.into()).min();
    }
}

impl Monitor {
    pub(super) fn new(pool: Arc<ThreadPool>) -> Self {
        let _handler = pool.interrupter.map(Interrupter::install);
        Self { detector: Detector::new(&pool), lane: Lane::new(&pool), _handler, pool }
    }

    pub(super) fn run(mut self) {
        let pool = &*self.pool.clone();
        pool.watcher.begin();
        let _status = StatusFile::keep_open();
        if pool.config.hints {
            hints::make_punctual();
        }
        let (mut reviewed, mut countdown) = (pool.now(), pool.countdown.as_ref());
        while !pool.watcher.has_ended() {
            pool.requests.answer(pool);
            let (now, mut next) = (pool.now(), NextLook::default());
            let room = self.lane.room(pool, now);
            let held_up = self.detector.look(pool, now, room, &mut next);
            let arrivals = self.lane.look(pool, now, held_up, &mut next);
            let room = self.lane.room(pool, now);
            pool.keep_standbys(self.detector.long_until(now), room);
            pool.is_lane_busy.store(room.is_in_use || room.hand_offs != usize::MAX, Relaxed);
            pool.any_suspended.store(self.lane.has_suspended(), Relaxed);
            if now - reviewed >= pool.config.keep_alive.max(REVIEW_SPACING) {
                reviewed = now;
                pool.review_spares();
            }
            let is_calm = !pool.lately_long.load(Relaxed)
                && self.lane.is_empty()
                && !pool.any_spare_has_children.load(Relaxed);
            if let Some(it) =
                countdown.filter(|it| is_calm && next.0.is_none_or(|t| t >= it.usual()))
            {
                countdown = it.wait(next.0, now, || pool.are_all_idle()).then_some(it);
                continue;
            }
            match next.0 {
                Some(time) => pool.watcher.timed_park(time),
                None => sleep_while_quiet(pool, arrivals),
            }
        }
        // The destructors of tasks' outputs may still be running, or be suspended.
        self.lane.resume_all(pool, pool.now());
        pool.carriers().for_each(|carrier| carrier.target.release());
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.pool.requests.end();
    }
}

/// Sleeps without a timeout, unless a worker is awake or the long lane has had a new arrival.
pub(super) fn sleep_while_quiet(pool: &ThreadPool, arrivals: u64) {
    pool.watcher.sleep(|| {
        pool.scheduler.workers().all(Worker::is_parked) && pool.arrivals.load(Acquire) == arrivals
    });
}
