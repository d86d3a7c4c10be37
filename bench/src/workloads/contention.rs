//! Requests that are slow themselves, beside slower tasks or beyond the machine's capacity.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::meter::{nanos, warm_up};
use super::{Settings, mix};
use crate::case::{Figures, Metric};
use crate::cpu::{Speed, compute};
use crate::runtimes::Runtime;
use crate::stats::{Sorted, poisson_gap};

/// The p99 of requests of 2 ms, beside `background` tasks whose polls take 100 ms.
pub fn medium<R: Runtime>(runtime: &R, background: usize, settings: Settings) -> Figures {
    start_background(runtime, background, settings.speed);
    medium_requests(runtime, settings).0
}

/// Returns their delays, and the work of them all, with that of the warm-up.
pub fn medium_requests<R: Runtime>(runtime: &R, settings: Settings) -> (Figures, Duration) {
    const PER_SECOND: f64 = 300.0;
    const REQUEST: Duration = Duration::from_millis(2);
    let Settings { window, speed } = settings;

    let steps = speed.steps(REQUEST);
    let counts_from = Instant::now() + warm_up(window);
    let mut requests = Vec::new();
    arrive(PER_SECOND, counts_from + window, speed, |due| {
        requests.push(runtime.spawn_remote(async move {
            compute(1, steps);
            (due >= counts_from).then(|| nanos(due.elapsed()))
        }));
    });
    let work = REQUEST * requests.len() as u32;
    let delays = Sorted::new(requests.into_iter().filter_map(|it| runtime.block_on(it)).collect());
    (vec![(Metric::P50, delays.median()), (Metric::P99, delays.p99())], work)
}

/// Returns once each task has begun its first poll.
fn start_background<R: Runtime>(runtime: &R, tasks: usize, speed: Speed) {
    const POLL: Duration = Duration::from_millis(100);
    let started = Arc::new(AtomicUsize::new(0));
    for _ in 0..tasks {
        let started = Arc::clone(&started);
        R::detach(runtime.spawn_remote(async move {
            started.fetch_add(1, Relaxed);
            loop {
                compute(1, speed.steps(POLL));
                R::yield_now().await;
            }
        }));
    }
    while started.load(Relaxed) < tasks {
        thread::sleep(Duration::from_millis(10));
    }
}

/// The timely answers a second of a handler that sheds, under `load` times what the workers can do.
///
/// It counts the answers given during the window, with the load on throughout. To count the
/// requests due in it would credit a runtime for the backlog that it clears afterwards.
pub fn overload<R: Runtime>(runtime: &R, workers: usize, load: f64, settings: Settings) -> Figures {
    const REQUEST: Duration = Duration::from_millis(20);
    const SHED_AFTER: Duration = Duration::from_millis(200);
    const TIMELY: Duration = Duration::from_secs(1);
    let Settings { window, speed } = settings;

    let timely = Arc::new(AtomicUsize::new(0));
    // The warm-up lets the queue fill.
    let counts_from = Instant::now() + window / 3;
    let end = counts_from + window;
    arrive(load * workers as f64 / REQUEST.as_secs_f64(), end, speed, |due| {
        let timely = Arc::clone(&timely);
        R::detach(runtime.spawn_remote(async move {
            if due.elapsed() > SHED_AFTER {
                return;
            }
            compute(1, speed.steps(REQUEST));
            let now = Instant::now();
            if now - due <= TIMELY && (counts_from..end).contains(&now) {
                timely.fetch_add(1, Relaxed);
            }
        }));
    });
    vec![(Metric::PerSecond, timely.load(Relaxed) as f64 / window.as_secs_f64())]
}

/// Calls `request` at random times until `end`, with the time when it was due.
fn arrive(per_second: f64, end: Instant, speed: Speed, mut request: impl FnMut(Instant)) {
    // Every peer of one run gets the same requests at the same times, and another run others.
    let mut random = fastrand::Rng::with_seed(speed.0.to_bits());
    mix::ask_for_real_time();
    let mut due = Instant::now();
    while due < end {
        due += poisson_gap(&mut random, per_second);
        thread::sleep(due.saturating_duration_since(Instant::now()));
        request(due);
    }
}
