//! The monitor's loop.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::detect::Detector;
use super::lane::Lane;
use crate::preempt::{OF_LATE, ThreadPool};
use crate::sys::hints;
use crate::sys::interrupt::{Installed, Interrupter};
use crate::sys::seccomp::StatusFile;

struct Monitor {
    pool: Arc<ThreadPool>,
    detector: Detector,
    lane: Lane,
    /// Only the monitor signals the carriers, so the handler need not outlast it.
    _handler: Option<Installed>,
}

pub(crate) fn start_monitor(pool: &Arc<ThreadPool>) -> io::Result<()> {
    // Made here, because the monitor does not allocate.
    let (detector, lane) = (Detector::new(pool), Lane::new(pool));
    let _handler = pool.interrupter.map(Interrupter::install);
    let monitor = Monitor { pool: pool.clone(), detector, lane, _handler };
    pool.carriers.threads.spawn_service("unstall-monitor", move || monitor.run())
}

impl Monitor {
    fn run(mut self) {
        let pool = &*self.pool.clone();
        let link = &pool.monitor;
        link.parker.begin();
        let _status = StatusFile::keep_open();
        if pool.config.hints {
            hints::make_punctual();
        }
        let mut reviewed = pool.now();
        while !link.parker.has_ended() {
            link.requests.answer(pool);
            // The longest time to the next look, which each part may shorten.
            let (now, mut next) = (pool.now(), Duration::MAX);
            let is_held_up = self.detector.look(pool, now, &self.lane, &mut next);
            let are_all_parked = next == Duration::MAX;
            self.lane.look(pool, now, is_held_up, &mut next);
            for (team, until) in self.detector.long_teams() {
                pool.standbys.keep(pool, team, until.filter(|_| !self.lane.is_at_limit()));
            }
            // No event tells a spare that its children have ended.
            if now - reviewed >= pool.config.keep_alive.max(OF_LATE)
                && link.any_spare_has_children.load(Relaxed)
                && let Some(spares) = pool.carriers.spares.try_lock()
            {
                reviewed = now;
                link.any_spare_has_children.store(false, Relaxed);
                spares.unpark_spares();
            }
            match next {
                Duration::MAX => link.sleep_while_quiet(pool),
                time if are_all_parked && time > pool.limits.slice => {
                    link.doze_while_parked(pool, time)
                }
                time => link.parker.timed_park(time),
            }
        }
        // The destructors of tasks' outputs may still be running, or be suspended.
        self.lane.resume_all(pool);
        pool.carriers.iter().for_each(|carrier| carrier.target.release());
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.pool.monitor.requests.end();
    }
}
