//! Carriers: how they start, how many there are, and how they retire.

use std::cell::Cell;
use std::hint::black_box;
use std::thread;

use unstall::runtime::{Builder, Runtime};

use crate::slow::*;
use crate::support::*;

#[test]
fn a_replacement_carrier_has_the_name_stack_and_hook() {
    thread_local!(static PREPARED: Cell<bool> = const { Cell::new(false) });

    /// Takes at least 64 KiB of stack for each level.
    fn descend(levels: usize) -> usize {
        let frame = [0_u8; 64 * 1024];
        if levels == 0 {
            0
        } else {
            descend(levels - 1) + 1 + usize::from(black_box(&frame)[levels])
        }
    }

    // An overflow would end the process.
    in_child(|| {
        on_preempting(|kind| {
            let runtime = kind.start_with(|builder| {
                builder.worker_threads(1).thread_name("carrier").thread_stack_size(16 << 20);
                builder.on_thread_start(|| PREPARED.set(true))
            });
            let slow = Slow::start(&runtime, 4, |_, stop| {
                assert_eq!((thread::current().name(), PREPARED.get()), (Some("carrier"), true));
                assert_eq!(descend(64), 64);
                stop.wait();
            });
            slow.finish(&runtime);
        });
    });
}

#[test]
fn a_burst_of_blocking_tasks_ramps_up_to_the_limit_queues_and_retires() {
    const LIMIT: usize = 24;
    on_preempting(|kind| {
        let (starts, stops) = (Counter::new(), Counter::new());
        let (started, stopped) = (starts.clone(), stops.clone());
        let runtime = kind.start_with(|builder| {
            builder.max_threads(LIMIT).thread_keep_alive(ms(20));
            builder.on_thread_start(move || _ = started.bump());
            builder.on_thread_stop(move || _ = stopped.bump())
        });
        let metrics = runtime.handle().metrics();
        for _ in 0..2 {
            let (blocked, release) = (Counter::new(), Flag::new());
            let _release = release.set_on_drop();
            let start = |_| {
                let (blocked, release) = (blocked.clone(), release.clone());
                runtime.spawn(async move { (blocked.bump(), release.wait()).0 })
            };
            let tasks: Vec<_> = (0..3 * LIMIT).map(start).collect();
            blocked.wait_for(LIMIT);
            wait_until("the limit is reported", || metrics.is_at_thread_cap());
            thread::sleep(ms(10));
            assert_eq!((blocked.get(), metrics.num_threads()), (LIMIT, LIMIT));
            release.set();
            assert_eq!(runtime.join_all(tasks).len(), 3 * LIMIT);
            // Two workers and a warm spare.
            wait_until("the spares retire", || starts.get().saturating_sub(stops.get()) == 3);
            assert!(!metrics.is_at_thread_cap() && metrics.time_at_thread_cap() >= ms(10));
            assert_serves(&runtime);
        }
    });
}

#[test]
fn at_the_limit_a_free_worker_serves_the_stuck_ones_tasks_and_timers() {
    on_preempting(|kind| {
        let runtime = kind.start_with(|builder| builder.max_threads(2));
        let slow = Slow::start(&runtime, 1, |_, stop| {
            let (timer, done) = (unstall::time::sleep(ms(5)), Flag::new());
            let flag = done.clone();
            unstall::spawn(async move { (timer.await, flag.set()) });
            done.wait();
            stop.wait();
        });
        (0..5).for_each(|_| assert_serves(&runtime));
        slow.finish(&runtime);
    });
}

#[test]
fn at_the_limit_a_retired_worker_gives_its_thread_to_an_active_one() {
    on_preempting(|kind| {
        let runtime = kind.start_with(|builder| builder.max_threads(2));
        runtime.handle().set_worker_threads(1).unwrap();
        let slow = Slow::blocked(&runtime, 1);
        (0..5).for_each(|_| assert_serves(&runtime));
        slow.finish(&runtime);
    });
}

#[test]
fn with_no_thread_to_spare_the_runtime_carries_on_cooperatively() {
    on_multi(|kind| {
        let runtime = kind.start_with(|builder| builder.worker_threads(1).max_threads(1));
        let start = |number| {
            runtime.spawn(async move {
                for _ in 0..3 {
                    thread::sleep(ms(3));
                    unstall::task::block_in_place(|| compute_for(ms(1)));
                    unstall::time::sleep(ms(1)).await;
                }
                number
            })
        };
        assert_eq!(runtime.join_all((0..4).map(start)), [0, 1, 2, 3]);
        assert_eq!(runtime.handle().metrics().num_threads(), 1);
    });
}

#[test]
fn the_environment_sets_the_default_number_of_workers() {
    const VARIABLE: &str = "UNSTALL_WORKER_THREADS";
    if !is_child() {
        return ["3", "0", "many"]
            .into_iter()
            .for_each(|n| Child::start(&[(VARIABLE, n)]).succeeds());
    }
    let workers = |runtime: Runtime| runtime.handle().metrics().num_workers();
    assert_eq!(Builder::new_multi_thread().worker_threads(5).build().map(workers).unwrap(), 5);
    match std::env::var(VARIABLE).unwrap().as_str() {
        "3" => assert_eq!(Runtime::new().map(workers).unwrap(), 3),
        _ => assert!(Runtime::new().unwrap_err().to_string().contains(VARIABLE)),
    }
}
