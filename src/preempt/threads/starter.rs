//! The thread that starts carriers. That allocates, so the monitor cannot do it. Each further team
//! of the workers that a runtime starts with adds an assistant, for when many polls overrun at once.
//!
//! When there is no thread to be had, a worker may be left without a carrier until some poll
//! returns. The thread starter then looks after it, so that its tasks reach the other workers, and its
//! timers and sockets still wake whoever waits for them. Those may be the very polls that are stuck.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::hand_off::leave_to_workers;
use super::{Job, SparePool, add_carrier};
use crate::driver::WakeList;
use crate::preempt::ThreadPool;
use crate::preempt::policy::Room;
use crate::primitive::thread;

/// How often a worker without a carrier is looked after.
const SERVE_EVERY: Duration = Duration::from_millis(1);
/// How long the OS is left alone after it has refused a thread.
const RETRY_AFTER: Duration = Duration::from_millis(10);

pub(super) fn run(pool: &Arc<ThreadPool>) {
    let mut due = WakeList::new();
    let mut refused_at: Option<Instant> = None;
    pool.carriers.spares.lock().thread_starter = Some(thread::current());
    loop {
        let spares = pool.carriers.spares.lock();
        if spares.is_closed {
            return;
        }
        let (wanted, short_handed) = (spares.wants_a_thread(), spares.is_short_handed());
        spares.call_assistants();
        drop(spares);
        if wanted && refused_at.is_none_or(|at| at.elapsed() >= RETRY_AFTER) {
            refused_at = add_carrier(pool, SparePool::wants_a_thread).err().map(|_| Instant::now());
        } else if short_handed {
            pool.standbys.release_one();
            stand_in(pool, &mut due);
            // Queuing the workers again has left this thread a token.
            thread::sleep(SERVE_EVERY);
        } else {
            thread::park();
        }
    }
}

pub(super) fn assist(pool: &Arc<ThreadPool>) {
    let own = thread::current();
    pool.carriers.spares.lock().assistants.push(own);
    while !pool.carriers.spares.lock().is_closed {
        thread::park();
        while add_carrier(pool, SparePool::wants_a_thread).unwrap_or(false) {}
    }
}

fn stand_in(pool: &ThreadPool, due: &mut WakeList) {
    let jobs: Vec<Job> =
        std::iter::from_fn(|| pool.carriers.spares.lock().take_unstaffed()).collect();
    for job in jobs {
        match job {
            Job::Worker(mut owned) => {
                pool.scheduler.serve_without_carrier(&mut owned, due);
                pool.carriers.spares.lock().push_job(Job::Worker(owned));
            }
            Job::StandBy(team) => pool.standbys.cancel(team),
            Job::Poll(start) => leave_to_workers(pool, start),
        }
    }
    // The thread of a retired worker is better spent on an active one.
    pool.scheduler.workers().skip(pool.workers()).for_each(|it| it.request_check_now());
    due.wake();
}
