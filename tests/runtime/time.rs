//! Timers on the system's clock.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::thread;

use unstall::spawn;
use unstall::time::{
    Duration, Instant, Sleep, interval, interval_at, sleep, sleep_until, timeout, timeout_at,
};

use crate::support::*;

async fn poll_once(mut timer: Pin<&mut Sleep>) -> Poll<()> {
    poll_fn(|cx| Poll::Ready(timer.as_mut().poll(cx))).await
}

/// The latest or earliest instant that the system can represent, to within a second.
fn extreme(step: fn(&Instant, Duration) -> Option<Instant>) -> Instant {
    let strides = (0..64).rev().map(|bit| Duration::from_secs(1 << bit));
    strides.fold(Instant::now(), |at, stride| step(&at, stride).unwrap_or(at))
}

#[test]
fn no_timer_fires_early() {
    run_on_all(|| async {
        let start = |number: u64| {
            spawn(async move {
                let deadline = Instant::now() + Duration::from_nanos(number.pow(3));
                sleep_until(deadline).await;
                std::time::Instant::now() >= deadline.into_std()
            })
        };
        for task in (0..250).map(start).collect::<Vec<_>>() {
            assert!(task.await.unwrap());
        }
    });
}

#[test]
fn far_deadlines_neither_panic_nor_fire_nor_wake() {
    run_on_all(|| async {
        let wakes = Counter::new();
        let count = wakes.clone();
        let waker = waker_from(move || _ = count.bump());
        let latest = extreme(Instant::checked_add);
        let around_the_wheels_end =
            [u64::MAX / 2, u64::MAX - 1, u64::MAX].map(Duration::from_nanos);
        let lengths = [Duration::MAX, Duration::from_secs(u64::MAX / 4), FOREVER];
        let timers = lengths.into_iter().chain(around_the_wheels_end).map(sleep);
        let mut timers: Vec<_> = timers.chain([sleep_until(latest)]).map(Box::pin).collect();
        for _ in 0..2 {
            for timer in &mut timers {
                assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            }
            assert!(timeout(Duration::MAX, sleep(ms(2))).await.is_ok());
            assert!(timeout_at(latest, sleep(ms(1))).await.is_ok());
            timers.iter_mut().for_each(|timer| timer.as_mut().reset(latest));
        }
        let mut ticks = interval(Duration::MAX);
        ticks.tick().await;
        assert!(timeout(ms(1), ticks.tick()).await.is_err());
        assert!(timeout(ms(1), interval_at(latest, Duration::MAX).tick()).await.is_err());
        assert_eq!(wakes.get(), 0);
    });
}

#[test]
fn past_deadlines_fire() {
    run_on_all(|| async {
        let earliest = extreme(Instant::checked_sub);
        for timer in [sleep(Duration::ZERO), sleep(Duration::from_nanos(1)), sleep_until(earliest)]
        {
            let mut timer = pin!(timer);
            timer.as_mut().await;
            assert!(timer.is_elapsed());
        }
        assert!(timeout_at(earliest, std::future::pending::<()>()).await.is_err());
        let mut ticks = interval_at(earliest, Duration::from_nanos(1));
        assert_eq!(ticks.tick().await, earliest);
        assert!(ticks.tick().await > earliest);
    });
}

#[test]
fn extreme_settings_work() {
    on_all(|kind| {
        for (duration, count) in [(Duration::MAX, usize::MAX), (Duration::from_nanos(1), 4)] {
            let runtime = kind.start_with(|builder| {
                builder.time_slice(duration).thread_keep_alive(duration).max_threads(count);
                builder.max_blocking_threads(count).tasks_per_cycle(count);
                builder.event_interval(count as u32)
            });
            let answer = runtime.run(async {
                sleep(ms(1)).await;
                compute_for(ms(2));
                unstall::task::spawn_blocking(|| 1).await
            });
            assert_eq!(answer.unwrap(), 1);
        }
    });
}

