//! A poll may be suspended while it is inside the subscriber, holding one of its locks. That must stop
//! neither the runtime nor the console. On tokio itself this fails, since the slow polls take the workers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, Notify, RwLock, Semaphore};
use tokio::task::Builder;
use tokio::time::sleep;
use unstall_console_tests::*;

const WORKERS: usize = 2;
const SLOW_POLLS: usize = 3 * WORKERS;
const ROUNDS: usize = 30;

#[derive(Default)]
struct Shared {
    mutex: Mutex<()>,
    notify: Notify,
    /// How many times each slow poll has been through its loop.
    laps: [AtomicUsize; SLOW_POLLS],
    may_end: AtomicBool,
}

impl Shared {
    /// Never yields, and spends most of its time in the subscriber.
    fn slow_poll(&self, index: usize) {
        let start = Instant::now();
        while !self.may_end.load(SeqCst) && start.elapsed() < DEADLINE {
            let (mutex, rw_lock, semaphore) = (Mutex::new(()), RwLock::new(()), Semaphore::new(1));
            // Only a new resource goes through the subscriber's queue. Many uses of each keep that
            // queue from filling, when it would drop the events that the test looks for.
            for _ in 0..50 {
                drop((mutex.try_lock(), rw_lock.try_write(), semaphore.try_acquire()));
                drop(self.mutex.try_lock());
                self.notify.notify_one();
            }
            self.laps[index].fetch_add(1, SeqCst);
        }
    }

    fn laps(&self) -> [usize; SLOW_POLLS] {
        self.laps.each_ref().map(|laps| laps.load(SeqCst))
    }
}

/// Lets the slow polls end even if the test fails, since dropping the runtime waits for them.
struct EndOnDrop<'a>(&'a Shared);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.may_end.store(true, SeqCst);
    }
}

fn slow_name(index: usize) -> String {
    format!("slow {index}")
}

fn polls(view: &View, name: &str) -> Option<u64> {
    Some(view.task(name)?.1.poll_stats?.polls)
}

#[test]
fn tasks_timers_and_updates_pass_polls_that_never_yield() {
    with_console(|console| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(WORKERS).enable_all().build().unwrap();
        let _context = runtime.enter();
        let shared = Arc::new(Shared::default());
        let end_slow_polls = EndOnDrop(&shared);

        // The slow polls wake this task, so they and the workers all update its record.
        let own = Arc::clone(&shared);
        let listen = async move {
            loop {
                own.notify.notified().await;
            }
        };
        Builder::new().name("listener").spawn(listen).unwrap();
        for index in 0..SLOW_POLLS {
            let own = Arc::clone(&shared);
            let slow = async move { own.slow_poll(index) };
            Builder::new().name(&slow_name(index)).spawn(slow).unwrap();
        }

        for round in 0..ROUNDS {
            let laps = shared.laps();
            let heard = console.sees("the listener", |view| polls(view, "listener"));
            console.sees("every slow poll go on", |_| {
                shared.laps().iter().zip(laps).all(|(&now, before)| now > before).then_some(())
            });
            console.sees("the listener go on", |view| {
                polls(view, "listener").filter(|&now| now > heard)
            });

            let (name, own) = (format!("quick {round}"), Arc::clone(&shared));
            let quick = async move {
                sleep(Duration::from_millis(1)).await;
                drop(own.mutex.lock().await);
            };
            runtime.block_on(Builder::new().name(&name).spawn(quick).unwrap()).unwrap();
            console.sees(&name, |view| view.ended_task(&name));
        }

        for name in (0..SLOW_POLLS).map(slow_name) {
            let stats = console.sees(&name, |view| view.task(&name)?.1.poll_stats);
            assert_eq!((stats.polls, stats.last_poll_ended), (1, None), "{name}");
        }
        drop(end_slow_polls);
        for name in (0..SLOW_POLLS).map(slow_name) {
            console.sees("a slow poll end", |view| view.ended_task(&name));
        }
    });
}
