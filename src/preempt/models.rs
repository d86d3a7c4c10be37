//! Loom models of hand-off, the monitor's sleep and suspension.
//!
//! The carriers, the spare pool and the scheduler are the real ones. The model's own thread plays the
//! monitor, whose choice of *when* to act depends on clocks: here it acts at every possible moment.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use super::threads::patient::PatientHint;
use super::threads::suspension::{State, Suspension};
use super::threads::{Overrun, carrier_loop, hand_off};
use super::{Config, Preemption, ThreadPool, interrupt_worker, leave_worker};
use crate::driver::WakeList;
use crate::driver::time::models::sleep;
use crate::model::{Event, News, Spawned, block_on, check, share, spawn, tracked, unexplored};
use crate::primitive::{Mutex, thread};
use crate::probe::Probe;
use crate::raw_task::{JoinHandle, Runnable};
use crate::scheduler::models::{scheduler, start};
use crate::scheduler::{Progress, Worker};
use crate::sys::{Hint, model_clock};
use crate::threads::{ThreadConfig, Threads};

/// The futex as loom sees it: no timeout, so a lost resume is a deadlock.
pub(super) mod futex {
    use loom::sync::{Condvar, Mutex};

    use super::Duration;
    use crate::primitive::atomic::AtomicU32;
    use crate::primitive::atomic::Ordering::Acquire;

    loom::lazy_static!(static ref QUEUE: (Mutex<()>, Condvar) = Default::default(););

    pub(crate) fn wait(word: &AtomicU32, value: u32, _limit: Duration) {
        let mut queued = QUEUE.0.lock().unwrap();
        while word.load(Acquire) == value {
            queued = QUEUE.1.wait(queued).unwrap();
        }
    }

    pub(crate) fn wake(_word: &AtomicU32) {
        let _queued = QUEUE.0.lock().unwrap();
        QUEUE.1.notify_all();
    }
}

/// A pool that has no worker and no thread yet.
pub(super) fn pool(max_threads: usize) -> Arc<ThreadPool> {
    let config = Config {
        mode: Preemption::HandOff,
        // So that neither depends on how long the model takes.
        time_slice: Duration::ZERO,
        keep_alive: Duration::MAX,
        slow_polls_per_worker: 2,
        max_threads,
        max_declared: 1,
        max_carriers: max_threads,
        memory_budget: u64::MAX,
        cgroup: None,
        signal: None,
        hints: false,
        instruments: None,
    };
    let name = Arc::new(String::new);
    let unused = ThreadConfig { name, stack_size: None, on_start: None, on_stop: None };
    ThreadPool::new(scheduler(), config, Threads::new(unused, Box::new(|body| body()))).unwrap()
}

/// A runtime of one worker. All its carriers are there from the start, so it needs no thread starter.
pub(super) struct Runtime {
    pub(super) pool: Arc<ThreadPool>,
    carriers: Vec<Spawned<()>>,
}

impl Runtime {
    pub(super) fn parked(max_threads: usize) -> Self {
        let pool = pool(max_threads);
        unexplored(|| {
            pool.set_workers(1).unwrap();
            let carry = |index| {
                let pool = pool.clone();
                spawn(move || carrier_loop::run(&pool, index))
            };
            let carriers =
                std::iter::from_fn(|| pool.carriers.reserve_index(&pool.config, |_| true))
                    .map(carry)
                    .collect();
            while !pool.scheduler.workers().all(Worker::is_parked)
                || !(0..max_threads).all(|i| {
                    pool.carriers.spares.lock().is_spare(i)
                        || pool.carriers.of_worker(0).is_some_and(|it| it.index == i)
                })
            {
                thread::yield_now();
            }
            Self { pool, carriers }
        })
    }

    pub(super) fn start(
        &self,
        future: impl Future<Output = ()> + Send + 'static,
    ) -> JoinHandle<()> {
        start(&self.pool.scheduler, future)
    }

