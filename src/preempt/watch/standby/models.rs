//! Loom models of the standbys' own loop. Its timeout never ends here.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::driver::WakeList;
use crate::model::{Event, Spawned, check, spawn, unexplored};
use crate::preempt::ThreadPool;
use crate::preempt::models::{Runtime, pool};
use crate::preempt::policy::Start;
use crate::probe::Probe;

/// A standby that polls what it is given, until the runtime ends.
fn standby(pool: &Arc<ThreadPool>) -> Spawned<()> {
    let pool = pool.clone();
    pool.standbys.teams[0].until.store(u64::MAX, Relaxed);
    pool.standbys.teams[0].waiting.fetch_add(1, Relaxed);
    spawn(move || {
        if let Some(Start { task, .. }) = pool.standbys.wait(&pool, 0, &mut WakeList::new()) {
            assert!(pool.scheduler.poll_without_worker(task, &Probe::new(None), 0).is_none());
        }
    })
}

#[test]
fn standbys_that_begin_to_wait_as_the_runtime_stops_all_end() {
    check(3, || {
        let pool = pool(1);
        let standbys = [standby(&pool), standby(&pool)];
        pool.stop_threads();
        standbys.into_iter().for_each(Spawned::join);
    });
}

/// Whether the standby hears of the task is a matter of hints. The worker must find it if it does not.
#[test]
fn a_task_that_comes_as_a_standby_begins_to_wait_and_a_poll_ends_runs_once() {
    check(2, || {
        let (runtime, release, done) = (Runtime::parked(1), Event::new(), Event::new());
        runtime.pool.scheduler.set_helper(runtime.pool.standbys.clone());
        runtime.begin(|begun| async move {
            begun.set();
            release.wait();
        });
        let standby = standby(&runtime.pool);
        runtime.start(async { done.conclude() });
        release.set();
        runtime.finish(done);
        unexplored(|| standby.join());
    });
}
