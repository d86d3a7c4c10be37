//! How long the first slow poll of a runtime holds its worker.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::case::{Figures, Metric};
use crate::runtimes::Runtime;
use crate::stats::Sorted;

/// The time from the start of a poll that computes to that of the task behind it, each time on a new
/// runtime of one worker. Before that the worker sleeps, or makes quick polls if it `is_busy`.
pub fn run<R: Runtime>(
    build: impl Fn() -> io::Result<R>,
    is_busy: bool,
    window: Duration,
) -> io::Result<Figures> {
    let (start, mut random, mut waits) = (Instant::now(), fastrand::Rng::with_seed(0), Vec::new());
    while start.elapsed() < window {
        // So that the poll begins at any point between two looks of the monitor.
        let lead = Duration::from_micros(random.u64(5000..9000));
        let wait = build()?.run(async move {
            let until = Instant::now() + lead;
            while is_busy && Instant::now() < until {
                R::yield_now().await;
            }
            if !is_busy {
                R::sleep(lead).await;
            }
            stall::<R>().await
        });
        waits.push(wait.as_nanos() as f64);
    }
    let waits = Sorted::new(waits);
    Ok(vec![(Metric::P50, waits.median()), (Metric::P99, waits.p99())])
}

async fn stall<R: Runtime>() -> Duration {
    let (began, has_run) = (Instant::now(), Arc::new(AtomicBool::new(false)));
    let theirs = has_run.clone();
    let next = R::spawn(async move { (began.elapsed(), theirs.store(true, Relaxed)).0 });
    while !has_run.load(Relaxed) {
        std::hint::spin_loop();
    }
    next.await
}
