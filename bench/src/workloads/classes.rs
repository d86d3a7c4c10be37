//! Work in classes, which tokio's users run on a second runtime.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, iter, thread};

use super::meter::warm_up;
use super::{Settings, contention};
use crate::case::{Figures, Metric};
use crate::cpu::{Speed, compute};
use crate::runtimes::Classes;

/// Work is counted in pieces, so that unfinished polls count too.
const PIECE: Duration = Duration::from_micros(50);
/// The weight of tasks that are in no class.
const ORDINARY: u32 = 100;

/// The tasks of one class, which each repeat a poll and a yield for ever.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crowd {
    pub weight: u32,
    pub tasks: usize,
    pub poll: Duration,
}

#[derive(Default)]
struct Progress {
    started: AtomicU64,
    pieces: AtomicU64,
}

impl Crowd {
    fn start<R: Classes>(self, runtime: &R, class: &R::Class, speed: Speed) -> Arc<Progress> {
        let (steps, progress) = (speed.steps(PIECE), Arc::<Progress>::default());
        for progress in iter::repeat_n(Arc::clone(&progress), self.tasks) {
            R::detach(runtime.spawn_in(class, async move {
                progress.started.fetch_add(1, Relaxed);
                loop {
                    for _ in 0..self.poll.as_nanos() / PIECE.as_nanos() {
                        compute(1, steps);
                        progress.pieces.fetch_add(1, Relaxed);
                    }
                    R::yield_now().await;
                }
            }));
        }
        progress
    }
}

/// Runs a workload as a task of a class, which the tasks that it spawns inherit.
pub fn inside<R: Classes>(
    runtime: &R,
    workload: impl Future<Output = Figures> + Send + 'static,
) -> io::Result<Figures> {
    let class = runtime.class("inside", ORDINARY, ORDINARY)?;
    Ok(runtime.block_on(runtime.spawn_in(&class, workload)))
}

/// The requests of `medium` beside slow tasks of the least weight, and what those tasks get done.
pub fn background<R: Classes>(
    runtime: &R,
    workers: usize,
    settings: Settings,
) -> io::Result<Figures> {
    const CROWD: Crowd = Crowd { weight: 1, tasks: 8, poll: Duration::from_millis(100) };
    let capacity = pieces_per_second(workers, settings.speed);
    let class = runtime.class("background", CROWD.weight, ORDINARY)?;
    let progress = CROWD.start(runtime, &class, settings.speed);
    while progress.started.load(Relaxed) < CROWD.tasks as u64 {
        thread::sleep(Duration::from_millis(10));
    }

    let (start, before) = (Instant::now(), progress.pieces.load(Relaxed));
    let (mut figures, requested) = contention::medium_requests(runtime, settings);
    let (elapsed, done) = (start.elapsed(), progress.pieces.load(Relaxed) - before);
    let left = capacity * elapsed.as_secs_f64() - requested.div_duration_f64(PIECE);
    figures.push((Metric::Leftover, done as f64 / left));
    Ok(figures)
}

/// What so many plain threads get done. Cores that are all busy may be slower than `speed` says.
fn pieces_per_second(threads: usize, speed: Speed) -> f64 {
    const TRIAL: Duration = Duration::from_millis(100);
    const TRIALS: usize = 3;
    let count = |end| {
        let pieces = iter::repeat_with(|| compute(1, speed.steps(PIECE)));
        pieces.take_while(|_| Instant::now() < end).count()
    };
    let trial = |_| {
        let end = Instant::now() + TRIAL;
        thread::scope(|scope| {
            let threads: Vec<_> = (0..threads).map(|_| scope.spawn(move || count(end))).collect();
            threads.into_iter().map(|it| it.join().expect("a thread panicked")).sum::<usize>()
        })
    };
    (0..TRIALS).map(trial).max().expect("there are trials") as f64 / TRIAL.as_secs_f64()
}

/// How far each of two classes' share of the work is from its share of the weight.
pub fn shares<R: Classes>(
    runtime: &R,
    [first, second]: [Crowd; 2],
    Settings { window, speed }: Settings,
) -> io::Result<Figures> {
    let progress = [
        first.start(runtime, &runtime.class("first", first.weight, second.weight)?, speed),
        second.start(runtime, &runtime.class("second", second.weight, first.weight)?, speed),
    ];
    let snapshot = || progress.each_ref().map(|it| it.pieces.load(Relaxed) as f64);
    thread::sleep(warm_up(window));
    let before = snapshot();
    thread::sleep(window);
    let after = snapshot();

    let done = [after[0] - before[0], after[1] - before[1]];
    assert!(done[0] + done[1] > 0.0, "the tasks did no work");
    let share = done[0] / (done[0] + done[1]);
    let due = f64::from(first.weight) / f64::from(first.weight + second.weight);
    Ok(vec![(Metric::Points, 100.0 * (share - due).abs())])
}
