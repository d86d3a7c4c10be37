//! Whole schedulers, with a thread for each worker. A task that never runs is a deadlock.

use std::future::{pending, poll_fn};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

use crate::driver::time::Clock;
use crate::driver::time::models::sleep;
use crate::driver::{ParkHooks, WakeList};
use crate::model::{Event, News, Spawned, block_on, check, share, spawn, tracked, unexplored};
use crate::primitive::thread;
use crate::probe::Probe;
use crate::raw_task::{ClassId, JoinHandle, Origin, PollKind, Runnable, SendTask};
use crate::scheduler::{Lease, LoopExit, OwnedWorker, Scheduler, ThreadSource, Worker};
use crate::sys::fence::Fence;

/// Long enough that no model is saved by a periodic look at the signal tree, unless it polls a lot.
const EVENT_INTERVAL: u32 = 8;

pub(crate) fn scheduler() -> Arc<Scheduler> {
    Scheduler::new(Arc::new(Clock::new(false)), EVENT_INTERVAL, ParkHooks::default(), true)
}

/// Starts a task, or cancels it if the scheduler has shut down.
pub(crate) fn start<F>(scheduler: &Arc<Scheduler>, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (task, handle) = SendTask::new(future, Origin::caller());
    drop(scheduler.spawn(task));
    handle
}

struct NoPreemption;

impl ThreadSource for NoPreemption {
    fn worker_awake(&self, _: usize) {}

    fn worker_idle(&self, _: usize) {}

    fn may_announce_park(&self, _: usize) -> bool {
        true
    }

    fn unpark_announced(&self, _: usize) {}

    fn class_begins(&self, _: PollKind) {}

    fn is_recalled(&self, _: usize) -> bool {
        false
    }

    fn divert(&self, _: &mut OwnedWorker, _: &Probe, task: Runnable) -> Option<Runnable> {
        Some(task)
    }
}

struct Pool {
    scheduler: Arc<Scheduler>,
    carriers: Vec<Spawned<()>>,
}

impl Pool {
    /// The workers start when the model lets them.
    fn starting(workers: usize) -> Self {
        let mut pool = Self { scheduler: scheduler(), carriers: Vec::new() };
        pool.resize(workers);
        pool
    }

    fn parked(workers: usize) -> Self {
        unexplored(|| {
            let pool = Self::starting(workers);
            while !pool.scheduler.workers().all(Worker::is_parked) {
                thread::yield_now();
            }
            pool
        })
    }

    fn resize(&mut self, workers: usize) {
        for owned in self.scheduler.resize(workers).unwrap() {
            let scheduler = self.scheduler.clone();
            self.carriers.push(spawn(move || {
                let (lease, probe) = (Lease::new(Fence::new()), Probe::new(None));
                let left = scheduler.carry(
                    owned,
                    &lease.hold(),
                    &mut WakeList::new(),
                    &probe,
                    &NoPreemption,
                );
                assert!(matches!(left, LoopExit::Finished));
            }));
        }
    }

    fn start(&self, future: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
        start(&self.scheduler, future)
    }

    fn shut_down(self) {
        self.scheduler.close();
        self.carriers.into_iter().for_each(Spawned::join);
    }

    /// Waits for `done`, and then ends a model that is not about shutdown.
    fn finish(self, done: &Event) {
        done.wait();
        unexplored(|| self.shut_down());
    }
}

#[test]
fn a_spawn_and_a_worker_that_parks_never_miss_each_other() {
    check(2, || {
        let (pool, done) = (Pool::starting(1), Event::new());
        pool.start(async { done.conclude() });
        pool.finish(done);
    });
}

fn start_in_class(pool: &Pool, future: impl Future<Output = ()> + Send + 'static) {
    let origin = Origin::caller_with(None, ClassId::find_or_add("model", 1));
    drop(pool.scheduler.spawn(SendTask::new(future, origin).0));
}

#[test]
fn a_task_of_a_class_and_a_worker_that_parks_never_miss_each_other() {
    check(2, || {
        let (pool, first, done) = (Pool::starting(1), Event::new(), Event::new());
        start_in_class(&pool, async { first.conclude() });
        first.wait();
        start_in_class(&pool, async { done.conclude() });
        pool.finish(done);
    });
}

#[test]
fn a_limit_that_is_lifted_leaves_no_task_waiting() {
    for is_in_class in [false, true] {
        check(2, move || {
            let (pool, done) = (Pool::parked(1), Event::new());
            let scheduler = pool.scheduler.clone();
            let id = ClassId::find_or_add("model", 1).filter(|_| is_in_class).unwrap_or_default();
            unexplored(|| scheduler.allow(scheduler.class_or_add(id), 0, 0));
            let monitor = spawn(move || scheduler.allow(scheduler.class_or_add(id), 0, usize::MAX));
            match is_in_class {
                true => start_in_class(&pool, async { done.conclude() }),
                false => drop(pool.start(async { done.conclude() })),
            }
            monitor.join();
            pool.finish(done);
        });
    }
}

#[test]
fn no_woken_task_waits_while_all_workers_sleep() {
    for (workers, preemptions) in [(1, 2), (2, 1)] {
        check(preemptions, move || {
            let (pool, news, done) = (Pool::parked(workers), News::new(), Event::new());
            pool.start(async {
                news.heard().await;
                done.conclude();
            });
            news.tell_and_wake();
            pool.finish(done);
        });
    }
}

/// Both tasks are in one partition, so whichever worker owns it is busy in some execution.
#[test]
fn an_idle_sibling_runs_the_task_of_a_busy_worker() {
    check(2, || {
        let (pool, first, second) = (Pool::parked(2), Event::new(), Event::new());
        let done = Event::new();
        for (own, other) in [(first, second), (second, first)] {
            pool.start(async {
                own.set();
                other.wait();
                done.conclude();
            });
        }
        pool.finish(done);
    });
}

