use std::thread;
use std::time::Duration;

use unstall::net::UdpSocket;
use unstall::runtime::{HistogramConfiguration, LogHistogram, RuntimeMetrics};
use unstall::sync::mpsc;
use unstall::task::{LocalSet, spawn_blocking, spawn_local, yield_now};

use crate::message_of;
use crate::support::*;

fn sum(metrics: &RuntimeMetrics, of: impl Fn(usize) -> u64) -> u64 {
    (0..metrics.num_workers()).map(of).sum()
}

#[test]
fn slow_polls_count_wherever_they_run() {
    on_all(|kind| {
        let runtime = kind.start_with(|builder| {
            let buckets = HistogramConfiguration::linear(ms(5), 2);
            builder
                .enable_metrics_poll_time_histogram()
                .enable_metrics_schedule_latency_histogram();
            builder.metrics_poll_time_histogram_configuration(buckets)
        });
        runtime.join_all((0..30).map(|_| runtime.spawn(async { thread::sleep(ms(5)) })));
        let it = runtime.handle().metrics();
        assert_eq!((it.spawned_tasks_count(), it.remote_schedule_count()), (30, 30));
        wait_until("all are counted", || sum(&it, |worker| it.worker_poll_count(worker)) == 30);
        let polls = |bucket| sum(&it, |worker| it.poll_time_histogram_bucket_count(worker, bucket));
        assert_eq!([0, 1].map(polls), [0, 30]);
        let waits = |at| sum(&it, |worker| it.schedule_latency_histogram_bucket_count(worker, at));
        assert_eq!((0..10).map(waits).sum::<u64>(), 30);
        assert!(waits(9) >= 15, "the last of a batch have waited for over 900 µs");
        assert!((0..it.num_workers()).any(|worker| it.worker_mean_poll_time(worker) > ms(2)));
    });
}

#[test]
fn local_schedules_overflows_and_idle_parks_are_counted() {
    on_all(|kind| {
        let runtime = kind.start_with(|builder| builder.worker_threads(1).time_slice(FOREVER));
        let metrics = runtime.handle().metrics();
        runtime.run(async { (0..1000).for_each(|_| drop(unstall::spawn(async {}))) });
        assert_eq!(metrics.worker_local_schedule_count(0), 1000);
        assert_eq!(metrics.worker_overflow_count(0) > 500, kind.is_multi());
        let before = metrics.worker_noop_count(0);
        // The timer wakes the worker, and no task.
        while metrics.worker_noop_count(0) == before {
            runtime.block_on(async { unstall::time::sleep(ms(20)).await });
        }
    });
}

#[test]
fn only_a_spent_budget_is_a_forced_yield() {
    async fn drain() {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        (0..200).for_each(|it| sender.send(it).unwrap());
        drop(sender);
        while receiver.recv().await.is_some() {}
        yield_now().await;
    }
    on_all(|kind| {
        let runtime = kind.start();
        runtime.run(drain());
        runtime.block_on(drain());
        runtime.block_on(LocalSet::new().run_until(async { spawn_local(drain()).await.unwrap() }));
        assert_eq!(runtime.handle().metrics().budget_forced_yield_count(), 3);
    });
}

#[test]
fn the_blocking_pool_shows_with_a_bridge_and_without() {
    on_all(|kind| {
        for has_bridge in [false, true] {
            let runtime = kind.start_with(|builder| {
                if has_bridge { builder.enable_all() } else { builder }.max_blocking_threads(1)
            });
            let (it, release) = (runtime.handle().metrics(), Flag::new());
            let pool = || {
                [
                    it.num_blocking_threads(),
                    it.num_idle_blocking_threads(),
                    it.blocking_queue_depth(),
                ]
            };
            let (_entered, _release) = (runtime.handle().enter(), release.set_on_drop());
            assert_eq!(pool(), [0, 0, 0]);
            vec![release.clone(); 3]
                .into_iter()
                .for_each(|it| drop(spawn_blocking(move || it.wait())));
            wait_until("one runs", || pool() == [1, 0, 2]);
            release.set();
            wait_until("all have run", || pool() == [1, 1, 0]);
        }
    });
}

#[test]
fn sockets_and_their_events_are_counted() {
    on_all(|kind| {
        let runtime = kind.start();
        let it = runtime.handle().metrics();
        let sources = || (it.io_driver_fd_registered_count(), it.io_driver_fd_deregistered_count());
        runtime.block_on(async {
            let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
            assert_eq!(sources(), (1, 0));
            socket.send_to(b"x", socket.local_addr().unwrap()).await.unwrap();
            socket.recv(&mut [0]).await.unwrap();
        });
        assert_eq!(sources(), (1, 1));
    });
    let runtime = Kind::CurrentThread.start();
    runtime.block_on(async {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let sender = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        sender.send_to(b"x", socket.local_addr().unwrap()).unwrap();
        unstall::time::sleep(ms(5)).await;
        socket.readable().await.unwrap();
    });
    assert!(runtime.handle().metrics().io_driver_ready_count() > 0);
}

#[test]
fn the_worker_that_stands_still_names_the_stuck_thread() {
    on_preempting(|kind| {
        let (runtime, release, (tell, told)) =
            (kind.start(), Flag::new(), std::sync::mpsc::channel());
        let (metrics, _release, wait) =
            (runtime.handle().metrics(), release.set_on_drop(), release.clone());
        runtime.spawn(async move { (tell.send(thread::current().id()), wait.wait()) });
        let stuck = told.recv().ok();
        wait_until("it is handed off", || metrics.num_long_polls() == 1);
        let worker = (0..2).find(|&worker| metrics.worker_thread_id(worker) == stuck).unwrap();
        assert_eq!(metrics.worker_park_unpark_count(worker) % 2, 0);
    });
}

#[test]
fn log_buckets_cover_every_time_within_their_error() {
    for (error, least, most) in
        [(0.25, 100, 60_000_000_000), (0.01, 0, 5000), (0.2, 7000, u64::MAX)]
    {
        let mut log =
            LogHistogram::builder().max_error(error).min_value(Duration::from_nanos(least));
        log = log.max_value(Duration::from_nanos(most));
        let runtime = Kind::CurrentThread.start_with(|builder| {
            builder.enable_metrics_poll_time_histogram();
            builder.metrics_poll_time_histogram_configuration(HistogramConfiguration::log(log))
        });
        let metrics = runtime.handle().metrics();
        let count = metrics.poll_time_histogram_num_buckets();
        let ranges: Vec<_> =
            (0..count).map(|it| metrics.poll_time_histogram_bucket_range(it)).collect();
        assert!(ranges[0].start.is_zero() && ranges[0].end.as_nanos() <= least.max(1).into());
        assert!(ranges.windows(2).all(|pair| pair[0].end == pair[1].start));
        for range in &ranges[1..count - 1] {
            let width = (range.end - range.start).as_nanos() as f64;
            assert!(width <= (error * range.start.as_nanos() as f64).max(1.0), "{range:?}");
        }
        assert!(log.build().max_value() >= most);
        assert!(log.max_buckets(count).is_ok() && log.max_buckets(count - 1).is_err());
        assert!(
            message_of(|| _ = metrics.poll_time_histogram_bucket_range(count))
                .contains("no bucket")
        );
    }
}
