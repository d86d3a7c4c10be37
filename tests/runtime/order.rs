//! One thread's tasks run in the order in which they became ready, wherever that happened. A worker's do so roughly.

use std::sync::{Arc, Mutex};
use std::task::Context;
use std::thread;

use unstall::spawn;
use unstall::sync::oneshot;
use unstall::task::{LocalSet, spawn_local, yield_now};
use unstall::time::{Instant, sleep_until};

use crate::support::*;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<String>>);

impl Log {
    fn note(&self, name: char) -> impl Future<Output = ()> + Send + use<> {
        let log = self.clone();
        async move { log.0.lock().unwrap().push(name) }
    }

    /// A future that notes `name` once the sender is dropped.
    fn note_later(&self, name: char) -> (oneshot::Sender<()>, impl Future<Output = ()> + use<>) {
        let (note, (sender, dropped)) = (self.note(name), oneshot::channel());
        (sender, async {
            let _ = dropped.await;
            note.await;
        })
    }

    fn read(&self) -> String {
        self.0.lock().unwrap().clone()
    }
}

#[test]
fn what_became_ready_before_block_on_runs_first() {
    on_single(|kind| {
        let (runtime, log) = (kind.start(), Log::default());
        let (wake, waiting) = log.note_later('b');
        runtime.spawn(waiting);
        runtime.run(async {});

        runtime.spawn(log.note('a'));
        drop(wake);
        match &runtime {
            AnyRuntime::Local(runtime) => runtime.spawn_local(log.note('c')),
            AnyRuntime::Standard(runtime) => runtime.spawn(log.note('c')),
        };
        let entered = runtime.handle().enter();
        spawn(log.note('d'));
        drop(entered);
        runtime.block_on(async { spawn(log.note('e')).await.unwrap() });
        assert_eq!(log.read(), "abcde");
    });
}

#[test]
fn what_a_local_set_makes_ready_keeps_its_place_in_the_runtime() {
    on_single(|kind| {
        let log = Log::default();
        kind.start().block_on(async {
            let (set, from_set) = (LocalSet::new(), log.note('b'));
            spawn(log.note('a'));
            set.spawn_local(async { drop(spawn(from_set)) });
            set.await;
            spawn(log.note('c')).await.unwrap();
        });
        assert_eq!(log.read(), "abc");
    });
}

#[test]
fn a_local_set_keeps_the_order_of_spawns_and_wakes_from_outside_and_inside() {
    on_all(|kind| {
        let (runtime, set, log) = (kind.start(), LocalSet::new(), Log::default());
        let (wake, waiting) = log.note_later('b');
        set.spawn_local(waiting);
        runtime.block_on(set.run_until(yield_now()));

        let inner = log.note('e');
        set.spawn_local(async { drop(spawn_local(inner)) });
        set.spawn_local(log.note('a'));
        drop(wake);
        let entered = set.enter();
        spawn_local(log.note('c'));
        drop(entered);
        runtime.block_on(set.run_until(async { drop(spawn_local(log.note('d'))) }));
        runtime.block_on(set);
        assert_eq!(log.read(), "abcde");
    });
}

#[test]
fn tasks_whose_timers_are_due_together_run_by_their_deadlines() {
    on_each(&[Kind::OFF, Kind::CurrentThread, Kind::Local], |kind| {
        for count in [2, 3, 5, 26] {
            let (runtime, log) = (kind.with_workers(1), Log::default());
            let (names, own) = (('a'..='z').take(count).collect::<String>(), log.clone());
            let backwards = names.chars().rev().zip(0..).collect::<Vec<_>>();
            runtime.run(async move {
                let (mut timers, mut tasks) = (Vec::new(), Vec::new());
                for &(name, _) in &backwards {
                    let note = own.note(name);
                    let (lend, lent) = oneshot::channel();
                    timers.push(lent);
                    tasks.push(spawn(async move {
                        let (wake, woken) = oneshot::channel();
                        lend.send(wake).unwrap();
                        let _: Result<(), _> = woken.await;
                        note.await;
                    }));
                }
                let mut wakes = Vec::new();
                for lent in timers {
                    wakes.push(Mutex::new(Some(lent.await.unwrap())));
                }
                // All are set within one poll, which outlasts them.
                let last = Instant::now() + ms(50);
                let set = |(wake, (_, earlier)): (Mutex<Option<_>>, (char, u32))| {
                    let mut timer = Box::pin(sleep_until(last - ms(1) * earlier));
                    let waker = waker_from(move || drop(wake.lock().unwrap().take()));
                    assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
                    timer
                };
                let _timers: Vec<_> = wakes.into_iter().zip(backwards).map(set).collect();
                thread::sleep(ms(50));
                for task in tasks {
                    task.await.unwrap();
                }
            });
            assert_eq!(log.read(), names);
        }
    });
}

#[test]
fn a_batch_starts_in_about_the_order_of_its_spawns() {
    const JOBS: usize = 10_000;
    /// A job may go early, with a group that is waiting already, and so hold others up a little.
    const MOST_LATE: usize = JOBS / 5;

    async fn round(hold: Flag) {
        let (started, _release) = (Counter::new(), hold.set_on_drop());
        let job = |started: Counter| spawn(async move { started.bump() });
        let jobs: Vec<_> = (0..JOBS).map(|_| job(started.clone())).collect();
        hold.set();
        // The newest few run next, while what they were given is in the cache.
        for (place, job) in jobs.into_iter().enumerate().take(JOBS - 4) {
            let turn = job.await.unwrap();
            assert!(turn < place + MOST_LATE, "job {place} had turn {turn}");
        }
    }

    watched(|| {
        let runtime = Kind::OFF.with_workers(1);
        for _ in 0..3 {
            runtime.run(round(Flag::new()));
            runtime.block_on(round(Flag::new()));
            let (hold, begun) = (Flag::new(), Flag::new());
            let (held, begins) = (hold.clone(), begun.clone());
            runtime.spawn(async move { (begins.set(), held.wait()) });
            begun.wait();
            runtime.block_on(round(hold));
        }
    });
}

#[test]
fn a_task_runs_beside_the_poll_that_woke_it_if_that_goes_on() {
    watched(|| {
        Kind::OFF.start().run(async {
            // A worker goes by its latest polls, so the first rounds take turns.
            loop {
                let task = spawn(async {});
                compute_for(ms(2));
                if task.is_finished() {
                    break;
                }
                yield_now().await;
            }
        });
    });
}