#[test]
fn a_timer_that_moves_wakes_only_its_new_task() {
    run_on_all(|| async {
        let stale = Counter::new();
        let count = stale.clone();
        let waker = waker_from(move || _ = count.bump());
        let mut timer = Box::pin(sleep(FOREVER));
        assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        let moved = spawn(async move {
            assert!(poll_once(timer.as_mut()).await.is_pending());
            timer.as_mut().reset(Instant::now() + ms(1));
            timer.await;
        });
        moved.await.unwrap();
        assert_eq!(stale.get(), 0);
    });
}

#[test]
fn a_timer_is_awaited_on_another_runtime() {
    on_multi(|kind| {
        let (runtime, start) = (kind.start(), Instant::now());
        let timer = runtime.run(async {
            let mut timer = Box::pin(sleep(ms(3)));
            let _ = poll_once(timer.as_mut()).await;
            Some(timer)
        });
        Kind::Local.start().block_on(timer.unwrap());
        assert!(start.elapsed() >= ms(3));
    });
}

#[test]
fn a_reset_from_another_thread_wakes_a_sleeping_worker() {
    on_all(|kind| {
        let runtime = kind.start();
        let (sender, mut woken) = unstall::sync::mpsc::unbounded_channel();
        let waker = waker_from(move || sender.send(()).unwrap());
        let mut timer = runtime.block_on(poll_fn(|_| Poll::Ready(Box::pin(sleep(FOREVER)))));
        assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        runtime.run(async { sleep(ms(1)).await });
        thread::scope(|scope| {
            scope.spawn(|| timer.as_mut().reset(Instant::now() + ms(2)));
            runtime.block_on(woken.recv());
        });
        assert!(timer.is_elapsed());
    });
}

#[test]
fn a_timer_is_reset_later_and_after_firing() {
    run_on_all(|| async {
        let mut timer = pin!(sleep(ms(1)));
        for _ in 0..3 {
            let _ = poll_once(timer.as_mut()).await;
            let deadline = Instant::now() + ms(2);
            timer.as_mut().reset(deadline);
            assert_eq!(timer.deadline(), deadline);
            timer.as_mut().await;
            assert!(Instant::now() >= deadline);
        }
        timer.as_mut().reset(Instant::now() + FOREVER);
        assert!(!timer.is_elapsed());
    });
}

#[test]
fn a_dropped_timer_lets_go_of_its_waker() {
    run_on_all(|| async {
        let drops = Counter::new();
        let owned = drops.bump_on_drop();
        let mut timer = Box::pin(sleep(FOREVER));
        let waker = waker_from(move || _ = std::hint::black_box(&owned));
        assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        drop(waker);
        assert_eq!(drops.get(), 0);
        thread::spawn(move || drop(timer)).join().unwrap();
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn instants_saturate_and_convert() {
    let early = Instant::now();
    let late = early + ms(5);
    assert_eq!((late - early, early - late), (ms(5), Duration::ZERO));
    assert_eq!((early.duration_since(late), early.checked_duration_since(late)), (ms(0), None));
    assert_eq!((late - ms(5), early.checked_add(Duration::MAX)), (early, None));
    assert_eq!(Instant::from(std::time::Instant::from(late)), late);
    assert_eq!((late + FOREVER).elapsed(), Duration::ZERO);
}

#[test]
fn a_loop_over_timers_of_no_time_does_not_spin() {
    const LOOKS: u32 = 500;
    run_on_all(|| async {
        // Where a timer takes that long to set, the loop is no faster either.
        let start = Instant::now();
        for look in 0..LOOKS {
            match look % 3 {
                0 => sleep(Duration::ZERO).await,
                1 => sleep_until(Instant::now() + Duration::from_micros(1)).await,
                _ => _ = timeout(Duration::ZERO, std::future::pending::<()>()).await,
            }
        }
        assert!(start.elapsed() >= Duration::from_micros(20) * LOOKS, "{:?}", start.elapsed());
    });
}

#[test]
fn a_timer_that_is_put_off_still_ends_before_a_later_one() {
    run_on_all(|| async {
        for _ in 0..200 {
            let mut earlier = pin!(sleep(Duration::ZERO));
            let _ = poll_once(earlier.as_mut()).await;
            sleep(Duration::from_micros(100)).await;
            assert!(earlier.is_elapsed());
        }
    });
}