    /// Starts a task, and waits until its poll sets the event that it is given.
    pub(super) fn begin<F>(&self, future: impl FnOnce(&'static Event) -> F) -> JoinHandle<()>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let begun = Event::new();
        let task = unexplored(|| self.start(future(begun)));
        begun.wait();
        task
    }

    fn wait_until_parked(&self) {
        while !self.pool.scheduler.workers().all(Worker::is_parked) {
            thread::yield_now();
        }
    }

    fn progress(&self) -> Progress {
        self.pool.carriers.of_worker(0).unwrap().lease.progress()
    }

    /// One attempt, as the monitor makes it.
    fn try_hand_off(&self, seen: Progress) -> bool {
        let Some(carrier) = self.pool.carriers.of_worker(0) else { return false };
        let overrun = Some(Overrun { worker: 0, carrier, seen });
        hand_off(&self.pool, &mut self.pool.carriers.spares.lock(), [overrun]) == [true]
    }

    fn shut_down(self) {
        self.pool.close();
        self.carriers.into_iter().for_each(Spawned::join);
    }

    /// Tries a hand-off of a poll that waits for `release`. After one, `done` must come before that poll
    /// ends, since its end recalls the worker and so would make up for a lost wake-up.
    fn hand_off_and_finish(self, release: &Event, done: &Event) {
        if self.try_hand_off(self.progress()) {
            done.wait();
        }
        release.set();
        self.finish(done);
    }

    /// Waits for `done`, and then ends a model that is not about shutdown.
    pub(super) fn finish(self, done: &Event) {
        done.wait();
        unexplored(|| self.shut_down());
    }
}

#[test]
fn a_hand_off_loses_no_task_that_the_poll_spawns() {
    check(2, || {
        let (runtime, done) = (Runtime::parked(2), Event::new());
        let (scheduler, release) = (runtime.pool.scheduler.clone(), Event::new());
        runtime.begin(|begun| async move {
            begun.set();
            start(&scheduler, async { done.conclude() });
            release.wait();
        });
        runtime.hand_off_and_finish(release, done);
    });
}

#[test]
fn a_hand_off_loses_no_task_that_the_poll_wakes() {
    check(2, || {
        let (runtime, news, done) = (Runtime::parked(2), News::new(), Event::new());
        let waker = unexplored(|| {
            runtime.start(async {
                news.heard().await;
                done.conclude();
            });
            news.waker()
        });
        let release = Event::new();
        runtime.begin(|begun| async move {
            news.tell();
            begun.set();
            waker.wake();
            release.wait();
        });
        runtime.hand_off_and_finish(release, done);
    });
}

#[test]
fn a_hand_off_loses_no_timer_that_the_poll_arms() {
    struct Concludes(&'static Event);

    impl Wake for Concludes {
        fn wake(self: Arc<Self>) {
            self.0.conclude();
        }
    }

    check(1, || {
        model_clock::let_time_pass();
        let (runtime, done) = (Runtime::parked(2), Event::new());
        let (scheduler, go) = (runtime.pool.scheduler.clone(), Event::new());
        let (begun, release) = (Event::new(), Event::new());
        unexplored(|| {
            runtime.start(async move {
                begun.set();
                go.wait();
                let waker = Waker::from(Arc::new(Concludes(done)));
                let mut timer = pin!(sleep(scheduler.timers().clone()));
                if timer.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
                    done.conclude();
                }
                release.wait();
                pending::<()>().await;
            });
            begun.wait();
        });
        go.set();
        runtime.hand_off_and_finish(release, done);
    });
}

/// The next poll is diverted to a spare carrier, if the first one lost its worker.
#[test]
fn a_hand_off_loses_no_wake_of_the_task_that_overran() {
    check(2, || {
        let (runtime, news, done) = (Runtime::parked(2), News::new(), Event::new());
        unexplored(|| {
            runtime.start(async {
                news.heard().await;
                done.conclude();
            })
        });
        let waker = news.waker();
        runtime.try_hand_off(runtime.progress());
        news.tell();
        waker.wake();
        runtime.finish(done);
    });
}

/// Polls a task that a standby has taken, which in these models never returns `Pending`.
fn poll_as_standby(pool: &ThreadPool, task: Option<Runnable>) {
    assert!(
        task.and_then(|task| pool.scheduler.poll_without_worker(task, &Probe::new(None), 0))
            .is_none()
    );
}

/// The tree gives its tasks out in groups, so the standby has both for a moment.
#[test]
fn a_standby_that_takes_a_task_as_the_worker_parks_strands_no_other() {
    check(2, || {
        let (runtime, go, done) = (Runtime::parked(1), Event::new(), Event::new());
        let ran = share(AtomicUsize::new(0));
        unexplored(|| {
            let begun = Event::new();
            // This and the next fill one group, so that the other two share the second.
            runtime.start(pending());
            runtime.start(async move {
                begun.set();
                go.wait();
            });
            begun.wait();
            for _ in 0..2 {
                runtime.start(async move {
                    if ran.fetch_add(1, Relaxed) == 1 {
                        done.conclude();
                    }
                });
            }
            go.set();
        });
        poll_as_standby(&runtime.pool, runtime.pool.scheduler.take_shared_task());
        runtime.finish(done);
    });
}

#[test]
fn a_standby_and_another_waker_poll_a_task_once_between_them() {
    check(2, || {
        let (runtime, news, done) = (Runtime::parked(1), News::new(), Event::new());
        let waker = unexplored(|| {
            runtime.start(async {
                news.heard().await;
                done.set();
            });
            let waker = news.waker();
            runtime.wait_until_parked();
            waker
        });
        news.tell();
        let (mut due, stranger) = (WakeList::new(), waker.clone());
        due.extend([waker]);
        let stranger = spawn(|| stranger.wake());
        poll_as_standby(&runtime.pool, runtime.pool.scheduler.wake_and_keep_one(&mut due));
        stranger.join();
        runtime.finish(done);
    });
}

/// Its group has no place for it, so only the shutdown can end it.
#[test]
fn a_suspect_that_begins_to_wait_as_the_runtime_shuts_down_is_cancelled() {
    check(2, || {
        let (runtime, (future, fate)) = (Runtime::parked(1), tracked(pending::<()>()));
        let (pool, news) = (runtime.pool.clone(), News::new());
        let mut due = WakeList::new();
        unexplored(|| {
            runtime.start(async move {
                news.heard().await;
                future.await
            });
            due.extend([news.waker()]);
            runtime.wait_until_parked();
        });
        let task = pool.scheduler.wake_and_keep_one(&mut due).unwrap();
        task.set_overran();
        let _places = [(); 2].map(|()| pool.groups.find_or_add(task.poll_kind()).take_place());
        pool.scheduler.inject(task);
        runtime.shut_down();
        assert!(fate.is_dropped());
    });
}

#[test]
fn a_poll_that_leaves_its_worker_as_it_is_taken_frees_the_tasks_behind_it() {
    check(2, || {
        let (runtime, done) = (Runtime::parked(2), Event::new());
        let scheduler = runtime.pool.scheduler.clone();
        runtime.begin(|begun| async move {
            start(&scheduler, async { done.conclude() });
            begun.set();
            leave_worker();
            done.wait();
        });
        runtime.try_hand_off(runtime.pool.carriers.get(0).lease.progress());
        runtime.finish(done);
    });
}

/// It leaves the worker itself, or finds it taken and gives back the place that came with that.
#[test]
fn a_poll_that_declares_itself_as_its_worker_is_taken_keeps_no_place() {
    check(2, || {
        let (runtime, declared, release) = (Runtime::parked(2), Event::new(), Event::new());
        runtime.begin(|begun| async move {
            begun.set();
            leave_worker();
            declared.set();
            release.wait();
        });
        let carrier = runtime.pool.carriers.get(0);
        runtime.try_hand_off(carrier.lease.progress());
        declared.wait();
        assert!(runtime.pool.groups.iter().all(|group| group.places() == 0));
        assert!(runtime.pool.carriers.iter().all(|carrier| !carrier.is_in_lane()));
        unexplored(|| (release.set(), runtime.shut_down()));
    });
}

/// The long poll waits for something that only a hand-off lets the shutdown drop.
#[test]
fn spawn_wake_hand_off_and_shutdown_together_end_every_task() {
    struct SetOnDrop(&'static Event);

    impl Drop for SetOnDrop {
        fn drop(&mut self) {
            self.0.conclude();
        }
    }

    for hand_off_first in [false, true] {
        check(2, move || {
            let (runtime, news) = (Runtime::parked(2), News::new());
            let (go, dropped) = (Event::new(), Event::new());
            let (guard, scheduler) = (SetOnDrop(dropped), runtime.pool.scheduler.clone());
            let (child, child_fate) = tracked(async move {
                let _guard = guard;
                pending::<()>().await;
            });
            let ((idle, idle_fate), begun) = (tracked(news.heard()), Event::new());
            let long = unexplored(|| {
                runtime.start(idle);
                let waker = news.waker();
                let long = runtime.start(async move {
                    begun.set();
                    go.wait();
                    start(&scheduler, child);
                    waker.wake();
                    dropped.wait();
                    pending().await
                });
                begun.wait();
                if hand_off_first {
                    assert!(interrupt_worker(&runtime.pool, 0));
                    runtime.wait_until_parked();
                }
                long
            });
            go.set();
            runtime.pool.close();
            if !hand_off_first {
                interrupt_worker(&runtime.pool, 0);
            }
            runtime.carriers.into_iter().for_each(Spawned::join);
            assert!(child_fate.is_dropped() && idle_fate.is_dropped());
            assert!(block_on(long).unwrap_err().is_cancelled());
        });
    }
}

#[test]
fn a_long_poll_that_returns_during_shutdown_ends_the_runtime() {
    check(2, || {
        let (runtime, release) = (Runtime::parked(2), Event::new());
        let (future, fate) = tracked(pending::<()>());
        let begun = Event::new();
        unexplored(|| {
            runtime.start(async {
                leave_worker();
                begun.set();
                release.wait();
                future.await;
            });
            begun.wait();
            runtime.wait_until_parked();
        });
        release.set();
        runtime.shut_down();
        assert!(fate.is_dropped());
    });
}

/// The long poll ends while the other carrier arrives, polls a task, parks or is parked.
#[test]
fn a_worker_returns_to_its_first_thread() {
    for (busy, preemptions) in [(false, 2), (true, 1)] {
        check(preemptions, move || {
            let (runtime, begun, release) = (Runtime::parked(2), Event::new(), Event::new());
            let first = runtime.pool.carriers.of_worker(0).unwrap().index;
            unexplored(|| {
                runtime.start(async {
                    leave_worker();
                    begun.set();
                    release.wait();
                });
                begun.wait();
            });
            release.set();
            if busy {
                runtime.start(async {});
            }
            let is_back = || {
                let _spare_pool = runtime.pool.carriers.spares.lock();
                runtime.pool.carriers.of_worker(0).is_some_and(|it| it.index == first)
            };
            while !is_back() {
                thread::yield_now();
            }
            unexplored(|| runtime.shut_down());
        });
    }
}

/// The mutex stands for the kernel, which applies one hint at a time.
#[test]
fn no_carrier_stays_patient_after_its_poll() {
    check(4, || {
        let (suspension, patient) = (share(Suspension::default()), share(PatientHint::default()));
        let (poll_id, hint) = (suspension.poll_id(), share(Mutex::new(Hint::Urgent)));
        let carrier = spawn(move || {
            if patient.end(suspension) {
                *hint.lock() = Hint::Urgent;
            }
        });
        patient.begin(suspension, poll_id, |given| *hint.lock() = given);
        carrier.join();
        assert_eq!(*hint.lock(), Hint::Urgent);
    });
}

/// The poll lasts until the monitor is awake.
#[test]
fn the_monitor_never_sleeps_through_a_long_poll() {
    check(2, || {
        let (runtime, noticed, done) = (Runtime::parked(1), Event::new(), Event::new());
        let pool = runtime.pool.clone();
        let monitor = spawn(move || {
            pool.monitor.parker.begin();
            pool.monitor.let_rest(&pool.scheduler, 0);
            pool.monitor.sleep_while_quiet(&pool);
            noticed.set();
        });
        runtime.start(async {
            noticed.wait();
            done.conclude();
        });
        runtime.finish(done);
        monitor.join();
    });
}

/// The poll has no worker, so only its arrival in the long lane can tell the monitor.
#[test]
fn the_monitor_never_sleeps_through_an_arrival_in_the_long_lane() {
    check(3, || {
        let runtime = Runtime::parked(1);
        let pool = runtime.pool.clone();
        pool.monitor.let_rest(&pool.scheduler, 0);
        let monitor = spawn(move || {
            pool.monitor.parker.begin();
            pool.monitor.sleep_while_quiet(&pool);
        });
        let carrier = runtime.pool.carriers.get(0);
        carrier.enter_lane(carrier.suspension.poll_id(), &runtime.pool.monitor);
        monitor.join();
        unexplored(|| runtime.shut_down());
    });
}

/// The signal handler may run at any moment, and once for several signals or once too often.
#[test]
fn no_carrier_stays_suspended_after_a_resume() {
    check(4, || {
        let suspension = share(Suspension::default());
        let poll_id = suspension.poll_id();
        suspension.enter(poll_id);
        let carrier = spawn(|| [false, true, false].map(|in_libc| suspension.comply(in_libc)));
        for _ in 0..2 {
            assert!(suspension.request(poll_id), "a resume left the poll waiting");
            suspension.resume(poll_id);
        }
        carrier.join();
        assert_eq!(suspension.load(), (poll_id, State::Running));
    });
}

/// The monitor asks the long poll to stop, and never resumes it. The signal comes late: the carrier
/// has its worker back by then, and is in another task's poll.
#[test]
fn a_late_signal_suspends_no_worker() {
    check(2, || {
        let (runtime, done, sent) = (Runtime::parked(1), Event::new(), Event::new());
        let (pool, seen) = (runtime.pool.clone(), share(std::sync::OnceLock::new()));
        runtime.begin(|begun| async move {
            seen.get_or_init(|| pool.carriers.get(0).lease.progress());
            start(&pool.scheduler.clone(), async move {
                sent.wait();
                pool.carriers.get(0).suspension.comply(false);
                done.conclude();
            });
            begun.set();
        });
        runtime.try_hand_off(*seen.get().unwrap());
        let suspension = &runtime.pool.carriers.get(0).suspension;
        suspension.request(suspension.poll_id());
        sent.set();
        runtime.finish(done);
    });
}
