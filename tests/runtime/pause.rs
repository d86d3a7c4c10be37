//! Timers on a paused clock.

use std::cell::RefCell;
use std::rc::Rc;

use unstall::runtime::{Builder, Handle};
use unstall::spawn;
use unstall::task::{spawn_blocking, spawn_local, yield_now};
use unstall::time::{self, Duration, Instant, sleep, timeout};

use crate::support::*;

#[track_caller]
fn paused<F: Future<Output = ()> + 'static>(test: fn() -> F) {
    on_each(&[Kind::CurrentThread, Kind::Local], move |kind| {
        kind.start_with(|builder| builder.start_paused(true)).block_on(test());
    });
}

#[test]
fn an_idle_runtime_skips_to_each_deadline_exactly() {
    paused(|| async {
        for power in 0..60 {
            let (start, length) = (Instant::now(), Duration::from_nanos((1 << power) + power));
            sleep(length).await;
            // The system's instants are coarser than a nanosecond, apart from Linux.
            assert!(start.elapsed().abs_diff(length) <= Duration::from_nanos(100));
        }
    });
}

#[test]
fn timers_fire_in_the_order_of_their_deadlines_parked_or_busy() {
    watched(|| {
        let mut builder = Builder::new_current_thread();
        let runtime = builder.start_paused(true).build_local(Default::default()).unwrap();
        let order = || async {
            let fired = Rc::new(RefCell::new(Vec::new()));
            for micros in (0..500).map(|number| number * 7919 % 500) {
                let fired = fired.clone();
                spawn_local(async move {
                    sleep(Duration::from_micros(1 + micros * micros)).await;
                    fired.borrow_mut().push(micros);
                });
            }
            sleep(FOREVER).await;
            fired.take()
        };
        assert!(runtime.block_on(order()).into_iter().eq(0..500));
        assert!(runtime.block_on_busy(order()).into_iter().eq(0..500));
    });
}

#[test]
fn advance_fires_only_what_is_due() {
    paused(|| async {
        let start = Instant::now();
        let (near, far) = (spawn(sleep(ms(10))), spawn(sleep(ms(11))));
        yield_now().await;
        time::advance(ms(9)).await;
        assert!(!near.is_finished());
        time::advance(ms(1)).await;
        assert!(near.is_finished() && !far.is_finished());
        assert_eq!(start.elapsed(), ms(10));
    });
}

#[test]
fn the_clock_survives_an_extreme_advance() {
    paused(|| async {
        time::advance(Duration::MAX).await;
        let start = Instant::now();
        sleep(ms(5)).await;
        assert_eq!(start.elapsed(), ms(5));
    });
}

#[test]
fn the_clock_stands_while_tasks_are_ready_or_blocking() {
    paused(|| async {
        let start = Instant::now();
        let work = async {
            for _ in 0..200 {
                yield_now().await;
            }
            spawn_blocking(|| std::thread::sleep(ms(5))).await
        };
        assert!(timeout(ms(1), work).await.is_ok());
        assert_eq!(start.elapsed(), Duration::ZERO);
    });
}

#[test]
fn a_resumed_clock_runs_on_from_where_it_stood() {
    on_single(|kind| {
        kind.start().block_on(async {
            let start = Instant::now();
            time::pause();
            time::advance(FOREVER).await;
            time::resume();
            let real = std::time::Instant::now();
            sleep(ms(3)).await;
            assert!(real.elapsed() >= ms(3) && start.elapsed() >= FOREVER + ms(3));
        });
    });
}

#[test]
fn pausing_one_runtime_leaves_the_others_alone() {
    paused(|| async {
        time::advance(FOREVER).await;
        let other = std::thread::spawn(|| Kind::HAND_OFF.start().run(async { Instant::now() }));
        assert!(other.join().unwrap().into_std() <= std::time::Instant::now());
    });
}

#[test]
fn another_thread_can_move_the_clock_of_a_parked_runtime() {
    paused(|| async {
        for resumes in [false, true] {
            let (fired, handle) = (Flag::new(), Handle::current());
            let (timer, seen) = (sleep(ms(10)), fired.clone());
            // While this runs, the clock does not skip by itself.
            let mover = spawn_blocking(move || {
                let metrics = handle.metrics();
                wait_until("it parks", || metrics.worker_park_unpark_count(0) % 2 == 1);
                if resumes {
                    time::resume()
                } else {
                    handle.block_on(time::advance(ms(10)))
                }
                seen.wait();
            });
            timer.await;
            fired.set();
            mover.await.unwrap();
        }
    });
}
