//! What tokio's metrics and hooks let a program conclude holds for polls that have no worker.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use unstall::runtime::{RuntimeMetrics, worker_index};
use unstall::task::{block_in_place, yield_now};

use crate::support::*;

fn busy(metrics: &RuntimeMetrics) -> Duration {
    (0..2).map(|worker| metrics.worker_total_busy_duration(worker)).sum()
}

fn counts(metrics: &RuntimeMetrics) -> [u64; 2] {
    [0, 1].map(|worker| metrics.worker_park_unpark_count(worker))
}

/// Starts tasks that are stuck in a poll until the flag is set, and waits until they have no workers.
fn stick(runtime: &AnyRuntime, tasks: usize, release: &Flag) {
    for release in vec![release.clone(); tasks] {
        runtime.spawn(async move { release.wait() });
    }
    wait_until("they are handed off", || runtime.handle().metrics().num_long_polls() == tasks);
}

#[test]
fn slow_polls_keep_as_many_workers_busy_and_no_more_than_there_are() {
    on_preempting(|kind| {
        for (polls, workers) in [(1, 1), (2, 2), (5, 2)] {
            let (runtime, release) = (kind.start(), Flag::new());
            let (metrics, _release) = (runtime.handle().metrics(), release.set_on_drop());
            let longest = Instant::now();
            stick(&runtime, polls, &release);
            let before = busy(&metrics);
            let shortest = Instant::now();
            while shortest.elapsed() < ms(200) {
                // However often they are read.
                busy(&metrics);
                thread::sleep(ms(5));
            }
            let least = shortest.elapsed() * workers * 3 / 4;
            let gained = busy(&metrics) - before;
            assert!(gained >= least, "{gained:?} with {polls} polls");
            assert!(gained <= longest.elapsed() * 2, "{gained:?} with {polls} polls");
        }
    });
}

#[test]
fn a_stuck_poll_holds_one_count_of_parks_still_while_other_tasks_run() {
    on_preempting(|kind| {
        let (runtime, release) = (kind.start(), Flag::new());
        let (metrics, _release) = (runtime.handle().metrics(), release.set_on_drop());
        stick(&runtime, 1, &release);
        let before = counts(&metrics);
        (0..20).for_each(|_| runtime.run(async { unstall::time::sleep(ms(1)).await }));
        let after = counts(&metrics);
        assert!(
            (0..2).any(|it| before[it] == after[it] && after[it].is_multiple_of(2)),
            "{after:?}"
        );
        release.set();
        wait_until("both are parked", || counts(&metrics).iter().all(|count| count % 2 == 1));
    });
}

#[test]
fn a_poll_in_block_in_place_keeps_no_worker_from_parking() {
    on_multi(|kind| {
        let (runtime, release) = (kind.start(), Flag::new());
        let (metrics, _release) = (runtime.handle().metrics(), release.set_on_drop());
        let (wait, begun) = (release.clone(), Flag::new());
        let begins = begun.clone();
        runtime.spawn(async move { block_in_place(|| (begins.set(), wait.wait())) });
        begun.wait();
        wait_until("both are parked", || counts(&metrics).iter().all(|count| count % 2 == 1));
    });
}

#[test]
fn tasks_that_wait_for_slow_polls_are_in_the_depth_of_the_queue() {
    on_preempting(|kind| {
        let (runtime, started, release) = (kind.start(), Counter::new(), Flag::new());
        let _release = release.set_on_drop();
        for (started, release) in vec![(started.clone(), release); 2000] {
            runtime.spawn(async move { (started.bump(), release.wait()) });
        }
        let metrics = runtime.handle().metrics();
        wait_until("most await admission", || metrics.num_polls_awaiting_admission() > 500);
        let depth = metrics.global_queue_depth();
        assert!(depth >= 500 - started.get().min(500) && depth > 0, "{depth}");
    });
}

#[test]
fn the_hooks_never_show_all_workers_parked_during_a_poll() {
    on_preempting(|kind| {
        let (parked, faults) = (Arc::new(AtomicIsize::new(0)), Counter::new());
        let hook = |step| {
            let (parked, faults) = (parked.clone(), faults.clone());
            move || {
                _ = (!(0..=2).contains(&(parked.fetch_add(step, SeqCst) + step)))
                    .then(|| faults.bump())
            }
        };
        // A hook that outlasts the slice loses its worker like a poll, as it may under an emulator.
        let runtime = kind.start_with(|it| {
            it.time_slice(ms(10)).on_thread_park(hook(1)).on_thread_unpark(hook(-1))
        });
        // The later ones are expected to be slow, and so begin without a worker.
        for _ in 0..8 {
            wait_until("both are parked", || parked.load(SeqCst) == 2);
            let parked = parked.clone();
            runtime.run(async move {
                for _ in 0..100 {
                    assert!(parked.load(SeqCst) < 2 && worker_index().is_some_and(|it| it < 2));
                    thread::sleep(ms(1) / 2);
                }
                yield_now().await;
                assert!(parked.load(SeqCst) < 2 && worker_index().is_some());
            });
        }
        assert_eq!(faults.get(), 0);
    });
}

#[test]
fn the_park_hook_still_follows_quick_polls_beside_a_stuck_one() {
    thread_local!(static BUFFERED: Cell<usize> = const { Cell::new(0) });
    on_preempting(|kind| {
        let (flushed, release) = (Counter::new(), Flag::new());
        let count = flushed.clone();
        let flush = move || (0..BUFFERED.take()).for_each(|_| _ = count.bump());
        let runtime = kind.start_with(|it| it.time_slice(FOREVER).on_thread_park(flush));
        let (_release, wait, begun) = (release.set_on_drop(), release.clone(), Flag::new());
        let begins = begun.clone();
        runtime.spawn(async move { (begins.set(), wait.wait()) });
        begun.wait();
        wait_until("it is handed off", || {
            (0..2).for_each(|worker| _ = runtime.handle().interrupt_worker(worker));
            runtime.handle().metrics().num_long_polls() == 1
        });
        for round in 1..=20 {
            runtime.run(async { BUFFERED.set(BUFFERED.get() + 1) });
            flushed.wait_for(round);
        }
    });
}
