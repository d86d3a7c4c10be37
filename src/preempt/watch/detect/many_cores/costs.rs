//! What the monitor's actions cost.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::sys::fence::Fence;
use crate::sys::{Hint, Thread, TimedPark, hints};
use crate::threads::Threads;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Costs {
    /// The CPU time of one timed sleep.
    pub(super) sleep: Duration,
    /// Reading a cache line that another core has written.
    pub(super) cache_miss: Duration,
    pub(super) cpu_time: Duration,
    pub(super) activity: Duration,
    /// With one other core to interrupt.
    pub(super) barrier: Duration,
    pub(super) hint: Duration,
    /// Waking a thread. Signalling one counts the same.
    pub(super) wake: Duration,
    /// For the starter, and until the new thread runs.
    pub(super) start: Duration,
    pub(super) start_delay: Duration,
    /// The policy's own code, for each poll in the lane.
    pub(super) policy: Duration,
}

const fn ns(count: u64) -> Duration {
    Duration::from_nanos(count)
}

/// What [`Costs::measure`] has found on a virtual machine with two cores.
pub(super) const RECORDED: Costs = Costs {
    sleep: ns(17450),
    cache_miss: ns(182),
    cpu_time: ns(430),
    activity: ns(6400),
    barrier: ns(21600),
    hint: ns(1450),
    wake: ns(8300),
    start: ns(15700),
    start_delay: ns(36400),
    policy: ns(84),
};

fn median(mut sample: impl FnMut() -> Duration) -> Duration {
    let mut samples: Vec<_> = (0..501).map(|_| sample()).collect();
    *samples.select_nth_unstable(250).1
}

fn time<R>(action: impl FnOnce() -> R) -> Duration {
    let began = Instant::now();
    std::hint::black_box(action());
    began.elapsed()
}

impl Costs {
    /// All but that of the policy.
    pub(super) fn measure() -> Self {
        let mut costs = Self::default();
        costs.measure_beside_a_busy_thread();
        costs.measure_beside_a_sleeping_thread();
        let (own, park) = (Thread::current(), TimedPark::default());
        costs.sleep = median(|| {
            let before = own.cpu_time().unwrap();
            park.take(Duration::from_micros(100));
            own.cpu_time().unwrap() - before
        });
        let start = |threads: &Arc<Threads>| {
            let ((tell, told), began) = (mpsc::channel(), Instant::now());
            threads.spawn(move || tell.send(began.elapsed()).unwrap()).unwrap();
            (began.elapsed(), told.recv().unwrap())
        };
        let threads = Threads::for_services();
        costs.start = median(|| start(&threads).0);
        costs.start_delay = median(|| start(&threads).1);
        threads.join(None);
        costs
    }

    fn measure_beside_a_busy_thread(&mut self) {
        let (ball, stop, (tell, told)) =
            (AtomicU32::new(0), AtomicBool::new(false), mpsc::channel());
        thread::scope(|scope| {
            scope.spawn(|| {
                tell.send(Thread::current()).unwrap();
                while !stop.load(Acquire) {
                    (ball.load(Acquire) == 1).then(|| ball.store(0, Release));
                }
            });
            let (other, fence) = (told.recv().unwrap(), Fence::new());
            let rally = || {
                ball.store(1, Release);
                while ball.load(Acquire) == 1 {
                    std::hint::spin_loop();
                }
            };
            self.cache_miss = median(|| time(|| (0..10).for_each(|_| rally()))) / 20;
            self.cpu_time = median(|| time(|| other.cpu_time()));
            self.barrier = median(|| time(|| fence.heavy()));
            let mut hints = [Hint::Patient, Hint::Urgent].into_iter().cycle();
            self.hint = median(|| time(|| hints::give(other, hints.next().unwrap())));
            stop.store(true, Release);
        });
    }

    fn measure_beside_a_sleeping_thread(&mut self) {
        let (stop, (tell, told)) = (AtomicBool::new(false), mpsc::channel());
        thread::scope(|scope| {
            let sleeper = scope.spawn(|| {
                tell.send(Thread::current()).unwrap();
                while !stop.load(Acquire) {
                    thread::park();
                }
            });
            let other = told.recv().unwrap();
            self.activity = median(|| time(|| other.activity()));
            self.wake = median(|| {
                thread::sleep(Duration::from_micros(200));
                time(|| sleeper.thread().unpark())
            });
            stop.store(true, Release);
            sleeper.thread().unpark();
        });
    }
}