#[test]
fn a_worker_that_parks_looks_at_its_siblings_rings_again() {
    check(2, || {
        let (mut pool, stacked, done) = (Pool::parked(1), Event::new(), Event::new());
        let (scheduler, go) = (pool.scheduler.clone(), Event::new());
        unexplored(|| {
            pool.start(async move {
                start(&scheduler, async { done.conclude() });
                start(&scheduler, async {});
                stacked.set();
                go.wait();
                // This pushes the first off the stack, to where a thief can see it.
                start(&scheduler, async {});
                done.wait();
            });
            stacked.wait();
            pool.resize(2);
            go.set();
        });
        pool.finish(done);
    });
}

#[test]
fn no_task_is_left_to_a_worker_that_retires() {
    for (resize_first, preemptions) in [(false, 2), (true, 1)] {
        check(preemptions, move || {
            let (mut pool, done) = (Pool::parked(2), Event::new());
            if resize_first {
                pool.resize(1);
            }
            pool.start(async { done.conclude() });
            if !resize_first {
                pool.resize(1);
            }
            pool.finish(done);
        });
    }
}

#[test]
fn a_retired_worker_comes_back_for_a_task() {
    check(2, || {
        let (mut pool, busy, done) = (Pool::parked(1), Event::new(), Event::new());
        unexplored(|| {
            pool.start(async {
                busy.set();
                done.wait();
            });
            busy.wait();
            pool.resize(2);
            while !pool.scheduler.worker(1).is_parked() {
                thread::yield_now();
            }
        });
        pool.resize(1);
        pool.resize(2);
        pool.start(async { done.conclude() });
        pool.finish(done);
    });
}

#[test]
fn two_tasks_that_wake_each_other_starve_no_other() {
    const MOST_POLLS: u32 = 4 * EVENT_INTERVAL;

    for in_tree in [false, true] {
        check(0, move || {
            let (pool, done) = (Pool::parked(1), Event::new());
            let (served, waiting) =
                (share(AtomicBool::new(false)), Arc::new(Mutex::new(None::<Waker>)));
            let player = move || {
                let (mut polls, waiting) = (0, waiting.clone());
                poll_fn(move |cx| {
                    polls += 1;
                    assert!(polls <= MOST_POLLS, "a ready task is starving");
                    let own = (!served.load(Relaxed)).then(|| cx.waker().clone());
                    let state = if own.is_some() { Poll::Pending } else { Poll::Ready(()) };
                    let other = std::mem::replace(&mut *waiting.lock().unwrap(), own);
                    other.into_iter().for_each(Waker::wake);
                    state
                })
            };
            let older = async {
                served.store(true, Relaxed);
                done.conclude();
            };
            let scheduler = pool.scheduler.clone();
            pool.start(async move {
                if in_tree {
                    let scheduler = scheduler.clone();
                    spawn(move || drop(start(&scheduler, older))).join();
                } else {
                    start(&scheduler, older);
                }
                (0..2).for_each(|_| drop(start(&scheduler, player())));
            });
            pool.finish(done);
        });
    }
}

#[test]
fn shutdown_frees_a_pending_task_that_has_no_waker() {
    for (workers, preemptions) in [(1, 2), (2, 1)] {
        check(preemptions, move || {
            let (pool, (future, fate)) = (Pool::parked(workers), tracked(pending()));
            drop(pool.start(future));
            pool.shut_down();
            assert!(fate.is_dropped());
        });
    }
}

#[test]
fn shutdown_cancels_a_task_before_it_closes_its_timer() {
    check(2, || {
        let (pool, polled) = (Pool::parked(1), Event::new());
        let timers = pool.scheduler.timers().clone();
        unexplored(|| {
            pool.start(async {
                polled.set();
                sleep(timers).await;
            });
            polled.wait();
            while !pool.scheduler.workers().all(Worker::is_parked) {
                thread::yield_now();
            }
            // Gives the worker a reason to go idle again during the shutdown.
            pool.scheduler.worker(0).driver.parker.unpark();
        });
        pool.shut_down();
    });
}

#[test]
fn a_spawn_that_races_shutdown_is_refused_or_cancelled() {
    check(2, || {
        let (pool, (future, fate)) = (Pool::parked(1), tracked(pending::<()>()));
        let scheduler = pool.scheduler.clone();
        let spawner = spawn(move || start(&scheduler, future));
        pool.shut_down();
        assert!(block_on(spawner.join()).unwrap_err().is_cancelled());
        assert!(fate.is_dropped());
    });
}

/// A worker spawns from its cache of slots, without the lock that shutdown takes.
#[test]
fn a_spawn_on_a_worker_does_not_escape_shutdown() {
    check(2, || {
        let (pool, (future, fate)) = (Pool::parked(1), tracked(pending::<()>()));
        let (scheduler, polled) = (pool.scheduler.clone(), Event::new());
        pool.start(async move {
            start(&scheduler, async {});
            polled.set();
            start(&scheduler, future);
        });
        unexplored(|| polled.wait());
        pool.shut_down();
        assert!(fate.is_dropped());
    });
}

#[test]
fn a_wake_that_races_shutdown_finds_its_scheduler_or_an_ended_task() {
    check(1, || {
        let (pool, news) = (Pool::parked(1), News::new());
        let (future, fate) = tracked(news.heard());
        let waker = unexplored(|| {
            pool.start(future);
            news.waker()
        });
        let stranger = spawn(|| waker.wake());
        pool.shut_down();
        assert!(fate.is_dropped());
        stranger.join();
    });
}
